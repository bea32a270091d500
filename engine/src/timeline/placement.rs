// SPDX-License-Identifier: MPL-2.0

//! What the timeline is told of a packet, and what it answers.

use super::history::{NoAudio, Placed};
use super::probation::{Rejection, Validation};
use crate::buffer::Seq;
use crate::codec::Kind;
use crate::depacketize::{EncodedFrame, Incoming, Switch};
use crate::time::Time;
use crate::{Origin, Warning};

/// A packet's numbers and times.
#[derive(Debug, Clone, Copy)]
pub struct PacketInfo {
    pub sequence: u16,
    pub timestamp: u32,
    pub marker: bool,
    /// The payload type of the audio, which in RED is not the packet's own.
    pub payload_type: u8,
    pub clock_rate: u32,
    pub duration: Time,
    /// The packet is DTX or comfort noise, or such may follow it.
    pub is_dtx: bool,
    pub no_audio: Option<NoAudio>,
    /// A cheap hash of the audio, to tell a duplicate from a sender that has restarted.
    pub fingerprint: u64,
    pub arrival: Time,
    /// The packet is not a retransmission or a redundant block, and so may start a new stream.
    pub is_original: bool,
    /// Set on the first packet after a stream switch.
    pub switch: Option<Switch>,
}

impl PacketInfo {
    #[inline]
    pub fn new(packet: &Incoming, frame: &EncodedFrame<'_>) -> Self {
        let audio = frame.audio();
        let no_audio = match &frame.primary {
            Ok(primary) if primary.is_timed() => None,
            Ok(primary) if primary.is(Kind::Fragment) => Some(NoAudio::Fragment),
            Ok(_) => Some(NoAudio::Idle),
            Err(Warning::UnknownPayloadType(number)) => Some(NoAudio::UnknownType(*number)),
            Err(_) => Some(NoAudio::Undecodable),
        };
        Self {
            sequence: packet.header.sequence_number,
            timestamp: frame.timestamp,
            marker: packet.header.marker,
            payload_type: audio.map_or(packet.header.payload_type, |audio| audio.payload_type),
            clock_rate: audio.map_or(0, |audio| audio.clock_rate),
            duration: audio.map_or(Time::ZERO, |audio| audio.contents.duration),
            is_dtx: audio.is_some_and(|audio| !audio.is(Kind::Audio)),
            no_audio,
            fingerprint: audio.map_or(0, |audio| fingerprint(audio.payload)),
            arrival: packet.arrival,
            is_original: packet.origin == Origin::Original,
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

/// A hash of the payload's size and its first, middle and last bytes. The end alone may be padding.
fn fingerprint(payload: &[u8]) -> u64 {
    let word = |bytes: Option<&[u8; 8]>| bytes.copied().map_or(0, u64::from_le_bytes);
    let first = word(payload.first_chunk());
    let middle = word(payload[payload.len() / 2..].first_chunk());
    let last = word(payload.last_chunk());
    (first ^ middle.rotate_left(21) ^ last.rotate_left(42)).wrapping_add(payload.len() as u64)
}

/// How the stream has been arriving.
#[derive(Clone, Copy)]
pub struct NetworkState {
    pub fastest_transit: Time,
    /// The lateness that jitter can explain.
    pub jitter: Time,
    /// How much faster than the packet before it one may travel, without showing that to be stale.
    pub usual_lead: Time,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Placement {
    Newest {
        seq: Seq,
        start: Time,
        /// The sequence numbers found missing just before it.
        missing: i64,
        /// The sender's sequence numbers have restarted.
        is_renumbered: bool,
    },
    /// The packet fills a hole, which had been repaired to `quality`.
    Reordered { seq: Seq, start: Time, quality: f32 },
    /// The packet has no audio, and its sequence number is another packet's.
    Unrecorded,
    /// The packet has no place. With a `Validation`, it may begin a stream that the sender has
    /// moved to.
    Rejected(Rejection, Option<Validation>),
    /// All earlier packets were stale. This one is to be inserted again once they have been
    /// discarded.
    AfterStaleStart,
}
