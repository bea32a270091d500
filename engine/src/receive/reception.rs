// SPDX-License-Identifier: MPL-2.0

//! What the receiver is told with a packet, and what it finds.

use super::interleaving::Frames;
use crate::buffer::{Packet, Seq, Source};
use crate::codec::Kind;
use crate::decode::Inspected;
use crate::playout::KeyPress;
use crate::time::Time;
use crate::{Outcome, RtpPosition};

/// How the stream has been arriving and playing.
#[derive(Clone, Copy)]
pub struct Timing {
    pub fastest_transit: Time,
    /// The time from capture to arrival at which the playout delay is zero.
    pub floor: Time,
    pub playout_delay: Time,
    /// How much faster than the packet before it one may travel, without showing that to be stale.
    pub usual_lead: Time,
}

pub struct Reception {
    pub fate: Fate,
    /// The key presses that it reports on.
    pub keys: Vec<KeyPress>,
}

pub enum Fate {
    Accepted(Accepted),
    /// It has no new place on the timeline, and has been counted or held.
    Rejected(Outcome),
    /// It shows that all before it was stale. It is to be received again once that is given up.
    TrueStart,
    /// Its frames are to be received in its place.
    Interleaved(Frames),
}

/// A packet that has its place on the timeline.
pub struct Accepted {
    pub place: Place,
    pub order: Order,
    /// Its audio or pause, for the buffer, or else why it has none.
    pub audio: Result<Packet, Outcome>,
    /// The media time that it covers.
    pub duration: Time,
    /// It carries a copy of earlier audio, needed or not.
    pub has_copy: bool,
    pub repairs: Vec<HoleRepair>,
}

#[derive(Clone, Copy)]
pub enum Order {
    Newest {
        /// The packets found missing just before it.
        missing: i64,
        /// The sender's sequence numbers have restarted.
        is_renumbered: bool,
        follows_stale: bool,
    },
    /// It fills a hole, which had been repaired to `quality`.
    Reordered { quality: f32 },
}

/// What a packet's redundancy does for a hole before it.
pub struct HoleRepair {
    pub seq: Seq,
    pub start: Time,
    /// How much better it is than earlier repairs, where an exact copy is 1.
    pub gain: f32,
    /// From RED or in-band FEC. DRED and interpolation are made only when the gap plays.
    pub copy: Option<Packet>,
}

/// Where a packet or a copy belongs.
#[derive(Clone, Copy)]
pub struct Place {
    pub seq: Seq,
    pub start: Time,
    pub arrival: Time,
    pub ssrc: u32,
    pub timestamp: u32,
}

impl Place {
    /// The buffer's entry for `audio`.
    pub fn packet(&self, audio: &Inspected<'_>, source: Source) -> Packet {
        Packet {
            start: self.start,
            duration: match audio.is(Kind::Pause) {
                true => Time::ZERO,
                false => audio.contents.duration,
            },
            source,
            seq: self.seq,
            position: RtpPosition {
                ssrc: self.ssrc,
                timestamp: self.timestamp,
                clock_rate: audio.clock_rate,
            },
            payload_type: audio.payload_type,
            decoder: audio.decoder,
            arrival: self.arrival,
            deep_reach: Time::ZERO,
            payload: audio.payload.to_vec(),
        }
    }
}
