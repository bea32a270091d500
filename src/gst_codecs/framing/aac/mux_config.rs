// SPDX-License-Identifier: MPL-2.0

//! LATM's `StreamMuxConfig` (ISO/IEC 14496-3, 1.7.3), for one program with one layer.

use super::super::bits::Reader;
use super::audio_config;

#[derive(Clone, PartialEq)]
pub struct MuxConfig {
    pub frames_per_element: usize,
    /// The `AudioSpecificConfig`.
    pub audio: Vec<u8>,
    /// The bits that follow the frames of an element.
    pub other_bits: usize,
}

impl MuxConfig {
    /// A configuration with one frame in each element.
    pub fn of_audio(audio: Vec<u8>) -> Self {
        Self {
            frames_per_element: 1,
            audio,
            other_bits: 0,
        }
    }

    /// Reads a configuration from SDP, where senders often leave out what follows the audio's part.
    pub fn of_sdp(bytes: &[u8]) -> Option<Self> {
        let rest_is_audio = || {
            let mut reader = Reader::new(bytes);
            let (_, frames_per_element) = read_start(&mut reader)?;
            Some(Self {
                frames_per_element,
                ..Self::of_audio(reader.take(reader.remaining())?)
            })
        };
        Self::read(&mut Reader::new(bytes)).or_else(rest_is_audio)
    }

    pub fn read(reader: &mut Reader<'_>) -> Option<Self> {
        const VARIABLE_FRAME_LENGTH: usize = 0;
        let (has_lengths, frames_per_element) = read_start(reader)?;
        let audio_bits = if has_lengths {
            read_value(reader)?
        } else {
            audio_config::length(reader.clone())?
        };
        let audio = reader.take(audio_bits)?;
        (reader.read(3)? == VARIABLE_FRAME_LENGTH).then_some(())?;
        let _buffer_fullness = reader.read(8)?;
        let other_bits = if !reader.flag()? {
            0
        } else if has_lengths {
            read_value(reader)?
        } else {
            read_escaped(reader)?
        };
        if reader.flag()? {
            let _checksum = reader.read(8)?;
        }
        Some(Self {
            frames_per_element,
            audio,
            other_bits,
        })
    }
}

/// Reads whether the configuration has version 1, whose parts state their lengths, and the frames
/// in an element.
fn read_start(reader: &mut Reader<'_>) -> Option<(bool, usize)> {
    let has_lengths = reader.flag()?;
    if has_lengths {
        (!reader.flag()?).then_some(())?;
        let _buffer_fullness = read_value(reader)?;
    }
    let _same_time_framing = reader.flag()?;
    let frames = 1 + reader.read(6)?;
    let further_programs_and_layers = reader.read(7)?;
    (further_programs_and_layers == 0).then_some((has_lengths, frames))
}

fn read_value(reader: &mut Reader<'_>) -> Option<usize> {
    let bytes = 1 + reader.read(2)?;
    reader.read(8 * bytes)
}

/// Bytes, each behind a flag that says whether another follows.
fn read_escaped(reader: &mut Reader<'_>) -> Option<usize> {
    let mut value: usize = 0;
    loop {
        let has_more = reader.flag()?;
        value = value.checked_mul(256)? + reader.read(8)?;
        if !has_more {
            return Some(value);
        }
    }
}
