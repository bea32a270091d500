// SPDX-License-Identifier: MPL-2.0

//! AC-3 (RFC 4184). Senders get the payload header wrong, so only the frames' own headers count.

use super::{Framing, Reading, concatenate};

const HEADER: usize = 2;
const WHOLE_FRAMES: u8 = 0;
const BLOCKS_PER_FRAME: usize = 6;
const SAMPLES_PER_FRAME: usize = 1536;
const KILOBIT_RATES: [usize; 19] = [
    32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640,
];
/// A frame with at least this bit stream identification (bsid) is E-AC-3.
const ENHANCED: u8 = 11;

/// The size of the frame that `data` starts with (ATSC A/52, 5.4.1 and E.1.3.1).
fn frame_bytes(data: &[u8]) -> Option<usize> {
    let &[0x0B, 0x77, high, low, codes, identification] = data.first_chunk()? else {
        return None;
    };
    if identification >> 3 >= ENHANCED {
        return Some(2 + 2 * usize::from(u16::from_be_bytes([high & 7, low])));
    }
    let rate = *[48_000, 44_100, 32_000].get(usize::from(codes >> 6))?;
    let bit_rate = 1000 * KILOBIT_RATES.get(usize::from(codes >> 1 & 31))?;
    let padding = usize::from(rate == 44_100 && codes & 1 == 1);
    Some(2 * (bit_rate / 16 * SAMPLES_PER_FRAME / rate + padding))
}

/// The whole frames that a payload starts with.
fn frames(payload: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = payload.get(HEADER..).unwrap_or_default();
    std::iter::from_fn(move || rest.split_off(..frame_bytes(rest)?))
}

pub struct Ac3;

impl Framing for Ac3 {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let packets = frames(payload).map(|frame| [&[WHOLE_FRAMES, 1][..], frame].concat());
        Reading::of_frames(packets).or((payload.len() > HEADER).then_some(Reading::FRAGMENT))
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        concatenate(&[WHOLE_FRAMES, 1], fragments, HEADER)
    }

    fn overlap(&self, frame_length: usize) -> usize {
        frame_length / BLOCKS_PER_FRAME
    }
}
