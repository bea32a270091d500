// SPDX-License-Identifier: MPL-2.0

//! The `--report` page: one file with the call's chart, audio and summary.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderWriter;

use crate::chart::Chart;
use crate::recording::Excerpt;
use crate::scan::Stream;
use crate::statistics::{self, Played, SIDES};
use crate::{streams, wav};

/// With `is_call`, each stream is headed by its channel.
pub fn write(
    file: &File,
    name: &str,
    played: &mut [Played],
    is_call: bool,
    mut excerpt: Option<Excerpt>,
) -> io::Result<()> {
    let charts = played.iter().filter_map(|played| played.chart.as_ref());
    let duration = charts.map(Chart::duration).max().unwrap_or_default();
    let audio_note = match &excerpt {
        None => "This page holds no audio.".into(),
        Some(excerpt) if excerpt.is_cut => format!(
            "This page holds only the first {} s of the audio.",
            excerpt.room.as_secs()
        ),
        Some(_) => String::new(),
    };
    let mut out = BufWriter::new(file);
    fill(include_str!("page.html"), &mut out, |field, out| {
        let text = match field {
            "style" => include_str!("page.css").into(),
            "script" => include_str!("page.js").into(),
            "name" => escape(name),
            "audio-note" => audio_note.clone(),
            "audio" => {
                return excerpt
                    .take()
                    .map_or(Ok(()), |excerpt| embed(excerpt.audio, out));
            }
            _ => {
                for (played, side) in played.iter_mut().zip(SIDES) {
                    if let Some(chart) = &mut played.chart {
                        chart.extend_to(duration);
                    }
                    write_stream(played, is_call.then_some(side), out)?;
                }
                return Ok(());
            }
        };
        out.write_all(text.as_bytes())
    })?;
    out.flush()
}

fn write_stream(played: &mut Played, side: Option<&str>, out: &mut impl Write) -> io::Result<()> {
    fill(include_str!("stream.html"), out, |field, out| {
        let text = match field {
            "side" => side.map_or(String::new(), |side| format!("<b>On the {side}:</b> ")),
            "stream" => escape(&describe(played.stream)),
            "summary" => definitions(statistics::headlines(played)),
            "statistics" => definitions(statistics::fields(played)),
            _ => {
                return played
                    .chart
                    .take()
                    .map_or(Ok(()), |chart| chart.write_json(out));
            }
        };
        out.write_all(text.as_bytes())
    })
}

/// The template is split before anything is filled in, so inserted text is never read as a field.
fn fill<W: Write>(
    template: &str,
    out: &mut W,
    mut write_field: impl FnMut(&str, &mut W) -> io::Result<()>,
) -> io::Result<()> {
    let mut parts = template.split("@@");
    while let Some(markup) = parts.next() {
        out.write_all(markup.as_bytes())?;
        parts
            .next()
            .map_or(Ok(()), |field| write_field(field, out))?;
    }
    Ok(())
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
