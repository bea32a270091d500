// SPDX-License-Identifier: MPL-2.0

//! Reads the fixed part of an RTP or RTCP header from a buffer.

#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub payload_type: u8,
    pub seqnum: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    pub fn of(buffer: &gst::BufferRef) -> Option<Self> {
        let [start, timestamp, ssrc] = first_words(buffer)?;
        Some(Self {
            payload_type: start.to_be_bytes()[1] & 0x7f,
            seqnum: start as u16,
            timestamp,
            ssrc,
        })
    }
}

pub fn first_words<const N: usize>(buffer: &gst::BufferRef) -> Option<[u32; N]> {
    if buffer.size() < 4 * N {
        return None;
    }
    let mut words = [[0; 4]; N];
    buffer.copy_to_slice(0, words.as_flattened_mut()).ok()?;
    Some(words.map(u32::from_be_bytes))
}
