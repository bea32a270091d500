// SPDX-License-Identifier: MPL-2.0

//! A packet as it comes from the wire.

use std::cell::Cell;

use rtp_types::RtpPacket;

use super::timeline::Switch;
use crate::time::Time;
use crate::{Origin, Stats, Warning};

/// The second bytes that mark RTCP on a port shared with RTP (RFC 5761).
const RTCP_TYPES: std::ops::RangeInclusive<u8> = 192..=223;

/// Whether the second byte is RTCP's. It may also be a marked payload type from 64 to 95.
pub fn has_rtcp_type(bytes: &[u8]) -> bool {
    matches!(bytes, [first, second, ..] if first >> 6 == 2 && RTCP_TYPES.contains(second))
}

/// Whether a datagram is RTCP: a row of RTCP packets whose lengths add up. The engine skips those
/// by itself, so this is for a caller that wants them, from a port shared with RTP.
pub fn is_rtcp(mut bytes: &[u8]) -> bool {
    while let &[_, _, high, low, ..] = bytes
        && has_rtcp_type(bytes)
    {
        match bytes.get(4 + 4 * usize::from(u16::from_be_bytes([high, low]))..) {
            Some([]) => return true,
            rest => bytes = rest.unwrap_or_default(),
        }
    }
    false
}

pub struct Incoming<'a> {
    pub bytes: &'a [u8],
    pub rtp: RtpPacket<'a>,
    pub arrival: Time,
    pub origin: Origin,
    /// Set on the first packet after a stream switch.
    pub switch: Option<Switch>,
    /// It is in the statistics already, and must not be counted again if it is held and replayed.
    pub is_counted: Cell<bool>,
}

impl<'a> Incoming<'a> {
    pub fn parse(bytes: &'a [u8], arrival: Time, origin: Origin) -> Result<Self, Warning> {
        Ok(Self {
            bytes,
            rtp: RtpPacket::parse(bytes).map_err(|_| Warning::NotRtp)?,
            arrival,
            origin,
            switch: None,
            is_counted: Cell::new(false),
        })
    }

    /// Counts it as received, once, unless it is a copy made upstream. Returns whether it did.
    pub fn count(&self, stats: &mut Stats) -> bool {
        if self.is_counted.replace(true) || self.origin == Origin::Redundancy {
            return false;
        }
        let payload = self.rtp.payload().len();
        stats.packets_received += 1;
        stats.bytes_received += payload as u64;
        stats.header_bytes_received += (self.bytes.len() - payload) as u64;
        stats.last_packet_received_timestamp = self.arrival.as_ms();
        true
    }
}
