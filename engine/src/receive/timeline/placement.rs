// SPDX-License-Identifier: MPL-2.0

//! What the timeline is told of a packet, and what it answers.

use super::history::Placed;
use crate::buffer::Seq;
use crate::receive::candidates::SwitchEvidence;
use crate::time::Time;

/// How a stream that has just been switched to relates to the one before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Switch {
    SameSsrc,
    NewSsrc,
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
    /// It shows that all before it was stale, and the stream begins here.
    TrueStart,
    /// It does not continue the stream.
    OutOfStream(SwitchEvidence),
}
