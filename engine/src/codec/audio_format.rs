// SPDX-License-Identifier: MPL-2.0

//! The format of raw audio.

use std::fmt;
use std::ops::RangeInclusive;

use crate::dsp::Layout;
use crate::dsp::remix::Speakers;

/// The rate and the channels of interleaved raw audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AudioFormat {
    rate: u32,
    speakers: Speakers,
}

impl AudioFormat {
    /// The supported sample rates, in Hz.
    pub const RATES: RangeInclusive<u32> = 8_000..=192_000;
    /// The supported channel counts.
    pub const CHANNELS: RangeInclusive<u32> = 1..=64;

    /// Fails outside [`AudioFormat::RATES`] and [`AudioFormat::CHANNELS`].
    pub fn new(rate: u32, channels: u32) -> Result<Self, FormatError> {
        if !Self::RATES.contains(&rate) {
            return Err(FormatError(format!(
                "a rate of {rate} Hz is not supported: use 8000 to 192000"
            )));
        }
        if !Self::CHANNELS.contains(&channels) {
            return Err(FormatError(format!(
                "{channels} channels are not supported: use 1 to 64"
            )));
        }
        let speakers = Speakers::usual(channels as usize);
        Ok(Self { rate, speakers })
    }

    /// This format on the speakers of `mask`, as in [`AudioFormat::channel_mask`]. `None` unless
    /// the mask has a speaker for each channel, and the front left and right among them.
    pub fn with_channel_mask(self, mask: u32) -> Option<Self> {
        let speakers =
            Speakers::of_mask(mask).filter(|speakers| speakers.count() == self.speakers.count())?;
        Some(Self { speakers, ..self })
    }

    pub(crate) fn on(speakers: Speakers, rate: u32) -> Result<Self, FormatError> {
        Self::new(rate, speakers.count() as u32).map(|usual| Self { speakers, ..usual })
    }

    /// The sample rate, in Hz.
    pub fn rate(&self) -> u32 {
        self.rate
    }

    /// The channel count. From 3 to 8 channels are in the order of WAV files. More have no
    /// positions.
    pub fn channels(&self) -> u32 {
        self.speakers.count() as u32
    }

    /// The channels' speakers, as the bits of a WAV file's `dwChannelMask`. 0 if they have none.
    pub fn channel_mask(&self) -> u32 {
        self.speakers.mask()
    }

    pub(crate) fn speakers(&self) -> Speakers {
        self.speakers
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout {
            rate: self.rate as usize,
            channels: self.speakers.count(),
        }
    }
}

/// Why a format was refused. Its text says what to set instead.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FormatError(pub(crate) String);

impl FormatError {
    /// For a caller that refuses formats too, as when it finds no decoder for one.
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }
}

impl fmt::Display for FormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for FormatError {}
