// SPDX-License-Identifier: MPL-2.0

//! MP3 as application data units (RFC 5219), without interleaving.
//!
//! `rtpmparobustdepay` crashes on valid streams, so the units go to a decoder that takes them.

use super::mpeg_audio::{FILTER_DELAY, Frame, GRANULE};
use super::{Framing, Reading, Shape};

struct Unit<'a> {
    /// It continues that of the packet before.
    is_continued: bool,
    size: usize,
    /// Shorter than `size` in a fragment.
    data: &'a [u8],
}

fn units(mut payload: &[u8]) -> impl Iterator<Item = Unit<'_>> {
    std::iter::from_fn(move || {
        let first = *payload.split_off_first()?;
        let mut size = usize::from(first & 0x3F);
        if first & 0x40 != 0 {
            size = size << 8 | usize::from(*payload.split_off_first()?);
        }
        Some(Unit {
            is_continued: first & 0x80 != 0,
            size,
            data: payload.split_off(..size.min(payload.len()))?,
        })
    })
}

pub struct MpaRobust;

impl Framing for MpaRobust {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let first = units(payload).next()?;
        if first.is_continued || first.data.len() < first.size {
            return Some(Reading::FRAGMENT);
        }
        let samples = |unit: Unit<'_>| Some(Frame::parse(unit.data)?.samples);
        let shape = Shape::Samples {
            count: units(payload).map(samples).sum::<Option<_>>()?,
            rate: Frame::parse(first.data)?.rate,
        };
        Some(Reading::new(shape, units(payload).map(|unit| unit.data)))
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let (first, others) = fragments.split_first()?;
        let mut joined = first.to_vec();
        for fragment in others {
            joined.extend_from_slice(units(fragment).next()?.data);
        }
        Some(joined)
    }

    fn frame_caps(&self) -> Option<gst::Caps> {
        Some(gst::Caps::new_empty_simple("audio/x-gst-av-mp3adufloat"))
    }

    fn unreliable(&self, _payload: &[u8]) -> usize {
        FILTER_DELAY + GRANULE / 2
    }
}
