// SPDX-License-Identifier: MPL-2.0

//! The second pass over a capture: runs the engine on a simulated clock.

use std::fs::File;
use std::io::{self, Seek};
use std::time::Duration;

use anyhow::{Context, Result};
use gstneteq::engine::{AudioFormat, Engine, Event, FRAME, Origin, Settings, Warning};

use crate::capture_file::CaptureFile;
use crate::clock::{Clock, MAX_PAUSE};
use crate::console::{self, Progress};
use crate::figures::Played;
use crate::report::Report;
use crate::survey::Stream;
use crate::wav;

/// More keys than anyone presses, so that a flood of them cannot fill the memory.
const MAX_KEYS: usize = 100_000;
const FRAMES_PER_PROGRESS_UPDATE: u64 = 256;
/// Among this many packets the first ones may prove stale, and to be of the wrong format.
const OPENING_PACKETS: u64 = 8;
const CANNOT_WRITE: &str = "cannot write the audio";

pub fn play(
    capture: &CaptureFile,
    stream: &Stream,
    settings: Settings,
    wav_file: Option<&File>,
    report: Option<&mut Report>,
) -> Result<Played> {
    let mut player = Player::new(stream, settings, wav_file, report);
    let mut clock = None;
    capture.read(None, |number, datagram| {
        if stream.includes(number, datagram) && !datagram.is_cut {
            let clock = clock.get_or_insert_with(|| Clock::starting_at(datagram.time));
            player.receive(datagram.payload, clock.advance(datagram.time))?;
        }
        Ok(())
    })?;
    if let Some(leaps @ 1..) = clock.map(|clock| clock.leaps()) {
        console::warn(format_args!(
            "skipped {leaps} leap(s) of the capture's time, back or over {} minutes ahead",
            MAX_PAUSE.as_secs() / 60
        ));
    }
    player.finish()
}

struct Player<'a> {
    stream: &'a Stream,
    engine: Engine,
    /// The start of the next frame, and its number.
    now: Duration,
    frames: u64,
    packets: u64,
    /// Known from the first playable packet on.
    format: Option<AudioFormat>,
    wav_file: Option<&'a File>,
    wav: Option<wav::Writer<&'a File>>,
    report: Option<&'a mut Report>,
    keys: String,
    progress: Progress,
}

impl<'a> Player<'a> {
    fn new(
        stream: &'a Stream,
        settings: Settings,
        wav_file: Option<&'a File>,
        report: Option<&'a mut Report>,
    ) -> Self {
        let mut engine = Engine::new(settings);
        for (payload_type, format) in stream.formats_to_play() {
            engine.map_payload(payload_type, format);
        }
        if !stream.has_codec() {
            engine.set_output_format(AudioFormat::new(8000, 1).expect("a supported format"));
        }
        Self {
            stream,
            engine,
            now: Duration::ZERO,
            frames: 0,
            packets: 0,
            format: None,
            wav_file,
            wav: None,
            report,
            keys: String::new(),
            progress: Progress::new("Playing", stream.duration.as_secs()),
        }
    }

    fn receive(&mut self, packet: &[u8], arrival: Duration) -> Result<()> {
        while self.now < arrival {
            self.play_frame()?;
        }
        let insertion = self.engine.insert(packet, arrival, Origin::Original);
        self.poll(arrival);
        if let Some(report) = &mut self.report
            && let Some(header) = self.stream.header(packet)
        {
            let lost = self.engine.stats().packets_lost;
            report
                .chart
                .add_packet(arrival, header.sequence, insertion, lost);
        }
        self.packets += 1;
        if self.packets <= OPENING_PACKETS
            && let Some(format) = self.engine.native_format()
        {
            self.engine.set_output_format(format);
        }
        if let Some(format) = self.engine.output_format()
            && self.format != Some(format)
        {
            self.start_audio(format).context(CANNOT_WRITE)?;
        }
        Ok(())
    }

    /// Frames before the format was known become silence, so that sample 0 is the first arrival.
    fn start_audio(&mut self, format: AudioFormat) -> io::Result<()> {
        self.format = Some(format);
        if let Some(mut file) = self.wav_file {
            file.set_len(0)?;
            file.rewind()?;
            wav::check_duration(format, self.stream.duration.as_secs())?;
            self.wav = Some(wav::Writer::new(file, format, self.frames)?);
        }
        if let Some(report) = &mut self.report {
            report.start_audio(format, self.frames)?;
        }
        Ok(())
    }

    fn play_frame(&mut self) -> Result<()> {
        if let Some(frame) = self.engine.pull(self.now) {
            if let Some(wav) = &mut self.wav {
                wav.write(frame.samples).context(CANNOT_WRITE)?;
            }
            if let Some(report) = &mut self.report {
                report.add_frame(self.now, &frame).context(CANNOT_WRITE)?;
            }
        }
        if let Some((report, format)) = self.report.as_mut().zip(self.format) {
            let samples = self.engine.stats().concealed_samples;
            let concealed = Duration::from_secs(samples) / format.rate();
            report.chart.set_concealed(concealed);
        }
        self.poll(self.now);
        self.now += FRAME;
        self.frames += 1;
        if self.frames.is_multiple_of(FRAMES_PER_PROGRESS_UPDATE) {
            self.progress.update(self.now.as_secs());
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration) {
        // Requests go nowhere, but polling makes the engine count them and wait for answers.
        while self.engine.poll_nack(now).is_some() {}
        while let Some(event) = self.engine.poll_event() {
            match event {
                Event::Dtmf { number, .. } if self.keys.len() < MAX_KEYS => {
                    let key = b"0123456789*#ABCD".get(usize::from(number));
                    self.keys.extend(key.map(|&key| char::from(key)));
                }
                // Already reported when the stream was chosen.
                Event::Warning(Warning::UnknownPayloadType(number))
                    if self.stream.contents.contains_key(&number) => {}
                Event::Warning(Warning::UnknownPayloadType(number)) => console::warn(format_args!(
                    "skipping payload type {number}: name it with --pt {number}=CODEC/RATE"
                )),
                Event::Warning(warning) => console::warn(warning),
                _ => {}
            }
        }
    }

    fn finish(mut self) -> Result<Played> {
        let format = self
            .format
            .context("the stream has no packet that can be played")?;
        self.engine.end_stream();
        while !self.engine.is_drained() {
            self.play_frame()?;
        }
        if let Some(wav) = self.wav {
            wav.finish().context(CANNOT_WRITE)?;
        }
        Ok(Played {
            stats: self.engine.stats(),
            keys: self.keys,
            format,
            duration: self.now,
        })
    }
}
