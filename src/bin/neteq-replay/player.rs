// SPDX-License-Identifier: MPL-2.0

//! The second pass over a capture: runs the engines on a simulated clock.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::Result;
use gstneteq::engine::{AudioFormat, FRAME, Settings};

use crate::capture::Datagram;
use crate::capture_file::CaptureFile;
use crate::chart::Chart;
use crate::clock::{Clock, MAX_PAUSE};
use crate::console::{self, Progress};
use crate::direction::Direction;
use crate::merge::{HeldDatagram, Merge};
use crate::output_format::highest_format;
use crate::recording::Recording;
use crate::scan::Stream;
use crate::statistics::Played;

const FRAMES_PER_PROGRESS_UPDATE: u64 = 256;

/// The streams to play, and how.
pub struct Playlist<'a> {
    pub streams: Vec<&'a Stream>,
    /// Each stream is one channel of a stereo pair.
    pub is_call: bool,
    pub settings: Settings,
    pub wants_charts: bool,
}

pub fn play<'a>(
    capture: &CaptureFile,
    playlist: &Playlist<'a>,
    recording: &mut Recording<'_>,
) -> Result<Vec<Played<'a>>> {
    let mut highest = Vec::new();
    for stream in &playlist.streams {
        if playlist.is_call || stream.codec_types().count() > 1 {
            highest.extend(highest_format(capture, stream, &playlist.settings)?);
        }
    }
    let highest = highest.into_iter().max_by_key(AudioFormat::rate);
    let mut player = Replayer::new(playlist, highest, recording)?;
    if playlist.streams.len() > 1 {
        play_merged(capture, &playlist.streams, &mut player)?;
    } else {
        capture.read(None, |number, datagram| player.take(0, number, datagram))?;
    }
    if let Some(leaps @ 1..) = player.clock.as_ref().map(Clock::leaps) {
        console::warn(format_args!(
            "skipped {leaps} leap(s) of the capture's time, back or over {} minutes ahead",
            MAX_PAUSE.as_secs() / 60
        ));
    }
    player.finish()
}

fn play_merged(capture: &CaptureFile, streams: &[&Stream], player: &mut Replayer) -> Result<()> {
    let mut merge = Merge::default();
    let mut play = |held: HeldDatagram| player.take(held.direction, held.number, &held.datagram());
    capture.read(None, |number, datagram| {
        for (direction, stream) in streams.iter().enumerate() {
            if !stream.covers(number, datagram) {
                continue;
            }
            if merge.is_set_back(direction, datagram.time) {
                std::iter::from_fn(|| merge.pop()).try_for_each(&mut play)?;
            }
            merge.push(direction, number, datagram);
        }
        std::iter::from_fn(|| merge.pop_due()).try_for_each(&mut play)
    })?;
    std::iter::from_fn(|| merge.pop()).try_for_each(play)
}

struct Replayer<'a, 'r, 'f> {
    directions: Vec<Direction<'a>>,
    /// `None` until the first packet.
    clock: Option<Clock>,
    pair: Option<StereoPair>,
    recording: &'r mut Recording<'f>,
    /// The start of the next frame, and its number.
    now: Duration,
    frames: u64,
    progress: Progress,
}

impl<'a, 'r, 'f> Replayer<'a, 'r, 'f> {
    fn new(
        playlist: &Playlist<'a>,
        highest: Option<AudioFormat>,
        recording: &'r mut Recording<'f>,
    ) -> Result<Self> {
        let rate = highest.map_or(*AudioFormat::RATES.start(), |format| format.rate());
        let call_rate = playlist.is_call.then_some(rate);
        let format = |channels| call_rate.map(|rate| AudioFormat::new(rate, channels));
        let mono = format(1).transpose()?;
        let stereo = format(2).transpose()?;
        let start = |stream| {
            let chart = playlist.wants_charts.then(Chart::default);
            Direction::new(stream, playlist.settings.clone(), mono.or(highest), chart)
        };
        let longest = playlist.streams.iter().map(|stream| stream.duration).max();
        let longest = longest.unwrap_or_default();
        recording.expect(longest);
        if let Some(format) = stereo {
            recording.start(format, 0)?;
        }
        Ok(Self {
            directions: playlist.streams.iter().copied().map(start).collect(),
            clock: None,
            pair: call_rate.map(StereoPair::new),
            recording,
            now: Duration::ZERO,
            frames: 0,
            progress: Progress::new("Playing", longest.as_secs()),
        })
    }

    /// Shows the capture's datagram `number` to a direction.
    fn take(&mut self, index: usize, number: u64, datagram: &Datagram) -> Result<()> {
        if self.directions[index].takes(number, datagram) {
            let clock = self
                .clock
                .get_or_insert_with(|| Clock::starting_at(datagram.time));
            let arrival = clock.advance(datagram.time);
            self.receive(index, datagram.payload, arrival)?;
        }
        if number == self.directions[index].stream.last_datagram() {
            self.directions[index].end();
        }
        Ok(())
    }

    fn receive(&mut self, index: usize, packet: &[u8], arrival: Duration) -> Result<()> {
        while self.now < arrival {
            self.play_frame()?;
        }
        let direction = &mut self.directions[index];
        direction.receive(packet, arrival);
        direction.poll(arrival);
        match direction.format() {
            Some(format) if self.pair.is_none() => self.recording.start(format, self.frames),
            _ => Ok(()),
        }
    }

    fn play_frame(&mut self) -> Result<()> {
        self.frames += 1;
        for (index, direction) in self.directions.iter_mut().enumerate() {
            if direction.is_playing() {
                direction.play_frame(self.now, |frame| match &mut self.pair {
                    Some(pair) => {
                        pair.channels[index].extend(frame.samples);
                        Ok(())
                    }
                    None => self.recording.write(self.now, frame.samples),
                })?;
            }
        }
        if let Some(pair) = &mut self.pair {
            self.recording.write(self.now, pair.take(self.frames))?;
        }
        self.now += FRAME;
        if self.frames.is_multiple_of(FRAMES_PER_PROGRESS_UPDATE) {
            self.progress.update(self.now.as_secs());
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Vec<Played<'a>>> {
        self.directions.iter_mut().for_each(Direction::end);
        while self.directions.iter().any(Direction::is_playing) {
            self.play_frame()?;
        }
        self.directions.into_iter().map(Direction::finish).collect()
    }
}

/// Interleaves two channels that start and end at their own times.
struct StereoPair {
    rate: u64,
    channels: [VecDeque<f32>; 2],
    taken: u64,
    samples: Vec<f32>,
}

impl StereoPair {
    fn new(rate: u32) -> Self {
        Self {
            rate: rate.into(),
            channels: Default::default(),
            taken: 0,
            samples: Vec::new(),
        }
    }

    /// The samples up to the end of so many frames, with silence where a channel has none.
    fn take(&mut self, frames: u64) -> &[f32] {
        // Frames at 22,050 Hz differ by a sample, and not in step, so one is kept in hand.
        let end =
            (frames * self.rate / 100).saturating_sub(u64::from(!self.rate.is_multiple_of(100)));
        self.samples.clear();
        for _ in std::mem::replace(&mut self.taken, end)..end {
            let pair = self.channels.each_mut().map(VecDeque::pop_front);
            self.samples.extend(pair.map(Option::unwrap_or_default));
        }
        &self.samples
    }
}
