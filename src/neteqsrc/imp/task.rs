// SPDX-License-Identifier: MPL-2.0

//! The source pad's task, which does the player's jobs.
//!
//! Only the task pauses itself, and it is resumed only while its pad is active, both under the
//! lock. So no order of flushes and state changes can leave it in the wrong state.

use std::thread::ThreadId;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError, glib};

use super::run_state::RunState;
use super::{Locked, NetEqSrc};
use crate::neteqsrc::CAT;
use crate::neteqsrc::notifications::SkipCause;
use crate::neteqsrc::output::{Agreement, Proposal};
use crate::neteqsrc::player::{Job, TaskTime};
use crate::util::running_clock::RunningClock;
use crate::util::topology;

#[derive(Debug, Default)]
enum TaskActivity {
    #[default]
    Paused,
    Working,
    Pushing,
    Idle,
    /// The task waits for this running time.
    Waiting(gst::SingleShotClockId, ClockTime),
}

#[derive(Debug)]
pub struct Task {
    is_pad_active: bool,
    /// What the sink pad returns: downstream's latest flow result, or why the task has stopped.
    flow: Result<gst::FlowSuccess, FlowError>,
    activity: TaskActivity,
    thread: Option<ThreadId>,
}

impl Default for Task {
    fn default() -> Self {
        Self {
            is_pad_active: false,
            flow: Err(FlowError::Flushing),
            activity: TaskActivity::Paused,
            thread: None,
        }
    }
}

impl Task {
    pub fn flow(&self) -> Result<gst::FlowSuccess, FlowError> {
        self.flow
    }

    /// An unlinked source pad does not stop the task: it may be linked again.
    pub fn check_running(&self) -> Result<(), FlowError> {
        match self.flow {
            Ok(_) | Err(FlowError::NotLinked) => Ok(()),
            Err(error) => Err(error),
        }
    }

    pub fn is_pushing(&self) -> bool {
        matches!(self.activity, TaskActivity::Pushing)
    }

    pub fn timer(&self) -> Option<ClockTime> {
        match self.activity {
            TaskActivity::Waiting(_, time) => Some(time),
            _ => None,
        }
    }

    /// Whether a flush has begun that the task, on another thread, has yet to notice.
    fn lags_behind_flush(&self) -> bool {
        self.is_pad_active
            && self.flow == Err(FlowError::Flushing)
            && !matches!(self.activity, TaskActivity::Paused)
            && self.thread != Some(std::thread::current().id())
    }
}

impl NetEqSrc {
    pub(super) fn activate_task(&self) -> Result<(), glib::BoolError> {
        let mut shared = self.shared();
        shared.player.flush();
        shared.task = Task {
            flow: Ok(gst::FlowSuccess::Ok),
            ..Task::default()
        };
        // Making the task posts a message, whose handler may read our properties.
        drop(shared);
        self.start_pad_task()?;

        let mut shared = self.shared();
        shared.task.is_pad_active = true;
        // A flush may have come and gone meanwhile.
        self.resume_task(shared)
    }

    pub(super) fn deactivate_task(&self) -> Result<(), glib::BoolError> {
        self.shared().task.is_pad_active = false;
        self.interrupt_task();
        self.srcpad.stop_task()
    }

    pub(super) fn interrupt_task(&self) {
        let mut shared = self.shared();
        shared.task.flow = Err(FlowError::Flushing);
        self.wake_all(shared);
    }

    /// Waits until nothing from before a flush can go out any more.
    pub(super) fn await_flush(&self) {
        drop(
            self.progress
                .wait_while(self.shared(), |shared| shared.task.lags_behind_flush()),
        );
    }

    /// Starts a new stream.
    pub(super) fn restart_task(&self) -> Result<(), glib::BoolError> {
        let mut shared = self.shared();
        shared.player.flush();
        self.resume_task(shared)
    }

    fn resume_task(&self, mut shared: Locked<'_>) -> Result<(), glib::BoolError> {
        if shared.task.is_pad_active {
            shared.task.flow = Ok(gst::FlowSuccess::Ok);
            if self.srcpad.task_state() != gst::TaskState::Started {
                self.start_pad_task()?;
            }
        }
        self.wake_all(shared);
        Ok(())
    }

    fn start_pad_task(&self) -> Result<(), glib::BoolError> {
        let imp = self.downgrade();
        self.srcpad.start_task(move || {
            if let Some(imp) = imp.upgrade() {
                imp.work_and_wait();
            }
        })
    }

    /// Makes the task look at the player again. The lock is released first, or it would wake only
    /// to wait for that.
    pub(super) fn wake_task(&self, mut shared: Locked<'_>) {
        if !matches!(
            shared.task.activity,
            TaskActivity::Idle | TaskActivity::Waiting(..)
        ) {
            return;
        }
        let activity = std::mem::replace(&mut shared.task.activity, TaskActivity::Working);
        drop(shared);
        match activity {
            TaskActivity::Waiting(wait, _) => wait.unschedule(),
            _ => self.work_to_do.notify_one(),
        }
    }

    /// Wakes a held sink pad too.
    pub(super) fn wake_all(&self, shared: Locked<'_>) {
        self.wake_task(shared);
        self.progress.notify_all();
    }

    /// Does all the jobs that are due, then waits once or pauses.
    fn work_and_wait(&self) {
        let element = self.obj();
        let mut shared = self.shared();
        shared
            .task
            .thread
            .get_or_insert_with(|| std::thread::current().id());
        while shared.task.check_running().is_ok() {
            shared.task.activity = TaskActivity::Working;
            if self.srcpad.check_reconfigure() {
                shared.player.reconsider_format();
            }
            let clock = shared.clock(element.upcast_ref());
            let now = clock.as_ref().map(RunningClock::now);
            let time = match (clock.as_ref().zip(now), &shared.run) {
                (Some((clock, now)), _) => TaskTime::Running {
                    now,
                    base_time: clock.base_time(),
                },
                (None, RunState::Prerolling(_)) => TaskTime::Prerolling,
                (None, _) => TaskTime::Paused,
            };
            let job = shared.player.next_job(time);
            if shared.player.is_holding_input() {
                self.progress.notify_all();
            }
            shared = match (job, clock) {
                (Job::Notify(notifications), _) => {
                    self.unlocked(shared, || self.send(notifications))
                }
                (Job::SendEvents(events), _) => self.unlocked(shared, || {
                    events.send(element.upcast_ref(), &self.sinkpad, &self.srcpad);
                }),
                (Job::Negotiate(proposal), _) => self.negotiate(shared, proposal),
                (Job::Push(buffer), clock) => self.push(shared, buffer, clock.as_ref()),
                (Job::Finish(eos), _) => {
                    shared.task.flow = Err(FlowError::Eos);
                    self.unlocked(shared, || _ = self.srcpad.push_event(eos))
                }
                (Job::WaitUntil(time), Some(clock)) => {
                    let wait = clock.new_wait(time);
                    shared.task.activity = TaskActivity::Waiting(wait.clone(), time);
                    drop(shared);
                    let _ = wait.wait();
                    return;
                }
                (Job::Idle | Job::WaitUntil(_), _) => {
                    shared.task.activity = TaskActivity::Idle;
                    drop(self.work_to_do.wait(shared));
                    return;
                }
            };
        }
        gst::debug!(CAT, imp = self, "Pausing the task: {:?}", shared.task.flow);
        shared.task.activity = TaskActivity::Paused;
        shared.task.thread = None;
        let _ = self.srcpad.pause_task();
        self.progress.notify_all();
    }

    fn unlocked<'a>(&'a self, shared: Locked<'a>, call: impl FnOnce()) -> Locked<'a> {
        drop(shared);
        call();
        self.shared()
    }

    fn negotiate<'a>(&'a self, shared: Locked<'a>, proposal: Proposal) -> Locked<'a> {
        drop(shared);
        let feeds_mixer = topology::feeds_mixer(&self.srcpad);
        self.shared().player.set_feeds_mixer(feeds_mixer);
        match proposal.negotiate(&self.srcpad) {
            Agreement::Keep => {}
            Agreement::Change { format, fallback } => {
                self.shared().player.set_format(format, fallback);
            }
            Agreement::None(downstream) => {
                gst::element_imp_error!(
                    self,
                    gst::CoreError::Negotiation,
                    ("Downstream takes none of the output formats: add audioconvert ! audioresample"),
                    ["Downstream takes {downstream}"]
                );
                return self.fail(self.shared(), FlowError::NotNegotiated);
            }
        }
        self.shared()
    }

    fn push<'a>(
        &'a self,
        mut shared: Locked<'a>,
        buffer: gst::Buffer,
        clock: Option<&RunningClock>,
    ) -> Locked<'a> {
        shared.task.activity = TaskActivity::Pushing;
        drop(shared);
        let pts = buffer.pts().unwrap_or_default();
        let duration = buffer.duration().unwrap_or_default();
        let start = clock.map(RunningClock::now);
        let flow = self.srcpad.push(buffer);
        let end = clock.map(RunningClock::now);

        let mut shared = self.shared();
        shared.task.activity = TaskActivity::Working;
        if shared.task.check_running().is_err() {
            return shared;
        }
        match flow {
            Err(FlowError::NotNegotiated) => return self.renegotiate(shared, pts),
            // We are not flushing, so downstream is being started or replaced.
            Err(FlowError::Flushing) => shared.player.note_stopped_peer(),
            Ok(_) | Err(FlowError::NotLinked) => shared.task.flow = flow,
            Err(error) => return self.fail(shared, error),
        }
        let push = start.zip(end).map(|(start, end)| start..end);
        if shared.player.end_push(pts, duration, push) {
            drop(shared);
            // A muxer takes audio at the pace of the video, however long the encoder delays that.
            let is_recorded = topology::leads_to(&self.srcpad, topology::is_muxer);
            shared = self.shared();
            if !is_recorded && let Some(now) = end {
                shared.player.skip_to_present(now, SkipCause::NotCatchingUp);
            }
        }
        shared
    }

    /// A not-negotiated result is final only if downstream goes on offering the format that it has
    /// refused. Its caps may have changed just before it could tell us.
    fn renegotiate<'a>(&'a self, mut shared: Locked<'a>, pts: ClockTime) -> Locked<'a> {
        if shared.player.note_not_negotiated(pts) {
            return shared;
        }
        let refused = shared.player.output_caps();
        drop(shared);
        let is_offered =
            refused.is_some_and(|caps| self.srcpad.peer_query_caps(None).can_intersect(&caps));
        if !is_offered || self.srcpad.needs_reconfigure() {
            return self.shared();
        }
        gst::element_imp_error!(
            self,
            gst::CoreError::Negotiation,
            ("Downstream refused the output format: add audioconvert ! audioresample")
        );
        self.fail(self.shared(), FlowError::NotNegotiated)
    }

    /// If upstream has not ended yet, it gets the error for its next packet and ends then.
    fn fail<'a>(&'a self, mut shared: Locked<'a>, error: FlowError) -> Locked<'a> {
        if shared.task.check_running().is_err() {
            return shared;
        }
        shared.task.flow = Err(error);
        match shared.player.eos().cloned() {
            Some(eos) => self.unlocked(shared, || _ = self.srcpad.push_event(eos)),
            None => shared,
        }
    }
}
