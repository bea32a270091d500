// SPDX-License-Identifier: MPL-2.0

//! The frames of an AMR payload, in either of its layouts (RFC 4867, 4.3 and 4.4).

use super::super::bits::Reader;

const SPEECH_LOST: u8 = 14;
const NO_DATA: u8 = 15;
const NO_MODE_REQUEST: u8 = 0xF0;
/// The flag, in an octet-aligned entry of the table of contents, that another entry follows.
const MORE_FOLLOW: u8 = 0x80;
const UNDAMAGED: u8 = 0x04;

/// An octet-aligned payload with no data for one frame.
pub const EMPTY: &[u8] = &[NO_MODE_REQUEST, NO_DATA << 3 | UNDAMAGED];

#[derive(Clone, Copy, PartialEq)]
pub enum PayloadLayout {
    BandwidthEfficient,
    OctetAligned,
    /// Octet-aligned, with a checksum for each frame that has data.
    WithChecksums,
}

#[derive(Clone, PartialEq)]
pub struct AmrFrame {
    pub kind: u8,
    is_undamaged: bool,
    data: Vec<u8>,
}

impl AmrFrame {
    pub fn has_data(&self) -> bool {
        self.kind != NO_DATA
    }

    fn entry(&self) -> u8 {
        self.kind << 3 | (u8::from(self.is_undamaged) * UNDAMAGED)
    }

    /// The frame in the storage format (5.3), which decoders take.
    pub fn stored(&self) -> Vec<u8> {
        [&[self.entry()], &self.data[..]].concat()
    }
}

pub struct Parsed {
    pub frames: Vec<AmrFrame>,
    /// No byte is left over.
    pub is_exact: bool,
    /// No frame is flagged as damaged, and the reserved bits are zero.
    pub is_usual: bool,
}

/// `frame_bits` has the size of each kind of frame.
pub fn parse(payload: &[u8], layout: PayloadLayout, frame_bits: &[usize]) -> Option<Parsed> {
    let is_aligned = layout != PayloadLayout::BandwidthEfficient;
    let padding = |count| usize::from(is_aligned) * count;
    let mut reader = Reader::new(payload);
    let _mode_request = reader.read(4)?;
    let mut is_usual = reader.read(padding(4))? == 0;
    let mut has_more = true;
    let mut frames = Vec::new();
    while has_more {
        has_more = reader.flag()?;
        let kind = reader.read(4)? as u8;
        let is_undamaged = reader.flag()?;
        is_usual &= reader.read(padding(2))? == 0 && is_undamaged;
        frames.push(AmrFrame {
            // Lost speech and no data are concealed alike, and narrowband decoders know only the
            // second.
            kind: if kind == SPEECH_LOST { NO_DATA } else { kind },
            is_undamaged,
            data: Vec::new(),
        });
    }
    if layout == PayloadLayout::WithChecksums {
        reader.skip(8 * frames.iter().filter(|frame| frame.has_data()).count())?;
    }
    for frame in frames.iter_mut().filter(|frame| frame.has_data()) {
        frame.data = reader.take(*frame_bits.get(usize::from(frame.kind))?)?;
        if is_aligned {
            reader.align();
        }
    }
    Some(Parsed {
        frames,
        is_exact: reader.remaining() < 8,
        is_usual,
    })
}

pub fn octet_aligned(frames: &[AmrFrame]) -> Vec<u8> {
    let mut payload = vec![NO_MODE_REQUEST];
    payload.extend(frames.iter().map(|frame| frame.entry() | MORE_FOLLOW));
    payload[frames.len()] &= !MORE_FOLLOW;
    payload.extend(frames.iter().flat_map(|frame| &frame.data));
    payload
}
