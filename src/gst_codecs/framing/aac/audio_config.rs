// SPDX-License-Identifier: MPL-2.0

//! AAC's `AudioSpecificConfig` (ISO/IEC 14496-3, 1.6.2.1), for the standard channel layouts.

use super::super::bits::Reader;

/// The sample rates and the channel counts, by their indexes. Layouts count from 1.
pub const RATES: [i32; 12] = [
    96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000,
];
pub const CHANNELS: [usize; 7] = [1, 2, 3, 4, 5, 6, 8];

const SBR_AND_PS: [usize; 2] = [5, 29];
const ENHANCED_LOW_DELAY: usize = 39;

/// The fields that every configuration starts with.
pub struct Header {
    object_type: usize,
    pub rate: i32,
    pub channels: usize,
}

impl Header {
    pub fn read(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            object_type: read_object_type(reader)?,
            rate: read_rate(reader)?,
            channels: *CHANNELS.get(reader.read(4)?.checked_sub(1)?)?,
        })
    }
}

fn read_object_type(reader: &mut Reader<'_>) -> Option<usize> {
    const ESCAPE: usize = 31;
    match reader.read(5)? {
        ESCAPE => Some(32 + reader.read(6)?),
        object_type => Some(object_type),
    }
}

fn read_rate(reader: &mut Reader<'_>) -> Option<i32> {
    const EXPLICIT: usize = 15;
    match reader.read(4)? {
        EXPLICIT => Some(reader.read(24)? as i32),
        index => RATES.get(index).copied(),
    }
}

/// The length in bits of the configuration that `reader` is at.
pub fn length(mut reader: Reader<'_>) -> Option<usize> {
    let start = reader.position();
    let header = Header::read(&mut reader)?;
    let mut object_type = header.object_type;
    if SBR_AND_PS.contains(&object_type) {
        read_rate(&mut reader)?;
        object_type = read_object_type(&mut reader)?;
    }
    match object_type {
        1..=4 => skip_general_config(&mut reader, false)?,
        17 | 19 | 23 => skip_general_config(&mut reader, true)?,
        ENHANCED_LOW_DELAY => skip_eld_config(&mut reader, header.channels)?,
        _ => return None,
    }
    if object_type >= 17 {
        let _error_protection = reader.read(2)?;
    }
    Some(reader.position() - start)
}

/// `GASpecificConfig` (4.4.1).
fn skip_general_config(reader: &mut Reader<'_>, is_error_resilient: bool) -> Option<()> {
    let _has_short_frames = reader.flag()?;
    if reader.flag()? {
        let _core_coder_delay = reader.read(14)?;
    }
    if reader.flag()? {
        // An extension is one flag, and three for resilience.
        reader.skip(if is_error_resilient { 4 } else { 1 })?;
    }
    Some(())
}

/// `ELDSpecificConfig` (4.6.20).
fn skip_eld_config(reader: &mut Reader<'_>, channels: usize) -> Option<()> {
    const END_OF_EXTENSIONS: usize = 0;
    let _frame_length_and_resilience = reader.read(4)?;
    if reader.flag()? {
        let _sbr_rate_and_checksum = reader.read(2)?;
        // There is a header for each single channel or pair, except the bass.
        let headers = match channels {
            1 | 2 => 1,
            3 => 2,
            4..=6 => 3,
            _ => 4,
        };
        for _ in 0..headers {
            skip_sbr_header(reader)?;
        }
    }
    while reader.read(4)? != END_OF_EXTENSIONS {
        let mut bytes = reader.read(4)?;
        if bytes == 15 {
            bytes += reader.read(8)?;
        }
        if bytes == 15 + 255 {
            bytes += reader.read(16)?;
        }
        reader.skip(8 * bytes)?;
    }
    Some(())
}

fn skip_sbr_header(reader: &mut Reader<'_>) -> Option<()> {
    reader.skip(14)?;
    let has_frequency_fields = reader.flag()?;
    let has_limiter_fields = reader.flag()?;
    reader.skip(5 * usize::from(has_frequency_fields) + 6 * usize::from(has_limiter_fields))
}
