// SPDX-License-Identifier: MPL-2.0

//! Where the audio goes: the WAV file, and the one in the report.

use std::fs::File;
use std::io::{self, Seek};
use std::time::Duration;

use anyhow::{Context, Result};
use gstneteq::engine::{AudioFormat, FRAME};

use crate::wav;

/// The most samples in the report: 48 MB of WAV, which makes about as large a page as browsers open
/// readily.
const MAX_EXCERPT_SAMPLES: u64 = 24_000_000;
const CANNOT_WRITE: &str = "cannot write the audio";

/// The start of the audio, for the report.
pub struct Excerpt {
    pub audio: wav::Writer<File>,
    /// How much audio the excerpt has room for.
    pub room: Duration,
    /// The audio goes on beyond the excerpt.
    pub is_cut: bool,
}

pub struct Recording<'a> {
    file: Option<&'a File>,
    wants_excerpt: bool,
    expected: Duration,
    format: Option<AudioFormat>,
    wav: Option<wav::Writer<&'a File>>,
    excerpt: Option<Excerpt>,
}

impl<'a> Recording<'a> {
    pub fn new(file: Option<&'a File>, wants_excerpt: bool) -> Self {
        Self {
            file,
            wants_excerpt,
            expected: Duration::ZERO,
            format: None,
            wav: None,
            excerpt: None,
        }
    }

    /// Lets audio that is too long for a file fail at its start.
    pub fn expect(&mut self, duration: Duration) {
        self.expected = duration;
    }

    /// Starts anew if the format is another. The frames so far become silence, so that sample 0 is
    /// the first arrival.
    pub fn start(&mut self, format: AudioFormat, frames: u64) -> Result<()> {
        if self.format.replace(format) == Some(format) {
            Ok(())
        } else {
            self.open(format, frames).context(CANNOT_WRITE)
        }
    }

    fn open(&mut self, format: AudioFormat, frames: u64) -> io::Result<()> {
        if let Some(mut file) = self.file {
            file.set_len(0)?;
            file.rewind()?;
            wav::check_duration(format, self.expected.as_secs())?;
            self.wav = Some(wav::Writer::new(file, format, frames)?);
        }
        if self.wants_excerpt {
            let seconds = MAX_EXCERPT_SAMPLES / u64::from(format.rate() * format.channels());
            let frames = frames.min(seconds * 1000 / FRAME.as_millis() as u64);
            self.excerpt = Some(Excerpt {
                audio: wav::Writer::new(tempfile::tempfile()?, format, frames)?,
                room: Duration::from_secs(seconds),
                is_cut: false,
            });
        }
        Ok(())
    }

    /// Takes the frame that begins at `start`.
    pub fn write(&mut self, start: Duration, samples: &[f32]) -> Result<()> {
        if let Some(wav) = &mut self.wav {
            wav.write(samples).context(CANNOT_WRITE)?;
        }
        match &mut self.excerpt {
            Some(excerpt) if start < excerpt.room => {
                excerpt.audio.write(samples).context(CANNOT_WRITE)?;
            }
            Some(excerpt) => excerpt.is_cut = true,
            None => {}
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Option<Excerpt>> {
        (self.wav.map(wav::Writer::finish).transpose()).context(CANNOT_WRITE)?;
        Ok(self.excerpt)
    }
}
