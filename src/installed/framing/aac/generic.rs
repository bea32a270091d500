// SPDX-License-Identifier: MPL-2.0

//! `MPEG4-GENERIC` (RFC 3640): access units, behind a header for each.
//!
//! Senders get the sizes in those headers wrong in many ways, and then only the marker bit tells
//! where a frame ends.

use super::super::bits::{self, Reader};
use super::super::{Framing, Reading, Wholeness, number};
use super::{NO_CONFIG, config, frame_caps};
use crate::engine::RtpHeader;

/// The lengths in bits of an AU header's fields.
#[derive(Clone, Copy, Default)]
struct Fields {
    size: usize,
    index: usize,
    index_delta: usize,
    /// Each of these two follows a flag, if that is set.
    time_deltas: [usize; 2],
    flags: usize,
    /// Of the size of the section between the headers and the frames.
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
        let (end, mut sizes) = (16 + reader.read(16)?, Vec::new());
        while reader.position() < end {
            let index = if sizes.is_empty() {
                self.index
            } else {
                self.index_delta
            };
            sizes.push(reader.read(self.size)?);
            reader.skip(index)?;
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
        Some(Units { sizes, data })
    }
}

/// A payload's access units, with their sizes as it claims them.
struct Units<'a> {
    sizes: Vec<usize>,
    data: &'a [u8],
}

impl<'a> Units<'a> {
    /// By how many bytes the sizes are off.
    fn error(&self) -> usize {
        let claimed = (self.sizes.iter()).fold(0, |sum: usize, &size| sum.saturating_add(size));
        claimed.abs_diff(self.data.len())
    }

    /// The size that is claimed for the only unit, and the data.
    fn only(&self) -> Option<(usize, &'a [u8])> {
        (self.sizes.len() == 1).then(|| (self.sizes[0], self.data))
    }

    /// ADTS frames with no AU headers, which cannot start as those do.
    fn of_adts(payload: &'a [u8]) -> Option<Self> {
        let (mut rest, mut sizes) = (payload, Vec::new());
        while let Some(header) = adts_header(rest) {
            let size = bits::read(rest, 30, 13)?.max(header);
            sizes.push(size);
            rest = rest.get(size..).unwrap_or_default();
        }
        (!sizes.is_empty()).then_some(Self {
            sizes,
            data: payload,
        })
    }

    /// Those that are not empty, without any ADTS header.
    fn frames(self) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = self.data;
        let unit = move |size: usize| {
            let unit;
            (unit, rest) = rest.split_at(size.min(rest.len()));
            &unit[adts_header(unit).unwrap_or(0)..]
        };
        let units = self.sizes.into_iter().map(unit);
        units.filter(|frame| !frame.is_empty())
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

pub struct Generic {
    fields: Fields,
    config: Option<Vec<u8>>,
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
            config: config(format),
            is_marked: true,
            has_unmarked_frames: false,
        }
    }

    /// By the fields that were named, unless the usual ones fit better.
    fn units<'a>(&self, payload: &'a [u8]) -> Option<Units<'a>> {
        const USUAL_SIZE: usize = 13;
        Units::of_adts(payload).or_else(|| match self.fields.size {
            0 => Some(
                (Fields::of_two_bytes(USUAL_SIZE).parse(payload))
                    .filter(|units| units.error() == 0)
                    .unwrap_or(Units {
                        sizes: vec![payload.len()],
                        data: payload,
                    }),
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
            Some((size, data)) if size > data.len() => match self.is_marked {
                true => Wholeness::Doubtful,
                false => Wholeness::Fragment,
            },
            Some(_) if self.has_unmarked_frames => Wholeness::Doubtful,
            _ => Wholeness::Whole,
        };
        Some(Reading {
            wholeness,
            ..Reading::of_frames(units.frames())?
        })
    }

    fn note_packet(&mut self, header: &RtpHeader, payload: &[u8]) {
        self.is_marked = header.marker;
        self.has_unmarked_frames |= !header.marker
            && (self.units(payload).and_then(|it| it.only()))
                .is_some_and(|(size, data)| size <= data.len());
    }

    /// The frame gets an ADTS header, which can state its size whatever the format's fields.
    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        const HEADER: usize = 7;
        const MAX_SIZE: usize = (1 << 13) - 1;
        let units = fragments.iter().map(|it| self.units(it)?.only());
        let (sizes, data): (Vec<_>, Vec<_>) = units.collect::<Option<_>>()?;
        let joined = data.concat();
        let frame = &joined[adts_header(&joined).unwrap_or(0)..];
        let size = HEADER + frame.len() + sizes.first()?.saturating_sub(joined.len());
        let [_, high, middle, low] = ((size as u32) << 5).to_be_bytes();
        let header: [u8; HEADER] = [0xFF, 0xF1, 0, high, middle, low, 0];
        (fragments.len() > 1 && size <= MAX_SIZE).then(|| [&header, frame].concat())
    }

    fn frame_caps(&self) -> Option<gst::Caps> {
        Some(frame_caps(self.config.as_deref()))
    }

    fn adapt_caps(&self, caps: &mut gst::Structure) -> Result<(), String> {
        if number(caps, "maxdisplacement") > 0 {
            return Err(
                "interleaved AAC (maxdisplacement) cannot be played: turn interleaving off at the \
                 sender"
                    .into(),
            );
        }
        self.config.as_ref().map(drop).ok_or(NO_CONFIG.into())
    }

    fn overlap(&self, frame_length: usize) -> usize {
        frame_length
    }
}
