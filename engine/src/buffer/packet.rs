// SPDX-License-Identifier: MPL-2.0

//! An entry of the packet buffer.

use crate::decode::DecoderId;
use crate::time::{TIMESTAMP_TOLERANCE, Time};
use crate::{Recovery, RtpPosition};

/// An extended sequence number: it never wraps, and runs on through restarts and SSRC changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seq(pub i64);

/// Where a stretch of audio comes from, worst first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// In-band FEC. The payload is that of the following packet, which carries the copy.
    Fec,
    Red,
    Retransmission,
    Primary,
}

impl Source {
    pub fn is_copy(self) -> bool {
        self <= Self::Red
    }

    pub fn recovery(self) -> Option<Recovery> {
        match self {
            Self::Fec => Some(Recovery::Fec),
            Self::Red => Some(Recovery::Red),
            Self::Retransmission => Some(Recovery::Retransmission),
            Self::Primary => None,
        }
    }
}

#[derive(Debug)]
pub struct Packet {
    pub start: Time,
    /// Zero for a DTX or comfort-noise packet.
    pub duration: Time,
    /// Its audio ends in a silence descriptor, so that a gap after it is DTX.
    pub starts_dtx: bool,
    pub source: Source,
    pub seq: Seq,
    pub position: RtpPosition,
    pub payload_type: u8,
    pub decoder: DecoderId,
    pub arrival: Time,
    /// How much audio before the payload's own its DRED can restore.
    pub deep_reach: Time,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn end(&self) -> Time {
        self.start + self.duration
    }

    /// The memory that it takes in the buffer, whose queue may be half empty.
    pub fn footprint(&self) -> usize {
        2 * size_of::<Self>() + self.payload.len()
    }

    pub fn is_pause(&self) -> bool {
        self.duration == Time::ZERO
    }

    /// The longest gap before it that is no gap: less than the loss of a packet like it leaves.
    pub fn tolerance(&self) -> Time {
        match self.duration {
            duration if duration > TIMESTAMP_TOLERANCE || self.is_pause() => TIMESTAMP_TOLERANCE,
            duration => duration / 2,
        }
    }

    /// The start of the payload's primary audio, which for FEC follows the copy.
    pub fn carrier_start(&self) -> Time {
        if self.source == Source::Fec {
            self.end()
        } else {
            self.start
        }
    }

    /// Whether the two share more than half of the shorter one.
    pub fn overlaps(&self, other: &Self) -> bool {
        let shared = self.end().min(other.end()) - self.start.max(other.start);
        let is_pause = self.is_pause() || other.is_pause();
        !is_pause && shared * 2 > self.duration.min(other.duration)
    }
}
