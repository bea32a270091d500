// SPDX-License-Identifier: MPL-2.0

//! What the engine reads of an RTP header.

/// The fields of an RTP header that the engine reads.
///
/// A transport with timestamps alone uses [`RtpHeader::from_timestamp`]. One with a counter alone
/// multiplies that by the payloads' length for the timestamp, and sets `marker` after each pause.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct RtpHeader {
    /// From 0 to 127.
    pub payload_type: u8,
    /// One more than that of the packet sent before, with wrapping.
    pub sequence_number: u16,
    /// The time of the first sample, in ticks of the payload format's clock.
    pub timestamp: u32,
    /// Names the stream. Any number will do for a caller that has only one.
    pub ssrc: u32,
    /// The marker bit. It helps to find the start of a talkspurt or a DTMF digit, and the end of a
    /// fragmented frame.
    pub marker: bool,
    pub(crate) is_numbered: bool,
}

impl RtpHeader {
    /// A header without the marker.
    pub fn new(payload_type: u8, sequence_number: u16, timestamp: u32, ssrc: u32) -> Self {
        Self {
            payload_type,
            sequence_number,
            timestamp,
            ssrc,
            marker: false,
            is_numbered: true,
        }
    }

    /// A header for a transport with no sequence numbers, such as QUIC or a WebSocket. Loss,
    /// reordering and duplicates are then found from the timestamps. There are no NACKs, and a
    /// loss counts as concealment but not in `packets_lost`.
    pub fn from_timestamp(payload_type: u8, timestamp: u32) -> Self {
        Self {
            is_numbered: false,
            ..Self::new(payload_type, 0, timestamp, 0)
        }
    }
}
