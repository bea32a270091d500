// SPDX-License-Identifier: MPL-2.0

//! `neteq-replay`: plays the RTP audio of a capture as `neteqsrc` would have played it live.

#![forbid(unsafe_code)]

mod call;
mod capture;
mod capture_file;
mod chart;
mod clock;
mod console;
mod direction;
mod merge;
mod options;
mod output_file;
mod output_format;
mod player;
mod recording;
mod report;
mod rtp;
mod scan;
mod sdp;
mod statistics;
mod streams;
mod wav;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use capture_file::CaptureFile;
use options::Options;
use output_file::{OutputFile, STANDARD_OUTPUT};
use player::Playlist;
use recording::Recording;
use scan::{GivenFormats, Scan, Stream};

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    let inputs = [Some(&options.capture), options.sdp.as_ref()].into_iter();
    let mut taken: Vec<PathBuf> = inputs
        .filter_map(|path| path?.canonicalize().ok())
        .collect();
    taken.extend(options.list.then(|| STANDARD_OUTPUT.into()));
    let mut create = |path: &Option<PathBuf>| {
        let output = path
            .as_ref()
            .map(|path| OutputFile::create(path, &mut taken));
        output.transpose()
    };
    let wav = create(&options.output)?;
    let stats = create(&options.stats)?;
    let page = create(&options.report)?;

    let capture =
        CaptureFile::open(&options.capture).with_context(|| cannot_read(&options.capture))?;
    let streams = find_streams(&capture, options)?;
    if options.list {
        match streams::list(&streams, io::stdout().lock()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
            result => result.context("cannot write the list")?,
        }
    }
    if wav.is_none() && stats.is_none() && page.is_none() {
        return Ok(());
    }

    let stream = streams::choose(&streams, options.stream, options.call)?;
    let playlist = Playlist {
        streams: if options.call {
            call::directions(&streams, stream)
        } else {
            vec![stream]
        },
        is_call: options.call,
        settings: options.tuning.settings(),
        wants_charts: page.is_some(),
    };
    let wav_file = wav.as_ref().map(OutputFile::file);
    let mut recording = Recording::new(wav_file, page.is_some() && options.report_audio);
    let mut played = player::play(&capture, &playlist, &mut recording)?;
    let excerpt = recording.finish()?;
    if let Some(stats) = &stats {
        let json = if options.call {
            statistics::call_json(&played)
        } else {
            statistics::json(&played[0])
        };
        let written = stats.file().write_all(json.as_bytes());
        written.context("cannot write the statistics")?;
    }
    if let Some(page) = &page {
        let name = options.capture.file_name().unwrap_or_default();
        let name = name.to_string_lossy();
        let written = report::write(page.file(), &name, &mut played, options.call, excerpt);
        written.context("cannot write the report")?;
    }
    OutputFile::commit_all([wav, stats, page].into_iter().flatten())?;
    for (played, side) in played.iter().zip(statistics::SIDES) {
        if options.call {
            let title = streams::title(played.stream);
            let from = played.stream.flow.source;
            console::say(format_args!("On the {side}: {title} from {from}"));
        }
        console::say(statistics::line(played));
    }
    Ok(())
}

/// At least one stream, or the reason why there is none.
fn find_streams(capture: &CaptureFile, options: &Options) -> Result<Vec<Stream>> {
    let read_sdp = |path| sdp::read_file(path).with_context(|| cannot_read(path));
    let sdp = options.sdp.as_deref().map(read_sdp).transpose()?;
    let given = GivenFormats::new(
        options.payload_types.iter().cloned().collect(),
        sdp.unwrap_or_default(),
    );

    let mut scan = Scan::default();
    let flaws = capture.read(Some("Reading"), |number, datagram| {
        scan.add(number, datagram, &given);
        anyhow::Ok(())
    });
    let flaws = flaws.with_context(|| cannot_read(&options.capture))?;
    if flaws.damaged_bytes > 0 {
        let count = flaws.damaged_bytes;
        console::warn(format_args!("the file is damaged: skipping {count} bytes"));
    }
    if flaws.is_cut_short {
        console::warn("the file is cut short in the middle of a packet: reading up to the cut");
    }

    let streams = scan.into_streams(&given, options.ssrc);
    ensure!(!streams.is_empty(), streams::why_none(&flaws, options.ssrc));
    Ok(streams)
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
