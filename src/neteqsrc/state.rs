// SPDX-License-Identifier: MPL-2.0

//! What the two pads share, from READY to READY.

use std::collections::VecDeque;

use gst::ClockTime;

use super::backpressure::{Pace, WarningLimit};
use super::latency::Latency;
use super::negotiation::OutputFormat;
use super::notices::Notice;
use super::overload::Overload;
use super::properties::{OutputSettings, Settings};
use super::reference_time::ReferenceTimes;
use super::render::PartialBuffer;
use super::schedule::Schedule;
use super::stalls::Stalls;
use super::stream_time::StreamTime;
use super::task::Activity;
use super::throttle::{Source, Throttle};
use super::wakeup::Wakeup;
use super::{clock_time, millis};
use crate::engine::{self, AudioFormat, Concealment, Engine, PayloadFormat, StatValue};

pub struct State {
    pub engine: Engine,
    /// The engine's settings as the properties give them.
    tuning: engine::Settings,
    pub settings: OutputSettings,
    /// The delay that the host asks for, since the sender's video is that much behind its audio.
    pub sync_offset: ClockTime,
    pub playing: bool,
    pub has_played: bool,
    /// What the sink pad returns: downstream's latest answer, or why the task has stopped.
    pub flow: Result<gst::FlowSuccess, gst::FlowError>,
    pub activity: Activity,
    /// The running time when the task last looked. It stands in for the clock while paused.
    pub last_tick: ClockTime,
    pub clock_changed: bool,
    pub latency: Latency,
    pub overload: Overload,
    pub skipped_frames: u64,
    pub skip_warnings: WarningLimit,
    pub notices: Vec<Notice>,
    /// Whether caps or `pt-map` have said what the packets hold.
    pub described: bool,
    /// The payload types that the host has been asked for, a bit each.
    pub asked_types: u128,
    pub has_warned_of_buffer: bool,
    pub pt_map: Vec<(u8, PayloadFormat)>,
    /// A format from caps without a payload type, until a packet shows which it is.
    pub unnumbered_format: Option<PayloadFormat>,
    pub output: Option<OutputFormat>,
    /// The stream's own format when `output` was last considered.
    pub considered_format: Option<AudioFormat>,
    /// The format to go back to, until downstream has taken a buffer in the new one.
    pub fallback_output: Option<OutputFormat>,
    pub stream_time: StreamTime,
    pub stream: Stream,
}

/// The part that a flush clears.
#[derive(Default)]
pub struct Stream {
    /// `None` until the first packet.
    pub source: Option<Source>,
    pub throttle: Throttle,
    pub stalls: Stalls,
    /// When to ask the host about its other streams; `None` without a host.
    pub next_host_poll: Option<ClockTime>,
    /// The jitter buffer upstream is about to be bypassed.
    pub ignores_upstream_latency: bool,
    pub last_nack: Option<ClockTime>,
    pub wakeup: Wakeup,
    /// `None` until there is a packet to play.
    pub schedule: Option<Schedule>,
    pub partial: Option<PartialBuffer>,
    /// Buffers on their way out. There is more than one only while downstream blocks.
    pub queue: VecDeque<gst::Buffer>,
    pub pace: Pace,
    /// Whether downstream has our stream-start, and whether it lacks the latest caps or segment.
    pub announced: bool,
    pub new_caps: bool,
    pub new_segment: bool,
    /// Upstream's serialized events, to go out ahead of the next buffer.
    pub events: VecDeque<gst::Event>,
    /// Upstream's EOS, to go out once the engine has drained.
    pub eos: Option<gst::Event>,
    pub reference_times: ReferenceTimes,
    pub stats_posted: Option<ClockTime>,
}

impl Stream {
    pub fn restart_output_at(&mut self, time: ClockTime) {
        self.schedule = Some(Schedule::starting_at(time));
        self.partial = None;
        self.queue.clear();
    }

    pub fn drop_unsent_output(&mut self) {
        let has_unsent = self.partial.is_some() || !self.queue.is_empty();
        if let Some(schedule) = self.schedule.as_ref().filter(|_| has_unsent) {
            self.restart_output_at(schedule.next_frame());
        }
    }
}

impl State {
    pub fn new(settings: &Settings) -> Self {
        Self {
            engine: Engine::new(settings.engine.clone()),
            tuning: settings.engine.clone(),
            settings: settings.output,
            sync_offset: ClockTime::ZERO,
            playing: false,
            has_played: false,
            flow: Err(gst::FlowError::Flushing),
            activity: Activity::default(),
            last_tick: ClockTime::ZERO,
            clock_changed: false,
            latency: Latency::default(),
            overload: Overload::default(),
            skipped_frames: 0,
            skip_warnings: WarningLimit::default(),
            notices: Vec::new(),
            described: false,
            asked_types: 0,
            has_warned_of_buffer: false,
            pt_map: Vec::new(),
            unnumbered_format: None,
            output: None,
            considered_format: None,
            fallback_output: None,
            stream_time: StreamTime::default(),
            stream: Stream::default(),
        }
    }

    pub fn set_settings(&mut self, settings: &Settings) {
        self.tuning = settings.engine.clone();
        self.settings = settings.output;
        self.tune_engine();
    }

    /// Gives the engine its settings, as overload and lip-sync modify them.
    pub fn tune_engine(&mut self) {
        let mut tuning = self.tuning.clone();
        if self.overload.is_on() {
            tuning.concealment = Concealment::Classic;
        }
        tuning.min_delay = tuning.min_delay.max(self.sync_offset.into());
        tuning.headroom = self.latency.headroom.into();
        self.engine.set_settings(tuning);
    }

    /// An unlinked source pad does not stop the task: it may be linked again.
    pub fn check_running(&self) -> Result<(), gst::FlowError> {
        match self.flow {
            Ok(_) | Err(gst::FlowError::NotLinked) => Ok(()),
            Err(error) => Err(error),
        }
    }

    pub fn clear_stream(&mut self) {
        self.engine.flush();
        self.stream_time.restart();
        self.stream = Stream::default();
    }

    /// Upstream's EOS, once nothing is left to play.
    pub fn finished(&self) -> Option<gst::Event> {
        let stream = &self.stream;
        let is_sent = stream.partial.is_none() && stream.queue.is_empty();
        let drained = |_: &&_| stream.schedule.is_none() || (is_sent && self.engine.is_drained());
        stream.eos.as_ref().filter(drained).cloned()
    }

    pub fn stats_are_due(&mut self, now: ClockTime) -> bool {
        let interval = clock_time(self.settings.stats_interval);
        let posted = self.stream.stats_posted.get_or_insert(now);
        let due = !interval.is_zero() && now >= *posted + interval;
        if due {
            *posted = now;
        }
        due
    }

    pub fn stats(&self) -> gst::Structure {
        let mut stats = gst::Structure::new_empty("application/x-neteq-stats");
        stats.set("target-delay", millis(self.engine.target_delay()));
        stats.set("current-delay", millis(self.engine.current_delay()));
        stats.set("late-frames", self.latency.late_frames);
        stats.set("skipped-frames", self.skipped_frames);
        for (name, value) in self.engine.stats().fields() {
            match value {
                StatValue::Count(count) => stats.set(name, count),
                StatValue::Signed(count) => stats.set(name, count),
                StatValue::Real(value) => stats.set(name, value),
                _ => {}
            }
        }
        stats
    }
}
