// SPDX-License-Identifier: MPL-2.0

//! The source pad's task, which polls the player and does as it says.
//!
//! Only the task pauses itself, and it is resumed only while its pad is active, both under the
//! lock. So no order of flushes and state changes can leave it in the wrong state.

use std::thread::ThreadId;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{FlowError, glib};

use super::{Locked, NetEqSrc};
use crate::neteqsrc::CAT;
use crate::neteqsrc::output::{Agreement, Proposal};
use crate::neteqsrc::player::{PollResult, PushReport, PushResult};
use crate::util::running_clock::RunningClock;
use crate::util::topology;

#[derive(Debug, Default)]
enum TaskActivity {
    #[default]
    Paused,
    Working,
    Idle,
    Waiting(gst::SingleShotClockId),
}

#[derive(Debug)]
pub struct Task {
    is_pad_active: bool,
    /// What the sink pad returns: downstream's latest flow result, or why the task has stopped.
    flow: Result<gst::FlowSuccess, FlowError>,
    activity: TaskActivity,
    /// Something has changed, so a time that the task has read without the lock is out of date.
    is_woken: bool,
    /// The sink pad waits for the task to get on.
    is_awaited: bool,
    thread: Option<ThreadId>,
}

impl Default for Task {
    fn default() -> Self {
        Self {
            is_pad_active: false,
            flow: Err(FlowError::Flushing),
            activity: TaskActivity::Paused,
            is_woken: false,
            is_awaited: false,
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
        shared.player.reset();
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
        shared.player.reset();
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
        shared.task.is_woken = true;
        if !matches!(
            shared.task.activity,
            TaskActivity::Idle | TaskActivity::Waiting(_)
        ) {
            return;
        }
        let activity = std::mem::replace(&mut shared.task.activity, TaskActivity::Working);
        drop(shared);
        match activity {
            TaskActivity::Waiting(wait) => wait.unschedule(),
            _ => self.work_to_do.notify_one(),
        }
    }

    /// Wakes a held sink pad too.
    pub(super) fn wake_all(&self, shared: Locked<'_>) {
        self.wake_task(shared);
        self.progress.notify_all();
    }

    /// Holds the sink pad until the task has polled again.
    pub(super) fn await_progress(&self, mut shared: Locked<'_>) {
        shared.task.is_awaited = true;
        drop(self.progress.wait(shared));
    }

    /// Does all that is due, then waits once or pauses.
    fn work_and_wait(&self) {
        let element = self.obj();
        loop {
            let reading = self.clock.read(element.upcast_ref());
            let mut shared = self.shared();
            if shared.task.check_running().is_err() {
                return self.pause_task(shared);
            }
            shared.task.activity = TaskActivity::Working;
            shared
                .task
                .thread
                .get_or_insert_with(|| std::thread::current().id());
            if std::mem::take(&mut shared.task.is_woken) {
                continue;
            }
            let must_reconfigure = self.srcpad.check_reconfigure();
            let result = shared.player.poll(reading.task_time(), must_reconfigure);
            if std::mem::take(&mut shared.task.is_awaited) {
                self.progress.notify_all();
            }
            match (result, reading.clock()) {
                (PollResult::Notify(notifications), _) => {
                    drop(shared);
                    self.send(notifications);
                }
                (PollResult::SendEvents(events), _) => {
                    drop(shared);
                    events.send(element.upcast_ref(), &self.sinkpad, &self.srcpad);
                }
                (PollResult::Negotiate(proposal), _) => {
                    drop(shared);
                    self.negotiate(proposal);
                }
                (PollResult::Push(buffer), clock) => {
                    drop(shared);
                    self.push(buffer, clock);
                }
                (PollResult::Finish, _) => self.stop_with(shared, FlowError::Eos),
                (PollResult::WaitUntil(time), Some(clock)) => {
                    let wait = clock.new_wait(time);
                    shared.task.activity = TaskActivity::Waiting(wait.clone());
                    drop(shared);
                    let _ = wait.wait();
                    return;
                }
                (PollResult::Idle | PollResult::WaitUntil(_), _) => {
                    shared.task.activity = TaskActivity::Idle;
                    drop(self.work_to_do.wait(shared));
                    return;
                }
            }
        }
    }

    fn pause_task(&self, mut shared: Locked<'_>) {
        gst::debug!(CAT, imp = self, "Pausing the task: {:?}", shared.task.flow);
        shared.task.activity = TaskActivity::Paused;
        shared.task.thread = None;
        let _ = self.srcpad.pause_task();
        self.progress.notify_all();
    }

    fn negotiate(&self, proposal: Proposal) {
        let feeds_mixer = topology::feeds_mixer(&self.srcpad);
        let feeds_muxer = topology::leads_to(&self.srcpad, topology::is_muxer);
        self.configure(|config| {
            config.feeds_mixer = feeds_mixer;
            config.feeds_muxer = feeds_muxer;
        });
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
                self.stop_with(self.shared(), FlowError::NotNegotiated);
            }
        }
    }

    fn push(&self, buffer: gst::Buffer, clock: Option<&RunningClock>) {
        let pts = buffer.pts().unwrap_or_default();
        let duration = buffer.duration().unwrap_or_default();
        let start = clock.map(RunningClock::now);
        let flow = self.srcpad.push(buffer);
        let end = clock.map(RunningClock::now);
        let report = PushReport {
            pts,
            duration,
            flow,
            time: start.zip(end).map(|(start, end)| start..end),
        };

        let mut shared = self.shared();
        if shared.task.check_running().is_err() {
            return;
        }
        match shared.player.on_pushed(report) {
            PushResult::Continue(flow) => shared.task.flow = flow,
            PushResult::Refused(caps) => {
                drop(shared);
                self.check_refusal(&caps);
            }
            PushResult::Stop(error) => self.stop_with(shared, error),
        }
    }

    /// Downstream's caps may have changed just before it could tell us. If not, its refusal is final.
    fn check_refusal(&self, caps: &gst::Caps) {
        let is_offered = self.srcpad.peer_query_caps(None).can_intersect(caps);
        if is_offered && !self.srcpad.needs_reconfigure() {
            gst::element_imp_error!(
                self,
                gst::CoreError::Negotiation,
                ("Downstream refused the output format: add audioconvert ! audioresample")
            );
            self.stop_with(self.shared(), FlowError::NotNegotiated);
        }
    }

    /// Pushes upstream's EOS. If that has not come yet, upstream gets `error` for its next packet.
    fn stop_with(&self, mut shared: Locked<'_>, error: FlowError) {
        if shared.task.check_running().is_err() {
            return;
        }
        shared.task.flow = Err(error);
        if let Some(eos) = shared.player.eos() {
            drop(shared);
            self.srcpad.push_event(eos);
        }
    }
}
