// SPDX-License-Identifier: MPL-2.0

//! What the timeline is told of a packet, and what it answers.

use super::history::Placed;
use crate::Origin;
use crate::buffer::Seq;
use crate::codec::Kind;
use crate::decode::Inspected;
use crate::receive::incoming::{Incoming, Switch};
use crate::time::Time;

/// What another stream must show before we switch to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SwitchEvidence {
    /// It is new: one packet will do, once there is nothing else to play.
    FirstPacket,
    /// It may be late packets: it needs a few in a row.
    ShortRun,
    /// It runs beside the current stream, or repeats its past: that stream must have stopped.
    LongRun,
}

/// A packet's numbers and times.
#[derive(Debug, Clone, Copy)]
pub struct PacketInfo {
    pub sequence: u16,
    pub timestamp: u32,
    pub clock_rate: u32,
    pub duration: Time,
    pub is_pause: bool,
    /// A cheap hash of its audio, to tell a duplicate from a sender that has restarted.
    pub fingerprint: u64,
    pub arrival: Time,
    /// It is a retransmission or a copy, and so never starts a new stream.
    pub is_repeat: bool,
    /// Set on the first packet after a stream switch.
    pub switch: Option<Switch>,
}

impl PacketInfo {
    #[inline]
    pub fn new(packet: &Incoming, timestamp: u32, audio: Option<&Inspected<'_>>) -> Self {
        Self {
            sequence: packet.header.sequence_number,
            timestamp,
            clock_rate: audio.map_or(0, |audio| audio.clock_rate),
            duration: audio.map_or(Time::ZERO, |audio| audio.contents.duration),
            is_pause: audio.is_some_and(|audio| !audio.is(Kind::Audio)),
            fingerprint: audio.map_or(0, |audio| fingerprint(audio.payload)),
            arrival: packet.arrival,
            is_repeat: packet.origin != Origin::Original,
            switch: packet.switch,
        }
    }

    pub fn placed_at(&self, start: Time) -> Placed {
        Placed {
            timestamp: self.timestamp,
            clock_rate: self.clock_rate,
            start,
            duration: self.duration,
            fingerprint: self.fingerprint,
        }
    }
}

/// The payload's size and its last bytes.
fn fingerprint(payload: &[u8]) -> u64 {
    let last = payload.last_chunk().copied().map_or(0, u64::from_le_bytes);
    last.wrapping_add(payload.len() as u64)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Placement {
    Newest {
        seq: Seq,
        start: Time,
        /// The packets found missing just before it.
        missing: i64,
        /// The sender's sequence numbers have restarted.
        renumbered: bool,
    },
    /// It fills a hole, which had been repaired to `quality`.
    Reordered {
        seq: Seq,
        start: Time,
        quality: f32,
    },
    Duplicate {
        is_far_behind: bool,
    },
    /// Its sequence number and its timestamp both show that it is from long ago.
    Old,
    /// It does not continue the stream.
    OutOfStream(SwitchEvidence),
}
