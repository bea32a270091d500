// SPDX-License-Identifier: MPL-2.0

//! G.729, with the silence descriptors of Annex B (RFC 3551, 4.5.6).

use super::{Framing, Reading, Shape};

const FRAME_BYTES: usize = 10;
const DESCRIPTOR_BYTES: usize = 2;

pub struct G729;

impl Framing for G729 {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        // libav's decoder refuses a packet that ends in a silence descriptor.
        let (frames, rest) = payload.as_chunks::<FRAME_BYTES>();
        let shape = match (frames.len(), rest.len()) {
            (0, DESCRIPTOR_BYTES) => Shape::Silence,
            (count @ 1.., 0 | DESCRIPTOR_BYTES) => Shape::Frames(count),
            _ => return None,
        };
        Some(Reading {
            ends_in_silence: Some(!rest.is_empty()),
            ..Reading::new(shape, [frames.as_flattened()])
        })
    }

    /// The example is an erased frame.
    fn example(&self) -> Option<&'static [u8]> {
        Some(&[0; FRAME_BYTES])
    }
}
