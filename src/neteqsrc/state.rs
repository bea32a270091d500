// SPDX-License-Identifier: MPL-2.0

//! What the two pads share, from READY to READY.

use std::collections::VecDeque;

use gst::ClockTime;

use super::latency::Latency;
use super::millis;
use super::negotiation::OutputFormat;
use super::overload::Overload;
use super::reference_time::ReferenceTimes;
use super::schedule::Schedule;
use crate::engine::{self, Engine, PayloadFormat, StatValue};

pub struct State {
    pub engine: Engine,
    pub playing: bool,
    /// What the sink pad returns: downstream's latest answer, or why the task has stopped.
    pub flow: Result<gst::FlowSuccess, gst::FlowError>,
    /// The running time at the latest tick. It stands in for the clock while paused.
    pub last_tick: ClockTime,
    pub clock_wait: Option<gst::SingleShotClockId>,
    pub latency: Latency,
    pub overload: Overload,
    /// Whether caps or `pt-map` have said what the packets hold.
    pub described: bool,
    pub pt_map: Vec<(u8, PayloadFormat)>,
    /// A format from caps without a payload type, until a packet shows which it is.
    pub unnumbered_format: Option<PayloadFormat>,
    pub output: Option<OutputFormat>,
    pub stream: Stream,
}

/// The part that a flush clears.
#[derive(Default)]
pub struct Stream {
    pub segment: Option<gst::FormattedSegment<ClockTime>>,
    /// `None` until there is a packet to play.
    pub schedule: Option<Schedule>,
    /// Whether downstream has our stream-start and segment.
    pub announced: bool,
    /// Upstream's serialized events, to go out ahead of the next buffer.
    pub events: VecDeque<gst::Event>,
    /// Upstream's EOS, to go out once the engine has drained.
    pub eos: Option<gst::Event>,
    pub reference_times: ReferenceTimes,
    pub stats_posted: Option<ClockTime>,
}

impl State {
    pub fn new(settings: engine::Settings) -> Self {
        Self {
            engine: Engine::new(settings),
            playing: false,
            flow: Err(gst::FlowError::Flushing),
            last_tick: ClockTime::ZERO,
            clock_wait: None,
            latency: Latency::default(),
            overload: Overload::default(),
            described: false,
            pt_map: Vec::new(),
            unnumbered_format: None,
            output: None,
            stream: Stream::default(),
        }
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
        self.stream = Stream::default();
    }

    /// Upstream's EOS, once nothing is left to play.
    pub fn finished(&self) -> Option<gst::Event> {
        let drained = |_: &&gst::Event| self.stream.schedule.is_none() || self.engine.is_drained();
        self.stream.eos.as_ref().filter(drained).cloned()
    }

    pub fn stats_are_due(&mut self, now: ClockTime, interval: ClockTime) -> bool {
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
        for (name, value) in self.engine.stats().fields() {
            match value {
                StatValue::Count(count) => stats.set(name, count),
                StatValue::Signed(count) => stats.set(name, count),
                StatValue::Real(value) => stats.set(name, value),
            }
        }
        stats
    }
}
