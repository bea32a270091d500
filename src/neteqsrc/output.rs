// SPDX-License-Identifier: MPL-2.0

//! The source pad, and its task that pushes a buffer at each tick of the clock.

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError, glib};

use super::CAT;
use super::imp::{NetEqSrc, RunningClock};
use super::negotiation::OutputFormat;
use super::properties::OutputSettings;
use super::state::State;

enum Work {
    /// Make a buffer once the wait has ended.
    Play(RunningClock, gst::SingleShotClockId),
    Finish(gst::Event),
}

impl NetEqSrc {
    /// Starts a new stream.
    pub(super) fn start_task(&self) -> Result<(), glib::BoolError> {
        let mut state = self.state();
        state.clear_stream();
        state.flow = Ok(gst::FlowSuccess::Ok);
        self.wake_task(&mut state);
        drop(state);

        let imp = self.downgrade();
        self.srcpad.start_task(move || {
            if let Some(imp) = imp.upgrade()
                && let Err(error) = imp.play_next()
            {
                imp.give_up(error);
            }
        })
    }

    /// Makes the task look at the state again.
    pub(super) fn wake_task(&self, state: &mut State) {
        if let Some(wait) = state.clock_wait.take() {
            wait.unschedule();
        }
        self.ready.notify_one();
    }

    pub(super) fn interrupt_task(&self) {
        let mut state = self.state();
        state.flow = Err(FlowError::Flushing);
        self.wake_task(&mut state);
    }

    /// Called by the task itself, under the lock, so that it cannot undo a later restart.
    fn pause_task(&self, state: &mut State, reason: FlowError) {
        gst::debug!(CAT, imp = self, "Pausing the task: {reason}");
        if state.check_running().is_ok() {
            state.flow = Err(reason);
        }
        let _ = self.srcpad.pause_task();
    }

    fn give_up(&self, error: FlowError) {
        let mut state = self.state();
        self.pause_task(&mut state, error);
        let eos = state.stream.eos.clone();
        drop(state);

        // If upstream has not ended yet, it gets the error for its next packet and ends then.
        if let Some(eos) = eos.filter(|_| error != FlowError::Flushing) {
            self.srcpad.push_event(eos);
        }
    }

    fn play_next(&self) -> Result<(), FlowError> {
        let settings = self.settings().output;
        let (clock, wait) = match self.wait_for_work(&settings)? {
            Work::Play(clock, wait) => (clock, wait),
            Work::Finish(eos) => {
                self.push_pending_events(false);
                self.srcpad.push_event(eos);
                return Ok(());
            }
        };
        if wait.wait().0 == Err(gst::ClockError::Unscheduled) {
            return Ok(());
        }
        self.push_pending_events(self.negotiate()?);

        let mut notices = Vec::new();
        let mut state = self.state();
        state.check_running()?;
        let buffer = self.render(&mut state, &settings, &mut notices);
        drop(state);
        self.send_notices(notices);
        match buffer {
            Some(buffer) => self.push(buffer, &clock, &settings),
            None => Ok(()),
        }
    }

    fn wait_for_work(&self, settings: &OutputSettings) -> Result<Work, FlowError> {
        let mut state = self.state();
        loop {
            state.check_running()?;
            if let Some(eos) = state.finished() {
                self.pause_task(&mut state, FlowError::Eos);
                return Ok(Work::Finish(eos));
            }
            if state.playing
                && let Some(clock) = self.running_clock()
                && let Some(time) = self.next_tick(&mut state, clock.now(), settings)
            {
                let wait = clock.new_wait(time);
                state.clock_wait = Some(wait.clone());
                return Ok(Work::Play(clock, wait));
            }
            state = self.ready.wait(state).unwrap();
        }
    }

    /// Chooses a format if there is none yet, or if downstream no longer takes the old one.
    /// Returns whether it has.
    fn negotiate(&self) -> Result<bool, FlowError> {
        let asked = self.srcpad.check_reconfigure();
        let state = self.state();
        let Some(native) = state.engine.output_format() else {
            return Ok(false);
        };
        if state.output.is_some() && !asked {
            return Ok(false);
        }
        let current = state.output.clone();
        drop(state);

        let downstream = self.srcpad.peer_query_caps(None);
        if current.is_some_and(|current| downstream.can_intersect(&current.caps)) {
            return Ok(false);
        }
        let Some(format) = OutputFormat::choose(native, &downstream) else {
            gst::element_imp_error!(
                self,
                gst::CoreError::Negotiation,
                ("Downstream takes none of the output formats: add audioconvert ! audioresample"),
                ["Downstream takes {downstream}"]
            );
            return Err(FlowError::NotNegotiated);
        };
        gst::info!(CAT, imp = self, "Playing {}", format.caps);

        let mut state = self.state();
        state.engine.set_output_format(format.audio);
        state.output = Some(format);
        if let Some(schedule) = &mut state.stream.schedule {
            schedule.restart_count();
        }
        Ok(true)
    }

    fn push_pending_events(&self, new_format: bool) {
        let mut state = self.state();
        let announced = std::mem::replace(&mut state.stream.announced, true);
        let output = state.output.as_ref().filter(|_| new_format || !announced);
        let caps = output.map(|output| output.caps.clone());
        let queued = std::mem::take(&mut state.stream.events);
        drop(state);

        if !announced {
            self.srcpad.push_event(self.stream_start());
        }
        if let Some(caps) = caps {
            self.srcpad.push_event(gst::event::Caps::new(&caps));
        }
        if !announced {
            self.srcpad.push_event(self.segment());
        }
        for event in queued {
            self.srcpad.push_event(event);
        }
    }

    fn stream_start(&self) -> gst::Event {
        let upstream = self.sinkpad.sticky_event::<gst::event::StreamStart>(0);
        let group = upstream.and_then(|event| event.group_id());
        gst::event::StreamStart::builder(&self.srcpad.create_stream_id(&*self.obj(), None))
            .group_id(group.unwrap_or_else(gst::GroupId::next))
            .build()
    }

    /// Timestamps are running time, whatever upstream's segment is.
    fn segment(&self) -> gst::Event {
        let upstream = self.sinkpad.sticky_event::<gst::event::Segment>(0);
        gst::event::Segment::builder(&gst::FormattedSegment::<ClockTime>::new())
            .seqnum_if_some(upstream.map(|event| event.seqnum()))
            .build()
    }

    fn push(
        &self,
        buffer: gst::Buffer,
        clock: &RunningClock,
        settings: &OutputSettings,
    ) -> Result<(), FlowError> {
        let start = clock.now();
        let pts = buffer.pts().unwrap_or(start);
        let flow = match self.srcpad.push(buffer) {
            Err(FlowError::NotNegotiated) if self.srcpad.needs_reconfigure() => return Ok(()),
            Err(FlowError::NotNegotiated) => {
                gst::element_imp_error!(
                    self,
                    gst::CoreError::Negotiation,
                    ("Downstream refused the output format: add audioconvert ! audioresample")
                );
                return Err(FlowError::NotNegotiated);
            }
            flow => flow,
        };
        let end = clock.now();

        let mut state = self.state();
        state.check_running()?;
        state.flow = flow;
        state.check_running()?;
        let is_late = state.latency.is_late(pts, start, settings);
        let latency_changed = state.latency.count_push(is_late, start..end, settings);
        let load_changed = state.overload.count(settings.frames_per_buffer, is_late);
        let (latency, overloaded) = (state.latency.reported(settings), state.overload.is_on());
        drop(state);

        if load_changed {
            let news = if overloaded { "begins" } else { "ends" };
            gst::warning!(CAT, imp = self, "Overload {news}");
            self.tune_engine();
        }
        if latency_changed {
            gst::info!(CAT, imp = self, "The output latency is now {latency}");
            self.post_latency_change();
        }
        Ok(())
    }

    /// Asks upstream for its latency, which is then part of ours.
    pub(super) fn query_upstream_latency(&self) -> ClockTime {
        let mut query = gst::query::Latency::new();
        let latency = match self.sinkpad.peer_query(&mut query).then(|| query.result()) {
            Some((true, min, _)) => min,
            _ => ClockTime::ZERO,
        };
        self.state().latency.upstream = Some(latency);
        latency
    }

    pub(super) fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        let gst::QueryViewMut::Latency(query) = query.view_mut() else {
            return gst::Pad::query_default(&self.srcpad, Some(&*self.obj()), query);
        };
        self.query_upstream_latency();
        let settings = self.settings().output;
        let latency = self.state().latency.reported(&settings);
        gst::debug!(CAT, imp = self, "Reporting a latency of {latency}");
        query.set(true, latency, ClockTime::NONE);
        true
    }

    pub(super) fn src_event(&self, event: gst::Event) -> bool {
        match event.view() {
            // The pad has noted it, and upstream's caps do not depend on ours.
            gst::EventView::Reconfigure(_) => return true,
            gst::EventView::Latency(event) => self.state().latency.pipeline = event.latency(),
            _ => {}
        }
        gst::Pad::event_default(&self.srcpad, Some(&*self.obj()), event)
    }
}
