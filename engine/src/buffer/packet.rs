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
pub enum PayloadSource {
    /// In-band FEC. The payload is that of the following packet, which carries it.
    Fec,
    Red,
    Retransmission,
    Primary,
}

impl PayloadSource {
    pub fn is_redundant(self) -> bool {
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
    /// The audio ends in a silence descriptor (SID), so a gap after it is DTX.
    pub starts_dtx: bool,
    pub source: PayloadSource,
    pub seq: Seq,
    pub position: RtpPosition,
    pub payload_type: u8,
    pub decoder: DecoderId,
    pub arrival: Time,
    /// How much audio before the payload's own its DRED can restore.
    pub dred_duration: Time,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn end(&self) -> Time {
        self.start + self.duration
    }

    /// The bytes that the packet takes in the buffer, whose queue may be half empty.
    pub fn footprint(&self) -> usize {
        2 * size_of::<Self>() + self.payload.len()
    }

    pub fn is_dtx(&self) -> bool {
        self.duration == Time::ZERO
    }

    /// The longest timestamp gap before the packet that is ignored. It is less than a lost packet
    /// leaves.
    pub fn tolerance(&self) -> Time {
        match self.duration {
            duration if duration > TIMESTAMP_TOLERANCE || self.is_dtx() => TIMESTAMP_TOLERANCE,
            duration => duration / 2,
        }
    }

    /// The start of the payload's primary audio, which follows its FEC.
    pub fn carrier_start(&self) -> Time {
        if self.source == PayloadSource::Fec {
            self.end()
        } else {
            self.start
        }
    }

    /// Whether the two share more than half of the shorter one.
    pub fn overlaps(&self, other: &Self) -> bool {
        let shared = self.end().min(other.end()) - self.start.max(other.start);
        let is_dtx = self.is_dtx() || other.is_dtx();
        !is_dtx && shared * 2 > self.duration.min(other.duration)
    }
}
