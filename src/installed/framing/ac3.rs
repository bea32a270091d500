// SPDX-License-Identifier: MPL-2.0

//! AC-3 (RFC 4184).

use super::{Framing, Shape, concatenate};

const WHOLE_FRAMES: u8 = 0;
const LATER_FRAGMENT: u8 = 3;
const BLOCKS_PER_FRAME: usize = 6;

pub struct Ac3;

impl Framing for Ac3 {
    fn shape(&self, payload: &[u8]) -> Option<Shape> {
        match *payload {
            [kind, _, _, ..] if kind & 3 != WHOLE_FRAMES => Some(Shape::Fragment),
            [_, count @ 1..=255, 0x0B, 0x77, ..] => Some(Shape::Frames(count.into())),
            _ => None,
        }
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let &[kind, count] = fragments.first()?.first_chunk()?;
        (kind & 3 != LATER_FRAGMENT && fragments.len() == usize::from(count)).then_some(())?;
        concatenate(&[WHOLE_FRAMES, 1], fragments, 2)
    }

    fn marks_frames(&self) -> bool {
        true
    }

    fn overlap(&self, frame_length: usize) -> usize {
        frame_length / BLOCKS_PER_FRAME
    }
}
