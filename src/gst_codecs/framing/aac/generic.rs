// SPDX-License-Identifier: MPL-2.0

//! `MPEG4-GENERIC` (RFC 3640): access units, behind a header for each.
//!
//! Senders get the sizes in those headers wrong in many ways, and then only the marker bit tells
//! where a frame ends.

use super::super::bits::{self, Reader};
use super::super::{Framing, Reading, Wholeness, number};
use super::{NO_CONFIG, assumed_config, config, frame_caps};
use crate::engine::RtpHeader;

/// The lengths in bits of an AU header's fields.
#[derive(Clone, Copy, Default)]
struct Fields {
    size: usize,
    index: usize,
    index_delta: usize,
    /// The CTS and DTS deltas. Each follows a flag, if that is set.
    time_deltas: [usize; 2],
    flags: usize,
    /// The size field of the auxiliary section, which lies between the headers and the frames.
    auxiliary_size: usize,
}

impl Fields {
    /// Headers of 16 bits, as in the mode AAC-hbr.
    fn of_two_bytes(size: usize) -> Self {
        let index = 16_usize.saturating_sub(size);
        Self {
            size,
            index,
            index_delta: index,
            ..Self::default()
        }
    }

    fn parse(self, payload: &[u8]) -> Option<Units<'_>> {
        let mut reader = Reader::new(payload);
        let end = 16 + reader.read(16)?;
        let mut sizes = Vec::new();
        let mut places = Vec::<i16>::new();
        while reader.position() < end {
            sizes.push(reader.read(self.size)?);
            places.push(match places.last() {
                // The timestamp places the first unit, whatever its index.
                None => reader.skip(self.index).map(|()| 0)?,
                Some(last) => last.wrapping_add((reader.read(self.index_delta)? + 1) as i16),
            });
            for delta in self.time_deltas {
                if delta > 0 && reader.flag()? {
                    reader.skip(delta)?;
                }
            }
            reader.skip(self.flags)?;
        }
        (reader.position().div_ceil(8) == end.div_ceil(8) && !sizes.is_empty()).then_some(())?;
        reader.align();
        let auxiliary = reader.read(self.auxiliary_size)?;
        reader.skip(auxiliary)?;
        let data = &payload[reader.position().div_ceil(8)..];
        Some(Units {
            sizes,
            places,
            data,
        })
    }
}

/// A payload's access units, with their sizes as it claims them.
struct Units<'a> {
    sizes: Vec<usize>,
    /// How many frames after the first each one is, if the stream is interleaved.
    places: Vec<i16>,
    data: &'a [u8],
}

impl<'a> Units<'a> {
    fn in_a_row(sizes: Vec<usize>, data: &'a [u8]) -> Self {
        Self {
            places: (0..sizes.len()).map(|index| index as i16).collect(),
            sizes,
            data,
        }
    }

    /// By how many bytes the sizes are off.
    fn error(&self) -> usize {
        let claimed = self
            .sizes
            .iter()
            .fold(0, |sum: usize, &size| sum.saturating_add(size));
        claimed.abs_diff(self.data.len())
    }

    /// The size that is claimed for the only unit, and the data.
    fn only(&self) -> Option<(usize, &'a [u8])> {
        (self.sizes.len() == 1).then(|| (self.sizes[0], self.data))
    }

    /// ADTS frames with no AU headers, which cannot start as those do.
    fn of_adts(payload: &'a [u8]) -> Option<Self> {
        let mut rest = payload;
        let mut sizes = Vec::new();
        while let Some(header) = adts_header(rest) {
            let size = bits::read(rest, 30, 13)?.max(header);
            sizes.push(size);
            rest = rest.get(size..).unwrap_or_default();
        }
        (!sizes.is_empty()).then(|| Self::in_a_row(sizes, payload))
    }

    /// The units that are not empty, with their places and without any ADTS header.
    fn frames(self) -> impl Iterator<Item = (i16, &'a [u8])> {
        let mut rest = self.data;
        let unit = move |size: usize| {
            let (unit, after) = rest.split_at(size.min(rest.len()));
            rest = after;
            &unit[adts_header(unit).unwrap_or(0)..]
        };
        let units = self
            .places
            .into_iter()
            .zip(self.sizes.into_iter().map(unit));
        units.filter(|(_, frame)| !frame.is_empty())
    }
}

/// The length of the ADTS header that `bytes` start with, if they do.
fn adts_header(bytes: &[u8]) -> Option<usize> {
    let &[0xFF, flags] = bytes.first_chunk()? else {
        return None;
    };
    let length = if flags & 1 == 0 { 9 } else { 7 };
    (flags & 0xF6 == 0xF0 && bytes.len() >= length).then_some(length)
}

/// A payload of one frame, which lacks `missing` bytes. An ADTS header can state its size whatever
/// the format's fields.
fn as_adts(frame: &[u8], missing: usize) -> Option<Vec<u8>> {
    const HEADER: usize = 7;
    const MAX_SIZE: usize = (1 << 13) - 1;
    let size = (HEADER + frame.len()).saturating_add(missing);
    let [_, high, middle, low] = ((size as u32) << 5).to_be_bytes();
    let header: [u8; HEADER] = [0xFF, 0xF1, 0, high, middle, low, 0];
    (size <= MAX_SIZE).then(|| [&header, frame].concat())
}

pub struct Generic {
    fields: Fields,
    config: Option<Vec<u8>>,
    is_interleaved: bool,
    /// The latest packet's marker bit.
    is_marked: bool,
    /// A packet that is whole by its size has come unmarked, as the fragments of some senders do.
    has_unmarked_frames: bool,
}

impl Generic {
    pub fn new(format: &gst::StructureRef) -> Self {
        let length = |name| number(format, name);
        Self {
            fields: Fields {
                size: length("sizelength"),
                index: length("indexlength"),
                index_delta: length("indexdeltalength"),
                time_deltas: [length("ctsdeltalength"), length("dtsdeltalength")],
                flags: length("randomaccessindication") + length("streamstateindication"),
                auxiliary_size: length("auxiliarydatasizelength"),
            },
            config: config(format).or_else(|| assumed_config(format)),
            is_interleaved: format
                .get::<&str>("maxdisplacement")
                .is_ok_and(|value| value != "0"),
            is_marked: true,
            has_unmarked_frames: false,
        }
    }

    /// Reads the units by the fields that the format names, unless the usual ones fit better.
    fn units<'a>(&self, payload: &'a [u8]) -> Option<Units<'a>> {
        const USUAL_SIZE: usize = 13;
        Units::of_adts(payload).or_else(|| match self.fields.size {
            0 => Some(
                (Fields::of_two_bytes(USUAL_SIZE).parse(payload))
                    .filter(|units| units.error() == 0)
                    .unwrap_or_else(|| Units::in_a_row(vec![payload.len()], payload)),
            ),
            size => [self.fields, Fields::of_two_bytes(size)]
                .into_iter()
                .filter_map(|fields| fields.parse(payload))
                .min_by_key(Units::error),
        })
    }
}

impl Framing for Generic {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let units = self.units(payload)?;
        let wholeness = match units.only() {
            // By the RFC, a fragment's header has the size of the whole frame.
            Some((size, data)) if size > data.len() => {
                if self.is_marked {
                    Wholeness::Doubtful
                } else {
                    Wholeness::Fragment
                }
            }
            Some(_) if self.has_unmarked_frames => Wholeness::Doubtful,
            _ => Wholeness::Whole,
        };
        Some(Reading {
            wholeness,
            ..Reading::of_frames(units.frames().map(|(_, frame)| frame))?
        })
    }

    fn note_packet(&mut self, header: &RtpHeader, payload: &[u8]) {
        self.is_marked = header.marker;
        self.has_unmarked_frames |= !header.marker
            && (self.units(payload).and_then(|units| units.only()))
                .is_some_and(|(size, data)| size <= data.len());
    }

    fn deinterleave(&mut self, payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        let units = self.is_interleaved.then(|| self.units(payload)).flatten();
        let frames = units.into_iter().flat_map(Units::frames);
        let payloads = frames.map(|(place, frame)| Some((place, as_adts(frame, 0)?)));
        payloads.collect::<Option<_>>().unwrap_or_default()
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let units = fragments
            .iter()
            .map(|fragment| self.units(fragment)?.only());
        let (sizes, data): (Vec<_>, Vec<_>) = units.collect::<Option<_>>()?;
        let joined = data.concat();
        let frame = &joined[adts_header(&joined).unwrap_or(0)..];
        if fragments.len() < 2 {
            return None;
        }
        as_adts(frame, sizes.first()?.saturating_sub(joined.len()))
    }

    fn frame_caps(&self) -> Option<gst::Caps> {
        Some(frame_caps(self.config.as_deref()))
    }

    fn adapt_caps(&self, _caps: &mut gst::Structure) -> Result<(), String> {
        self.config.as_ref().map(drop).ok_or(NO_CONFIG.into())
    }

    fn overlap(&self, frame_length: usize) -> usize {
        frame_length
    }
}
