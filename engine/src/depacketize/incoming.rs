// SPDX-License-Identifier: MPL-2.0

//! A packet as it comes from the wire.

use rtp_types::RtpPacket;

use crate::time::Time;
use crate::{Origin, RtpHeader, Stats};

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

/// How a stream that has just been switched to relates to the one before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Switch {
    SameSsrc,
    NewSsrc,
}

/// All that is known of a packet but its payload.
#[derive(Clone, Copy)]
pub struct Incoming {
    pub header: RtpHeader,
    /// The bytes of the header and the padding.
    pub overhead: usize,
    pub arrival: Time,
    pub origin: Origin,
    /// Set on the first packet after a stream switch.
    pub switch: Option<Switch>,
    /// The packet is in the statistics already, and must not be counted again after probation.
    pub is_counted: bool,
    /// Set on a frame out of an interleaved packet: the time between that packet's first and last
    /// frame. The frame's sequence number is not the sender's.
    pub interleaving: Option<Time>,
}

impl Incoming {
    pub fn new(header: RtpHeader, arrival: Time, origin: Origin) -> Self {
        Self {
            header,
            overhead: 0,
            arrival,
            origin,
            switch: None,
            is_counted: false,
            interleaving: None,
        }
    }

    /// The packet in `bytes`, and its payload.
    #[inline]
    pub fn parse(bytes: &[u8], arrival: Time, origin: Origin) -> Option<(Self, &[u8])> {
        let rtp = RtpPacket::parse(bytes).ok()?;
        let payload = &bytes[rtp.payload_offset()..][..rtp.payload_len()];
        let header = RtpHeader {
            marker: rtp.marker_bit(),
            ..RtpHeader::new(
                rtp.payload_type(),
                rtp.sequence_number(),
                rtp.timestamp(),
                rtp.ssrc(),
            )
        };
        let packet = Self {
            overhead: bytes.len() - payload.len(),
            ..Self::new(header, arrival, origin)
        };
        Some((packet, payload))
    }

    /// Turns an RTX packet (RFC 4588) into its original, and returns the original's payload. `None`
    /// if it is only padding, which senders use to probe the bandwidth.
    pub fn restore<'a>(
        &mut self,
        payload: &'a [u8],
        payload_type: u8,
        ssrc: u32,
    ) -> Option<&'a [u8]> {
        let (sequence_number, original) = payload.split_first_chunk()?;
        self.header = RtpHeader {
            payload_type,
            sequence_number: u16::from_be_bytes(*sequence_number),
            ssrc,
            ..self.header
        };
        self.origin = Origin::Retransmission;
        Some(original)
    }

    /// Counts the packet as received, once, unless it was unwrapped from RED upstream. Returns
    /// whether it did.
    pub fn count(&mut self, payload: &[u8], stats: &mut Stats) -> bool {
        if std::mem::replace(&mut self.is_counted, true) || self.origin == Origin::Redundancy {
            return false;
        }
        stats.packets_received += 1;
        stats.bytes_received += payload.len() as u64;
        stats.header_bytes_received += self.overhead as u64;
        stats.last_packet_received_timestamp = self.arrival.as_ms();
        true
    }
}
