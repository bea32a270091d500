// SPDX-License-Identifier: MPL-2.0

//! Retransmission streams (RFC 4588).

use rtp_types::RtpPacket;

/// The packet of the stream `ssrc` that `rtx` repeats. `None` if it is only padding, as senders
/// use to probe the bandwidth.
pub fn restore(rtx: &RtpPacket<'_>, bytes: &[u8], payload_type: u8, ssrc: u32) -> Option<Vec<u8>> {
    let sequence = rtx.payload().first_chunk::<2>()?;
    let (header, rest) = bytes.split_at(rtx.payload_offset());
    let mut original = [header, &rest[sequence.len()..]].concat();
    original[1] = u8::from(rtx.marker_bit()) << 7 | payload_type;
    original[2..4].copy_from_slice(sequence);
    original[8..12].copy_from_slice(&ssrc.to_be_bytes());
    Some(original)
}
