// SPDX-License-Identifier: MPL-2.0

//! Joins the engine to the input, the pacing and the output. It has two entry points:
//! [`Player::on_packet`] for the sink pad, and [`Player::poll`] for the source pad's task. Each
//! returns what its caller is to do next.
//!
//! It runs under the element's lock, and is told the time. The only elements that it calls are the
//! private decoders of `gst_codecs`, through the engine.

mod config;
mod sink;
mod source;

use gst::ClockTime;
use gst::glib;

pub use config::Config;
pub use sink::{CapsResult, EventResult, InputPacket, PacketResult};
pub use source::{PollResult, PushReport, PushResult, TaskTime};

use super::input::{Formats, Input};
use super::monitor::Monitor;
use super::notifications::Notification;
use super::output::Output;
use super::pacing::{Latency, NextFrame, Pacer};
use super::properties::Settings;
use super::{CAT, clock_time, millis};
use crate::engine::{Engine, Event, StatValue, Warning};

/// What the task does, as far as the latest poll shows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TaskState {
    Working,
    Pushing,
    /// The task waits for this running time.
    Waiting(ClockTime),
}

pub struct Player {
    /// The element's name, for the log.
    name: glib::GString,
    config: Config,
    engine: Engine,
    formats: Formats,
    input: Input,
    pacer: Pacer,
    output: Output,
    monitor: Monitor,
    task: TaskState,
    notifications: Vec<Notification>,
    skip_warned: Option<ClockTime>,
}

impl Player {
    pub fn new(name: glib::GString, settings: &Settings) -> Self {
        let mut player = Self {
            name,
            config: Config::default(),
            engine: Engine::new(settings.engine.clone()),
            formats: Formats::default(),
            input: Input::default(),
            pacer: Pacer::default(),
            output: Output::default(),
            monitor: Monitor::default(),
            task: TaskState::Working,
            notifications: Vec::new(),
            skip_warned: None,
        };
        player.configure(|config| config.settings = settings.clone());
        player
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn latency(&self) -> &Latency {
        &self.pacer.latency
    }

    /// Changes the settings, or what is known of the pipeline. Returns whether the task is affected.
    pub fn configure(&mut self, change: impl FnOnce(&mut Config)) -> bool {
        let host_latency = self.config.host.latency;
        change(&mut self.config);
        let config = &self.config;
        if config.host.latency != host_latency {
            let latency = config.host.latency.unwrap_or_default();
            gst::info!(
                CAT,
                id = &self.name,
                "The host's other streams wait {latency}"
            );
            self.notifications.push(Notification::LatencyChanged);
        }
        self.pacer.latency.inputs = config.latency_inputs();
        let settings = config.engine_settings(self.pacer.is_overloaded());
        let has_changed = *self.engine.settings() != settings;
        self.engine.set_settings(settings);
        has_changed || !self.notifications.is_empty()
    }

    pub fn stats(&self) -> gst::Structure {
        let mut stats = gst::Structure::new_empty("application/x-neteq-stats");
        stats.set("target-delay", millis(self.engine.target_delay()));
        stats.set("current-delay", millis(self.engine.current_delay()));
        stats.set("late-frames", self.pacer.late_frames());
        stats.set("skipped-frames", self.pacer.skipped_frames());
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

    /// Forgets the stream. Formats, settings and statistics are kept.
    pub fn reset(&mut self) {
        self.engine.flush();
        self.input.flush();
        self.pacer.stop();
        self.output.flush();
        self.monitor.restart();
        self.config.source = None;
        self.task = TaskState::Working;
    }

    /// Drops the audio that is waiting, and goes on with the same stream.
    pub fn drop_waiting_audio(&mut self) {
        self.engine.drop_waiting_audio();
        self.monitor.forget_audio();
        if self.output.has_buffer()
            && let Some(oldest) = self.output.oldest_unsent()
        {
            self.pacer.skip(oldest, ClockTime::ZERO);
            self.output.break_off();
        }
    }

    /// The running time at which to make the next frame.
    fn render_time(&self, now: ClockTime) -> Option<ClockTime> {
        let next_frame = self.pacer.next_frame()?;
        let frame = NextFrame {
            is_ready: self.engine.is_ready(next_frame.into()),
            target_delay: clock_time(self.engine.target_delay()),
            frames_left: self.frames_left(),
            input_until: self.input.throttle.packets_expected_until(next_frame, now),
        };
        self.pacer.render_time(now, &frame)
    }

    /// The running time of the next NACK.
    fn nack_time(&self) -> Option<ClockTime> {
        Some(clock_time(self.engine.poll_timeout()?).saturating_add(self.latency().lag()))
    }

    /// Makes one frame. Returns `None` if there is no format yet, or no memory.
    fn render(&mut self) -> Option<()> {
        let time = self.pacer.next_frame()?;
        if self.pacer.played().is_zero() {
            self.engine.skip_frames();
        }
        let frame = self.engine.pull(time.into())?;
        self.pacer.advance();
        gst::log!(
            CAT,
            id = &self.name,
            "Frame at {time}: {:?}, delay {:.1?} for a target of {:.1?}, {:.1?} buffered{}",
            frame.operation,
            frame.delay,
            frame.target_delay,
            frame.buffered,
            frame
                .recovery
                .map_or(String::new(), |source| format!(", recovered by {source:?}")),
        );
        self.output
            .write(&frame, time, self.config.max_frames_per_buffer())?;

        let settings = &self.config.settings.output;
        let messages = self.monitor.on_frame(&frame, time, settings);
        self.notifications.extend(messages.into_iter().flatten());
        if self.monitor.are_stats_due(time, settings) {
            self.notifications.push(Notification::Stats(self.stats()));
        }
        Some(())
    }

    /// Collects what the engine has to say at the running time `now`.
    fn poll_engine(&mut self, now: ClockTime) {
        let now = now.saturating_sub(self.latency().lag());
        while let Some(nack) = self.engine.poll_nack(now.into()) {
            self.notifications.push(Notification::Nack { nack, now });
        }
        while let Some(event) = self.engine.poll_event() {
            self.notifications.push(match event {
                Event::Warning(Warning::Overflow) => {
                    Notification::Overflow(self.config.overflow_cause(self.engine.is_flooded()))
                }
                _ => Notification::Event(event),
            });
        }
    }

    /// The frames that must be made before the next buffer can go out.
    fn frames_left(&self) -> u32 {
        match self.output.frames_left() {
            Some(left) if !self.config.joins_frames() => left,
            _ => self.config.settings.output.frames_per_buffer,
        }
    }

    /// The time of the oldest audio that downstream has not had, unless input waits for the output.
    fn backlog_start(&self) -> Option<ClockTime> {
        if self.input.throttle.paces_input() {
            return None;
        }
        self.output.oldest_unsent().or(self.pacer.next_frame())
    }

    fn max_backlog(&self) -> ClockTime {
        clock_time(self.engine.settings().max_backlog)
    }
}
