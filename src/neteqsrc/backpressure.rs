// SPDX-License-Identifier: MPL-2.0

//! What to do when downstream holds the output up: keep the audio for it, or skip to the present.
//!
//! A recorder wants all of it, however late. A player that takes audio no faster than it is heard
//! would stay behind for good.

use std::ops::Range;

use gst::ClockTime;
use gst::subclass::prelude::*;

use super::CAT;
use super::imp::NetEqSrc;
use super::notices::Notice;
use super::schedule::{FRAME, Schedule};
use super::state::State;

/// Output that is no further behind the pipeline's latency than this is never skipped.
const TOLERANCE: ClockTime = ClockTime::from_mseconds(200);
/// An audio sink whose device was slow to start lags the clock, and needs unbroken audio to find
/// that out: each skip would only make it block again. So new output may lag further for a while.
const SETTLING: ClockTime = ClockTime::from_seconds(2);
const SETTLING_TOLERANCE: ClockTime = ClockTime::from_seconds(3);
/// A push that takes longer than this is a blockage, and says nothing of downstream's pace.
const BLOCKAGE: ClockTime = ClockTime::from_mseconds(250);
/// Downstream's pace is measured over this long.
const PACE_WINDOW: ClockTime = ClockTime::from_mseconds(300);
const WARNING_INTERVAL: ClockTime = ClockTime::from_seconds(10);

/// Why output was skipped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SkipCause {
    Blocked,
    NotCatchingUp,
}

impl SkipCause {
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Blocked => {
                "the output was held up for longer than max-backlog: raise max-backlog, or put a \
                 larger queue behind this element"
            }
            Self::NotCatchingUp => {
                "downstream stalled, and now takes audio no faster than it plays: check the sink \
                 and the machine's load, or put a larger queue behind this element to keep it all"
            }
        }
    }
}

/// Measures whether late output is catching up.
#[derive(Debug, Default)]
pub struct Pace {
    /// The running time and the timestamp at the start of the window.
    since: Option<(ClockTime, ClockTime)>,
}

impl Pace {
    fn is_too_slow(&mut self, pts: ClockTime, now: ClockTime) -> bool {
        let (start, first_pts) = *self.since.get_or_insert((now, pts));
        let elapsed = now.saturating_sub(start);
        if elapsed < PACE_WINDOW {
            return false;
        }
        self.since = None;
        pts.saturating_sub(first_pts) < elapsed * 5 / 4
    }
}

/// Lets one warning through in each interval.
#[derive(Debug, Default)]
pub struct WarningLimit {
    last: Option<ClockTime>,
}

impl WarningLimit {
    pub fn allows(&mut self, now: ClockTime) -> bool {
        let is_recent = |last| (last..last + WARNING_INTERVAL).contains(&now);
        let allowed = !self.last.is_some_and(is_recent);
        if allowed {
            self.last = Some(now);
        }
        allowed
    }
}

impl State {
    /// The time of the oldest audio that downstream has not had.
    fn oldest_unsent(&self) -> Option<ClockTime> {
        let queued = self.stream.queue.front().and_then(|buffer| buffer.pts());
        queued.or(self.stream.schedule.as_ref().map(Schedule::next_frame))
    }

    /// Whether audio for `time` is late by more than the tolerance and `allowance`.
    fn is_behind(&self, time: ClockTime, now: ClockTime, allowance: ClockTime) -> bool {
        let schedule = self.stream.schedule.as_ref();
        let is_settling = schedule.is_some_and(|it| time < it.start() + SETTLING);
        let tolerance = if is_settling {
            SETTLING_TOLERANCE
        } else {
            TOLERANCE
        };
        // Input that is not live waits for us, so nothing piles up.
        !self.stream.throttle.paces_input()
            && now > time + self.latency.downstream(&self.settings) + tolerance.max(allowance)
    }

    pub fn is_overflowing(&self, now: ClockTime) -> bool {
        let max_backlog = super::clock_time(self.engine.settings().max_backlog);
        let oldest = self.oldest_unsent();
        oldest.is_some_and(|oldest| self.is_behind(oldest, now, max_backlog))
    }

    /// Takes the running times of each push, and says whether downstream will stay behind.
    pub fn stays_behind(&mut self, pts: ClockTime, push: Range<ClockTime>) -> bool {
        if push.end > push.start + BLOCKAGE || !self.is_behind(pts, push.end, ClockTime::ZERO) {
            self.stream.pace = Pace::default();
            return false;
        }
        self.stream.pace.is_too_slow(pts, push.end)
    }
}

impl NetEqSrc {
    pub(super) fn skip_to_present(&self, state: &mut State, now: ClockTime, cause: SkipCause) {
        let Some(oldest) = state.oldest_unsent() else {
            return;
        };
        let present = now.saturating_sub(state.latency.time_for_packets());
        // The engine cannot go back, and what it has made ahead of the clock is still in time.
        let stream = &mut state.stream;
        let next_frame = stream.schedule.as_ref().map(Schedule::next_frame);
        let resume = next_frame.map_or(present, |next_frame| next_frame.max(present));
        stream.restart_output_at(resume);

        let skipped = resume.saturating_sub(oldest);
        gst::warning!(CAT, imp = self, "Skipping {skipped} of output: {cause:?}");
        state.skipped_frames += skipped.nseconds() / FRAME.nseconds();
        if state.skip_warnings.allows(now) {
            state.notices.push(Notice::Skipped(skipped, cause));
        }
    }
}
