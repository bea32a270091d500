// SPDX-License-Identifier: MPL-2.0

//! What the player has the source pad's task do, and what it makes of the results.

use std::ops::Range;

use gst::{ClockTime, FlowError};

use super::{Player, TaskState};
use crate::neteqsrc::notifications::{Notification, SkipCause};
use crate::neteqsrc::output::{OutputFormat, PendingEvents, Proposal};
use crate::neteqsrc::pacing::ClockEvent;
use crate::neteqsrc::{CAT, FRAME, clock_time};

/// The most audio that is made with no clock to pace it: more than any encoder needs to give a
/// buffer.
const MAX_PREROLL: ClockTime = ClockTime::SECOND;
const WARNING_INTERVAL: ClockTime = ClockTime::from_seconds(10);

/// How time passes for the task.
#[derive(Clone, Copy)]
pub enum TaskTime {
    Paused,
    /// The pipeline waits for a buffer before it starts its clock.
    Prerolling,
    Running {
        now: ClockTime,
        base_time: ClockTime,
    },
}

/// What the task is to do next, without the lock.
pub enum PollResult {
    Notify(Vec<Notification>),
    /// Choose a format with downstream, and call [`Player::set_format`] if it is a new one.
    Negotiate(Proposal),
    SendEvents(PendingEvents),
    /// Push this buffer, and call [`Player::on_pushed`].
    Push(gst::Buffer),
    /// Push upstream's EOS, and stop.
    Finish,
    /// Wait for this running time, or until woken.
    WaitUntil(ClockTime),
    /// Wait until woken.
    Idle,
}

/// How a push went.
pub struct PushReport {
    pub pts: ClockTime,
    pub duration: ClockTime,
    pub flow: Result<gst::FlowSuccess, FlowError>,
    /// The running times before and after, if there is a clock.
    pub time: Option<Range<ClockTime>>,
}

pub enum PushResult {
    /// Go on, and give upstream this flow result.
    Continue(Result<gst::FlowSuccess, FlowError>),
    /// Downstream has refused these caps. That is an error only if it still offers them.
    Refused(gst::Caps),
    /// Stop, and push upstream's EOS if that has come.
    Stop(FlowError),
}

impl Player {
    /// Makes frames until the task has something to do. `must_reconfigure` says that downstream may
    /// take other formats now.
    pub fn poll(&mut self, time: TaskTime, must_reconfigure: bool) -> PollResult {
        if must_reconfigure {
            self.output.reconsider();
        }
        let result = self.next_job(time);
        self.task = match result {
            PollResult::Push(_) => TaskState::Pushing,
            PollResult::WaitUntil(time) => TaskState::Waiting(time),
            _ => TaskState::Working,
        };
        result
    }

    pub fn on_pushed(&mut self, report: PushReport) -> PushResult {
        self.task = TaskState::Working;
        let flow = match report.flow {
            Err(FlowError::NotNegotiated) => return self.on_refused(report.pts),
            // We are not flushing, so downstream is being started or replaced, and will have
            // forgotten our events.
            Err(FlowError::Flushing) => {
                self.output.resend_sticky_events();
                Ok(gst::FlowSuccess::Ok)
            }
            Ok(_) | Err(FlowError::NotLinked) => report.flow,
            Err(error) => return PushResult::Stop(error),
        };
        self.output.take_fallback();
        if let Some(time) = report.time {
            self.assess_push(report.pts, report.duration, time);
        }
        PushResult::Continue(flow)
    }

    pub fn set_format(&mut self, format: OutputFormat, fallback: Option<OutputFormat>) {
        gst::info!(CAT, id = &self.name, "Playing {}", format.caps);
        self.engine.set_output_format(format.audio);
        self.output.set_format(format, fallback);
    }

    /// Upstream's EOS, if that has come.
    pub fn eos(&self) -> Option<gst::Event> {
        self.output.eos().cloned()
    }

    fn next_job(&mut self, time: TaskTime) -> PollResult {
        loop {
            if let Some(job) = self.job_without_clock() {
                return job;
            }
            if self.pacer.next_frame().is_none() {
                return self.await_first_packet(time);
            }
            let wait = match time {
                TaskTime::Paused => return self.idle(),
                TaskTime::Prerolling if self.owes_preroll() => None,
                TaskTime::Prerolling => Some(PollResult::Idle),
                TaskTime::Running { now, base_time } => {
                    self.pace(now, base_time).map(PollResult::WaitUntil)
                }
            };
            if wait.is_some() && self.config.joins_frames() {
                self.output.finish_buffer();
            }
            if let Some(buffer) = self.output.take_buffer() {
                if let (TaskTime::Running { now, .. }, Some(pts)) = (time, buffer.pts()) {
                    self.pacer.begin_push(pts, now);
                }
                return PollResult::Push(buffer);
            }
            match wait {
                Some(job) if self.notifications.is_empty() => return job,
                None if self.render().is_none() => return self.idle(),
                _ => {}
            }
        }
    }

    /// The jobs that need no clock: `decodebin` lets us play only once it has seen our caps.
    fn job_without_clock(&mut self) -> Option<PollResult> {
        if !self.notifications.is_empty() {
            return Some(PollResult::Notify(std::mem::take(&mut self.notifications)));
        }
        let has_started = self.pacer.next_frame().is_some();
        let is_over = self.output.eos().is_some()
            && (!has_started
                || (self.output.oldest_unsent().is_none() && self.engine.is_drained()));
        if has_started
            && !is_over
            && let Some(proposal) = self
                .output
                .proposal(self.engine.native_format(), self.engine.output_format())
        {
            return Some(PollResult::Negotiate(proposal));
        }
        if (has_started || is_over)
            && let Some(events) = self.output.take_pending_events()
        {
            return Some(PollResult::SendEvents(events));
        }
        is_over.then_some(PollResult::Finish)
    }

    fn await_first_packet(&mut self, time: TaskTime) -> PollResult {
        let TaskTime::Running { now, .. } = time else {
            return self.idle();
        };
        let settings = &self.config.settings.output;
        match self.monitor.first_packet_deadline(now, settings) {
            Some(deadline) if deadline > now => {
                self.pacer.lateness.expect(None);
                PollResult::WaitUntil(deadline)
            }
            Some(_) => PollResult::Notify(vec![self.monitor.report_no_packets(now)]),
            None => self.idle(),
        }
    }

    fn idle(&mut self) -> PollResult {
        self.pacer.lateness.expect(None);
        PollResult::Idle
    }

    /// Whether another frame is due without a clock. A live source gets one buffer made, and a
    /// non-live one as much as has been read.
    fn owes_preroll(&self) -> bool {
        let played = self.pacer.played();
        let now = self.pacer.last_tick();
        let throttle = &self.input.throttle;
        let is_read =
            |next| throttle.paces_input() && throttle.packets_expected_until(next, now).is_zero();
        played <= self.latency().inputs.buffer_span
            || (played < MAX_PREROLL && self.pacer.next_frame().is_some_and(is_read))
    }

    /// The running time to wait for, or `None` if a frame or a buffer is due.
    fn pace(&mut self, now: ClockTime, base_time: ClockTime) -> Option<ClockTime> {
        match self
            .pacer
            .follow_clock(now, self.backlog_start(), self.max_backlog())
        {
            Some(ClockEvent::WentBack) => {
                gst::warning!(CAT, id = &self.name, "The running time went back to {now}");
                self.engine.flush();
                self.input.restart_clock();
                self.output.break_off();
                self.monitor.restart();
            }
            Some(ClockEvent::Overflow) => self.skip_to_present(now, self.config.blockage_cause()),
            None => {}
        }
        if self.output.has_buffer() {
            return None;
        }
        self.poll_engine(now);
        let mut until = self.render_time(now).filter(|&time| time > now)?;
        if !self.input.throttle.paces_input() {
            let delay = clock_time(self.engine.current_delay());
            let frames_left = self.frames_left();
            let packet_time = self.pacer.packet_time(now, base_time, delay, frames_left);
            until = until.min(packet_time.unwrap_or(until));
        }
        until = until.min(self.nack_time().unwrap_or(until));
        self.pacer.lateness.expect(Some(until));
        Some(until)
    }

    /// Goes back to the former format, if there is one: some elements offer formats that they
    /// cannot change to once they have begun.
    fn on_refused(&mut self, pts: ClockTime) -> PushResult {
        self.pacer.skip(pts, ClockTime::ZERO);
        self.output.break_off();
        self.output.reconsider();
        if let Some(former) = self.output.take_fallback() {
            self.set_format(former, None);
        } else if let Some(caps) = self.output.caps() {
            return PushResult::Refused(caps);
        }
        PushResult::Continue(Ok(gst::FlowSuccess::Ok))
    }

    fn assess_push(&mut self, pts: ClockTime, duration: ClockTime, time: Range<ClockTime>) {
        let now = time.end;
        let frames = (duration + FRAME / 2).nseconds() / FRAME.nseconds();
        let adapts = self.config.settings.output.adaptive_latency;
        let outcome = self.pacer.end_push(pts, frames as u32, time, adapts);
        if outcome.has_new_latency {
            let latency = self.latency().reported();
            gst::info!(CAT, id = &self.name, "The output latency is now {latency}");
            self.notifications.push(Notification::LatencyChanged);
        }
        if outcome.has_new_overload {
            let is_overloaded = self.pacer.is_overloaded();
            let change = if is_overloaded { "begins" } else { "ends" };
            gst::warning!(CAT, id = &self.name, "Overload {change}");
            self.engine
                .set_settings(self.config.engine_settings(is_overloaded));
        }
        // A muxer takes audio at the pace of the video, however long the encoder delays that.
        if outcome.stays_behind && !self.config.feeds_muxer {
            self.skip_to_present(now, SkipCause::NotCatchingUp);
        }
    }

    fn skip_to_present(&mut self, now: ClockTime, cause: SkipCause) {
        let Some(oldest) = self.backlog_start() else {
            return;
        };
        let skipped = self.pacer.skip(oldest, now);
        self.output.break_off();
        gst::warning!(
            CAT,
            id = &self.name,
            "Skipping {skipped} of output: {cause:?}"
        );
        if !self
            .skip_warned
            .is_some_and(|last| (last..last + WARNING_INTERVAL).contains(&now))
        {
            self.skip_warned = Some(now);
            self.notifications
                .push(Notification::Skipped(skipped, cause));
        }
    }
}
