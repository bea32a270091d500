// SPDX-License-Identifier: MPL-2.0

//! The `--report` page: one file with the call's chart, audio and summary.

mod chart;

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::time::Duration;

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderWriter;
use gstneteq::engine::{AudioFormat, FRAME, Frame};

use crate::figures::{self, Played};
use crate::survey::Stream;
use crate::{streams, wav};
use chart::Chart;

/// 48 MB of WAV, which makes about as large a page as browsers open readily.
const MAX_SAMPLES: u64 = 24_000_000;

pub struct Report {
    pub chart: Chart,
    wants_audio: bool,
    audio: Option<wav::Writer<File>>,
    /// How much of the call's start the page has room for.
    audio_room: Duration,
}

impl Report {
    pub fn new(wants_audio: bool) -> Self {
        Self {
            chart: Chart::default(),
            wants_audio,
            audio: None,
            audio_room: Duration::ZERO,
        }
    }

    pub fn start_audio(&mut self, format: AudioFormat, silent_frames: u64) -> io::Result<()> {
        if !self.wants_audio {
            return Ok(());
        }
        let seconds = MAX_SAMPLES / u64::from(format.rate() * format.channels());
        self.audio_room = Duration::from_secs(seconds);
        let silent_frames = silent_frames.min(seconds * 1000 / FRAME.as_millis() as u64);
        self.audio = Some(wav::Writer::new(
            tempfile::tempfile()?,
            format,
            silent_frames,
        )?);
        Ok(())
    }

    pub fn add_frame(&mut self, start: Duration, frame: &Frame) -> io::Result<()> {
        self.chart.add_frame(start, frame);
        match &mut self.audio {
            Some(audio) if start < self.audio_room => audio.write(frame.samples),
            _ => Ok(()),
        }
    }

    pub fn write(
        self,
        file: &File,
        name: &str,
        stream: &Stream,
        played: &Played,
    ) -> io::Result<()> {
        let mut out = BufWriter::new(file);
        let (mut chart, mut audio) = (Some(self.chart), self.audio);
        // The template is split before anything is filled in, so inserted text is never read as a field.
        let mut parts = include_str!("page.html").split("@@");
        while let Some(markup) = parts.next() {
            out.write_all(markup.as_bytes())?;
            let text = match parts.next() {
                Some("style") => include_str!("page.css").into(),
                Some("script") => include_str!("page.js").into(),
                Some("name") => escape(name),
                Some("stream") => escape(&describe(stream)),
                Some("summary") => definitions(figures::headlines(played)),
                Some("statistics") => definitions(figures::fields(played)),
                Some("audio-note") if self.audio_room.is_zero() => {
                    "This page holds no audio.".into()
                }
                Some("audio-note") if played.duration > self.audio_room => format!(
                    "This page holds only the first {} s of the audio.",
                    self.audio_room.as_secs()
                ),
                Some("chart") => {
                    chart.take().map_or(Ok(()), |it| it.write_json(&mut out))?;
                    continue;
                }
                Some("audio") => {
                    audio.take().map_or(Ok(()), |it| embed(it, &mut out))?;
                    continue;
                }
                _ => continue,
            };
            out.write_all(text.as_bytes())?;
        }
        out.flush()
    }
}

fn embed(audio: wav::Writer<File>, out: &mut impl Write) -> io::Result<()> {
    let mut file = audio.finish()?;
    file.rewind()?;
    out.write_all(br#" src="data:audio/wav;base64,"#)?;
    let mut encoder = EncoderWriter::new(out, &BASE64_STANDARD);
    io::copy(&mut file, &mut encoder)?;
    encoder.finish()?.write_all(b"\"")
}

fn describe(stream: &Stream) -> String {
    format!(
        "{} from {} to {}: {}",
        streams::title(stream),
        stream.flow.source,
        stream.flow.destination,
        streams::payloads(stream)
    )
}

fn definitions(entries: impl IntoIterator<Item = (&'static str, String)>) -> String {
    let entry = |(term, text): (&str, String)| {
        format!("<div><dt>{term}</dt><dd>{}</dd></div>\n", escape(&text))
    };
    entries.into_iter().map(entry).collect()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
