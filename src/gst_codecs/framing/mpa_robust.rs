// SPDX-License-Identifier: MPL-2.0

//! MP3 as application data units (RFC 5219), also under the names of its drafts.
//!
//! `rtpmparobustdepay` crashes on valid streams, so the units go to a decoder that takes them.

use super::mpeg_audio::{FILTER_DELAY, GRANULE, MpegFrame};
use super::{Framing, Reading, Shape, bits};

/// The flag in a descriptor that says that its size has a second byte.
const LONG_SIZE: u8 = 0x40;
/// What [`Unit::place`] reads from the sync word of a stream that is not interleaved.
const SYNC_WORD: (i16, i16) = (255, 7);

struct Unit<'a> {
    /// The unit continues that of the packet before.
    is_continued: bool,
    size: usize,
    /// The unit's bytes. In a fragment there are fewer than `size`.
    data: &'a [u8],
}

impl Unit<'_> {
    /// The unit's index in its interleave cycle and the cycle's count, which replace the sync word
    /// (RFC 5219, 7).
    fn place(&self) -> Option<(i16, i16)> {
        let &[index, second] = self.data.first_chunk()?;
        Some((index.into(), (second >> 5).into()))
    }

    fn with_sync_word(&self) -> Vec<u8> {
        let mut data = self.data.to_vec();
        (data.iter_mut().zip([0xFF, 0xE0])).for_each(|(byte, ones)| *byte |= ones);
        data
    }
}

pub struct MpaRobust {
    /// In the first draft, a payload is one unit with no descriptor.
    has_descriptors: bool,
    /// The units in an interleave cycle, as far as has been seen.
    cycle: i16,
}

impl MpaRobust {
    pub fn named(name: &str) -> Option<Self> {
        (name == "MPA-ROBUST" || name.starts_with("X-MP3-DRAFT-")).then(|| Self {
            has_descriptors: name != "X-MP3-DRAFT-00",
            cycle: 0,
        })
    }

    fn units<'a>(&self, mut payload: &'a [u8]) -> impl Iterator<Item = Unit<'a>> {
        std::iter::from_fn(move || {
            let &first = payload.first()?;
            let mut size = payload.len();
            if self.has_descriptors {
                let descriptor = payload.split_off(..1 + usize::from(first & LONG_SIZE != 0))?;
                size = bits::read(descriptor, 2, 8 * descriptor.len() - 2)?;
            }
            Some(Unit {
                is_continued: self.has_descriptors && first & 0x80 != 0,
                size,
                data: payload.split_off(..size.min(payload.len()))?,
            })
        })
    }
}

impl Framing for MpaRobust {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let first = self.units(payload).next()?;
        if first.is_continued || first.data.len() < first.size {
            return Some(Reading::FRAGMENT);
        }
        let parts: Vec<_> = self
            .units(payload)
            .map(|unit| unit.with_sync_word())
            .collect();
        let samples = |part: &Vec<u8>| Some(MpegFrame::parse(part)?.samples);
        let shape = Shape::Samples {
            count: parts.iter().map(samples).sum::<Option<_>>()?,
            rate: MpegFrame::parse(&parts[0])?.rate,
        };
        Some(Reading::new(shape, parts))
    }

    fn deinterleave(&mut self, payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        let places: Vec<_> = self.units(payload).map_while(|unit| unit.place()).collect();
        // Only the longest cycle has a place that reads as the sync word.
        let is_plain = places.iter().all(|&place| place == SYNC_WORD) && self.cycle < SYNC_WORD.0;
        if is_plain {
            return Vec::new();
        }
        let Some(&(first_index, first_count)) = places.first() else {
            return Vec::new();
        };
        self.cycle = places
            .iter()
            .fold(self.cycle, |cycle, place| cycle.max(place.0 + 1));
        let frame = |(unit, (index, count)): (Unit<'_>, (i16, i16))| {
            let place = ((count - first_count) & 7) * self.cycle + index - first_index;
            let descriptor = u16::from(LONG_SIZE) << 8 | unit.data.len() as u16;
            if self.has_descriptors {
                (place, [&descriptor.to_be_bytes(), unit.data].concat())
            } else {
                (place, unit.data.into())
            }
        };
        self.units(payload).zip(places).map(frame).collect()
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let (first, others) = fragments.split_first()?;
        let mut joined = first.to_vec();
        for fragment in others {
            joined.extend_from_slice(self.units(fragment).next()?.data);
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
