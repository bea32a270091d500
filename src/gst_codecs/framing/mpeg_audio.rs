// SPDX-License-Identifier: MPL-2.0

//! MPEG-1 and MPEG-2 audio, layers I to III (RFC 2250, 3.5).

use super::{Framing, Reading, Shape, bits, concatenate};

/// Two reserved bytes, and the offset of a fragment in its frame.
const RTP_HEADER: usize = 4;
/// The bit rates of MPEG-1 in kbit/s, for each layer, from index 1 on.
const MPEG1_BIT_RATES: [[usize; 14]; 3] = [
    [
        32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448,
    ],
    [
        32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384,
    ],
    [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ],
];
/// The bit rates of MPEG-2 in kbit/s: for layer I, and for the others.
const MPEG2_BIT_RATES: [[usize; 14]; 2] = [
    [
        32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256,
    ],
    [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];
/// The synthesis filter's memory is 512 samples, and its weight is in the middle.
pub const FILTER_DELAY: usize = 256;
pub const GRANULE: usize = 576;

pub struct MpegFrame {
    is_mpeg1: bool,
    layer: usize,
    pub rate: usize,
    pub samples: usize,
    bytes: usize,
}

impl MpegFrame {
    pub fn parse(data: &[u8]) -> Option<Self> {
        let field = |at, count| bits::read(data, at, count);
        (field(0, 11)? == 0x7FF).then_some(())?;
        let divisor = [4, 0, 2, 1][field(11, 2)?];
        let is_mpeg1 = divisor == 1;
        let layer = 4 - field(13, 2)?;
        let rate = [44_100_usize, 48_000, 32_000]
            .get(field(20, 2)?)?
            .checked_div(divisor)?;
        let (samples, bit_rates) = match (layer, is_mpeg1) {
            (1, true) => (384, &MPEG1_BIT_RATES[0]),
            (1, false) => (384, &MPEG2_BIT_RATES[0]),
            (2 | 3, true) => (1152, &MPEG1_BIT_RATES[layer - 1]),
            (2, false) => (1152, &MPEG2_BIT_RATES[1]),
            (3, false) => (576, &MPEG2_BIT_RATES[1]),
            _ => return None,
        };
        let bit_rate = 1000 * bit_rates.get(field(16, 4)?.checked_sub(1)?)?;
        let slot = if layer == 1 { 4 } else { 1 };
        Some(Self {
            is_mpeg1,
            layer,
            rate,
            samples,
            bytes: (samples / 8 / slot * bit_rate / rate + field(22, 1)?) * slot,
        })
    }

    /// The frames, from this one on, that need layer III's bit reservoir of the ones before.
    fn borrowing(&self, data: &[u8]) -> Option<usize> {
        let header_bytes = if bits::read(data, 15, 1)? == 0 { 6 } else { 4 };
        let is_mono = bits::read(data, 24, 2)? == 3;
        let (pointer_bits, side_bytes) = match (self.is_mpeg1, is_mono) {
            (true, true) => (9, 17),
            (true, false) => (9, 32),
            (false, true) => (8, 9),
            (false, false) => (8, 17),
        };
        let borrowed = bits::read(data, 8 * header_bytes, pointer_bits)?;
        Some(borrowed.div_ceil(self.bytes.saturating_sub(header_bytes + side_bytes).max(1)))
    }
}

/// The whole frames that a payload starts with.
fn frames(payload: &[u8]) -> impl Iterator<Item = MpegFrame> {
    let mut rest = payload.get(RTP_HEADER..).unwrap_or_default();
    std::iter::from_fn(move || {
        MpegFrame::parse(rest).filter(|frame| rest.split_off(..frame.bytes).is_some())
    })
}

pub struct MpegAudio;

impl Framing for MpegAudio {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let offset = bits::read(payload, 16, 16)?;
        let (bytes, count) = frames(payload).fold((RTP_HEADER, 0), |(bytes, count), frame| {
            (bytes + frame.bytes, count + frame.samples)
        });
        // Some senders leave a number in the place of the offset.
        if offset > 0 && bytes < payload.len() {
            return Some(Reading::FRAGMENT);
        }
        let rate = MpegFrame::parse(&payload[RTP_HEADER..])?.rate;
        Some(match count {
            0 => Reading::FRAGMENT,
            // Bytes after the last frame would put the parser out of step.
            _ => Reading::new(Shape::Samples { count, rate }, [&payload[..bytes]]),
        })
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        concatenate(fragments.first()?.get(..RTP_HEADER)?, fragments, RTP_HEADER)
    }

    fn unreliable(&self, payload: &[u8]) -> usize {
        let data = payload.get(RTP_HEADER..).unwrap_or_default();
        match MpegFrame::parse(data).filter(|frame| frame.layer == 3) {
            Some(frame) => match frame.borrowing(data).unwrap_or(0) {
                0 => FILTER_DELAY + GRANULE / 2,
                // What is decoded from the wrong bytes can be loud, so none of it may overlap.
                frames => frames * frame.samples + GRANULE + FILTER_DELAY,
            },
            None => FILTER_DELAY,
        }
    }
}
