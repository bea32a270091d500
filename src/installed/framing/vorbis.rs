// SPDX-License-Identifier: MPL-2.0

//! Vorbis (RFC 5215).

use super::{Framing, Shape, concatenate};

/// The configuration's identity, a byte of types, and a length.
const HEADER: usize = 6;
const FIRST_FRAGMENT: u8 = 1;
const LAST_FRAGMENT: u8 = 3;
const DATA_TYPE: u8 = 0x30;
/// Half of the usual long block's overlap.
const OVERLAP: usize = 512;

pub struct Vorbis;

impl Framing for Vorbis {
    fn shape(&self, payload: &[u8]) -> Option<Shape> {
        let types = payload.first_chunk::<HEADER>()?[3];
        Some(match (types >> 6, (types & DATA_TYPE) >> 4) {
            (1.., _) => Shape::Fragment,
            (_, 0) => Shape::Unmeasured,
            (_, 1) => Shape::Configuration,
            _ => Shape::Ignored,
        })
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let mut header = *fragments.first()?.first_chunk::<HEADER>()?;
        let last = fragments.last()?.get(3)?;
        (header[3] >> 6 == FIRST_FRAGMENT && last >> 6 == LAST_FRAGMENT).then_some(())?;
        // Not the lengths in the headers: that of a configuration leaves out its table of sizes.
        let lengths = fragments.iter().map(|it| it.len().checked_sub(HEADER));
        let length = u16::try_from(lengths.sum::<Option<usize>>()?).ok()?;
        header[3] = header[3] & DATA_TYPE | 1;
        header[4..].copy_from_slice(&length.to_be_bytes());
        concatenate(&header, fragments, HEADER)
    }

    fn unreliable(&self, _payload: &[u8]) -> usize {
        OVERLAP
    }
}
