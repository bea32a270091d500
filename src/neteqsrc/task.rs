// SPDX-License-Identifier: MPL-2.0

//! The source pad's task. It wakes for a packet that lets it work ahead, or for a deadline.

use std::sync::MutexGuard;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError, glib};

use super::CAT;
use super::backpressure::SkipCause;
use super::imp::{NetEqSrc, RunningClock};
use super::stalls::Stalls;
use super::state::State;
use crate::topology;

/// A running time that falls by more than this has been reset.
const MAX_CLOCK_SETBACK: ClockTime = ClockTime::from_mseconds(200);

/// What the task is doing, for whoever would wake it.
#[derive(Debug, Default)]
pub enum Activity {
    #[default]
    Working,
    Pushing,
    /// It has nothing to play, or no clock to play on.
    Idle,
    /// It waits for this running time.
    Waiting(gst::SingleShotClockId, ClockTime),
}

impl NetEqSrc {
    /// Starts a new stream.
    pub(super) fn start_task(&self) -> Result<(), glib::BoolError> {
        let mut state = self.state();
        state.clear_stream();
        state.flow = Ok(gst::FlowSuccess::Ok);
        self.wake_all(state);

        let imp = self.downgrade();
        self.srcpad.start_task(move || {
            if let Some(imp) = imp.upgrade()
                && let Err(error) = imp.work_and_wait()
            {
                imp.give_up(error);
            }
        })
    }

    /// Makes the task look at the state again. The lock is released first, or it would wake only
    /// to wait for that.
    pub(super) fn wake_task(&self, mut state: MutexGuard<'_, State>) {
        if matches!(state.activity, Activity::Working | Activity::Pushing) {
            return;
        }
        let activity = std::mem::take(&mut state.activity);
        drop(state);
        match activity {
            Activity::Waiting(wait, _) => wait.unschedule(),
            _ => self.work_to_do.notify_one(),
        }
    }

    /// Wakes a held sink pad too.
    pub(super) fn wake_all(&self, state: MutexGuard<'_, State>) {
        self.wake_task(state);
        self.room_for_input.notify_one();
    }

    pub(super) fn interrupt_task(&self) {
        let mut state = self.state();
        state.flow = Err(FlowError::Flushing);
        self.wake_all(state);
    }

    /// Called by the task itself, under the lock, so that it cannot undo a later restart.
    fn pause_task(&self, state: &mut State, reason: FlowError) {
        gst::debug!(CAT, imp = self, "Pausing the task: {reason}");
        if state.check_running().is_ok() {
            state.flow = Err(reason);
        }
        let _ = self.srcpad.pause_task();
        self.room_for_input.notify_one();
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

    /// Pushes all that can be pushed, then waits once.
    fn work_and_wait(&self) -> Result<(), FlowError> {
        let mut clock = None;
        let mut state = self.state();
        loop {
            state.check_running()?;
            if !state.notices.is_empty() {
                self.send_notices(state);
                state = self.state();
                continue;
            }
            if let Some(eos) = state.finished() {
                self.pause_task(&mut state, FlowError::Eos);
                self.push_pending_events(state);
                self.srcpad.push_event(eos);
                return Ok(());
            }
            // Also while paused: decodebin lets us play only once it has seen our caps.
            if self.needs_negotiation(&state) {
                drop(state);
                self.negotiate()?;
                state = self.state();
                continue;
            }
            if state.has_pending_events() {
                self.push_pending_events(state);
                state = self.state();
                continue;
            }

            if state.clock_changed || clock.is_none() {
                state.clock_changed = false;
                clock = self.running_clock();
            }
            let is_playing = state.playing && state.stream.schedule.is_some();
            let Some(clock) = clock.as_ref().filter(|_| is_playing) else {
                state.activity = Activity::Idle;
                self.work_to_do.wait(state).unwrap().activity = Activity::Working;
                return Ok(());
            };
            let now = clock.now();
            self.follow_clock(&mut state, now);

            if state.stream.queue.is_empty() {
                state.poll_engine_at(now);
                let time = state.next_render(now).unwrap_or(now);
                if time > now && state.notices.is_empty() {
                    let packet = state.expect_packet(now, clock.base_time);
                    let time = time
                        .min(packet.unwrap_or(time))
                        .min(state.next_nack_poll(now));
                    self.wait_until(state, clock, time);
                    return Ok(());
                }
                if time <= now {
                    self.render(&mut state).ok_or(FlowError::Error)?;
                    if state.stream.throttle.held.is_some() {
                        self.room_for_input.notify_one();
                    }
                }
            }
            if let Some(buffer) = state.stream.queue.pop_front() {
                state = self.push(state, buffer, clock)?;
            }
        }
    }

    fn wait_until(&self, mut state: MutexGuard<'_, State>, clock: &RunningClock, time: ClockTime) {
        let wait = clock.new_wait(time);
        state.activity = Activity::Waiting(wait.clone(), time);
        drop(state);
        if wait.wait().0 != Err(gst::ClockError::Unscheduled) {
            let mut state = self.state();
            state.activity = Activity::Working;
            state.stream.stalls.check_timer(time, clock.now());
        }
    }

    /// Starts afresh if the running time has leapt, or output has been held up for too long.
    fn follow_clock(&self, state: &mut State, now: ClockTime) {
        let before = std::mem::replace(&mut state.last_tick, now);
        if before > now + MAX_CLOCK_SETBACK {
            gst::warning!(CAT, imp = self, "The running time went back to {now}");
            state.engine.flush();
            state.stream.stats_posted = None;
            state.stream.stalls = Stalls::default();
            state.stream.throttle.restart();
            (state.stream).restart_output_at(now.saturating_sub(state.latency.lag()));
        } else if state.is_overflowing(now) {
            self.skip_to_present(state, now, SkipCause::Blocked);
        }
    }

    fn push<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        buffer: gst::Buffer,
        clock: &RunningClock,
    ) -> Result<MutexGuard<'a, State>, FlowError> {
        state.activity = Activity::Pushing;
        drop(state);
        let start = clock.now();
        let pts = buffer.pts().unwrap_or(start);
        let flow = self.srcpad.push(buffer);
        let end = clock.now();

        state = self.state();
        state.activity = Activity::Working;
        state.check_running()?;
        let fallback = state.fallback_output.take();
        if flow == Err(FlowError::NotNegotiated) {
            // Some elements offer formats that they cannot change to once they have begun.
            if let Some(format) = fallback {
                state.stream.drop_unsent_output();
                state.set_output(format);
                return Ok(state);
            }
            if self.srcpad.needs_reconfigure() {
                state.stream.drop_unsent_output();
                return Ok(state);
            }
            drop(state);
            gst::element_imp_error!(
                self,
                gst::CoreError::Negotiation,
                ("Downstream refused the output format: add audioconvert ! audioresample")
            );
            return Err(FlowError::NotNegotiated);
        }
        state.flow = flow;
        state.check_running()?;
        self.count_push(&mut state, pts, start..end);

        if state.stays_behind(pts, start..end) {
            drop(state);
            // A muxer takes audio at the pace of the video, however long the encoder delays that.
            let is_recorded = topology::leads_to(&self.srcpad, topology::is_muxer);
            state = self.state();
            if !is_recorded {
                self.skip_to_present(&mut state, end, SkipCause::NotCatchingUp);
            }
        }
        Ok(state)
    }

    fn count_push(&self, state: &mut State, pts: ClockTime, push: std::ops::Range<ClockTime>) {
        let settings = state.settings;
        let is_late = state.latency.is_late(pts, push.start, &settings);
        if state.latency.count_push(is_late, push, &settings) {
            let latency = state.latency.reported(&settings);
            gst::info!(CAT, imp = self, "The output latency is now {latency}");
            state.notices.push(super::notices::Notice::LatencyChanged);
        }
        if state.overload.count(settings.frames_per_buffer, is_late) {
            let overloaded = state.overload.is_on();
            let news = if overloaded { "begins" } else { "ends" };
            gst::warning!(CAT, imp = self, "Overload {news}");
            state.tune_engine();
        }
    }
}
