// SPDX-License-Identifier: MPL-2.0

//! Speex (RFC 5574). A packet's frames follow each other with no regard to byte boundaries.

use std::ops::Range;

use super::bits::{self, Reader};
use super::{Framing, Reading};

/// The bits of a frame's narrowband part, and of each layer on top of it, by their mode.
const NARROWBAND_BITS: [usize; 9] = [5, 43, 119, 160, 220, 300, 364, 492, 79];
const LAYER_BITS: [usize; 5] = [4, 36, 112, 192, 352];
const MAX_LAYERS: usize = 2;
const IN_BAND_SIGNAL: usize = 14;
/// The bits of a signal's value, for each two of its codes.
const SIGNAL_BITS: [usize; 8] = [1, 4, 4, 4, 8, 16, 32, 64];

/// The end of the frame that starts at bit `at`. `None` at the padding.
fn frame_end(payload: &[u8], mut at: usize) -> Option<usize> {
    while bits::read(payload, at, 5)? == IN_BAND_SIGNAL {
        at += 9 + SIGNAL_BITS[bits::read(payload, at + 5, 4)? / 2];
    }
    at += NARROWBAND_BITS.get(bits::read(payload, at, 5)?)?;
    let has_layer = |at| bits::read(payload, at, 1) == Some(1);
    for _ in 0..MAX_LAYERS {
        if has_layer(at) {
            at += LAYER_BITS.get(bits::read(payload, at + 1, 3)?)?;
        }
    }
    (at <= 8 * payload.len() && !has_layer(at)).then_some(at)
}

fn frames(payload: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let frame_at = |start| Some(start..frame_end(payload, start)?);
    std::iter::successors(frame_at(0), move |frame| frame_at(frame.end))
}

pub struct Speex;

impl Framing for Speex {
    /// The depayloader tells the decoder that each packet has one frame.
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let mut reader = Reader::new(payload);
        let packet = |frame: Range<usize>| {
            let mut packet = reader.take(frame.len())?;
            // The padding is a zero, then ones.
            if let used @ 1.. = frame.len() % 8 {
                *packet.last_mut()? |= 0x7F >> used;
            }
            Some(packet)
        };
        Reading::of_frames(frames(payload).map_while(packet))
    }
}
