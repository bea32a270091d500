// SPDX-License-Identifier: MPL-2.0

//! G.729, with the silence descriptors of Annex B (RFC 3551, 4.5.6).

use std::borrow::Cow;

use super::{Framing, Shape};

const FRAME_BYTES: usize = 10;
const DESCRIPTOR_BYTES: usize = 2;

pub struct G729;

impl Framing for G729 {
    fn shape(&self, payload: &[u8]) -> Option<Shape> {
        match (payload.len() / FRAME_BYTES, payload.len() % FRAME_BYTES) {
            (0, DESCRIPTOR_BYTES) => Some(Shape::Silence),
            (frames @ 1.., 0 | DESCRIPTOR_BYTES) => Some(Shape::Frames(frames)),
            _ => None,
        }
    }

    /// libav's decoder refuses a packet that ends in a silence descriptor.
    fn repack<'a>(&self, payload: &'a [u8]) -> Vec<Cow<'a, [u8]>> {
        vec![payload[..payload.len() / FRAME_BYTES * FRAME_BYTES].into()]
    }

    fn ends_in_silence(&self, payload: &[u8]) -> Option<bool> {
        Some(payload.len() % FRAME_BYTES == DESCRIPTOR_BYTES)
    }

    /// An erased frame.
    fn example(&self) -> Option<&'static [u8]> {
        Some(&[0; FRAME_BYTES])
    }
}
