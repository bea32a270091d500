// SPDX-License-Identifier: MPL-2.0

//! Finds what has kept the audio waiting: a scheduling delay of this machine, or back-pressure from
//! downstream.
//!
//! The task always has a time by which it should be back: its timer, or the moment at which a sink
//! would play the buffer in hand. If that time passes with no packet coming in either, none of our
//! threads was scheduled. If packets go on coming, downstream holds the output up.

use std::ops::Range;

use gst::ClockTime;

/// A task that is back later than this shows a scheduling delay.
const LATE_TASK: ClockTime = ClockTime::from_mseconds(4);
/// After a scheduling delay, the socket is taken to be empty once no packet has come for the drain
/// time: a fiftieth of the delay, within these bounds.
const DRAIN_TIME: Range<ClockTime> = ClockTime::from_mseconds(2)..ClockTime::from_mseconds(100);
/// Emptying the socket takes at most this many drain times.
const MAX_DRAIN_TIMES: u64 = 10;
/// A push that takes longer than this was made to wait downstream.
const BLOCKING_PUSH: ClockTime = ClockTime::from_mseconds(1);
/// A push that takes longer than this is a blockage, and says nothing of downstream's pace.
const BLOCKAGE: ClockTime = ClockTime::from_mseconds(250);
/// Downstream's pace is measured over this long.
const PACE_WINDOW: ClockTime = ClockTime::from_mseconds(300);

/// The running times that a buffer has to keep.
pub struct Deadlines {
    /// The buffer is made by then, with or without its packets.
    pub made: ClockTime,
    /// The buffer leaves by then, if we are in time.
    pub sent: ClockTime,
    /// A sink that waits for the clock plays the buffer then.
    pub played: ClockTime,
    /// From then on, the buffer is too far behind for a player.
    pub stale: ClockTime,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timeliness {
    /// The buffer left late, and more latency would have helped.
    pub is_late: bool,
    /// Output is stale, and downstream takes it no faster than it plays.
    pub stays_behind: bool,
}

#[derive(Debug, Clone, Copy)]
struct SchedulingDelay {
    end: ClockTime,
    length: ClockTime,
    drain_time: ClockTime,
}

#[derive(Debug, Default)]
pub struct Lateness {
    /// When the task should be back.
    due: Option<ClockTime>,
    scheduling_delay: Option<SchedulingDelay>,
    settled_at: ClockTime,
    /// When downstream last let a blocked push return.
    released: Option<ClockTime>,
    /// The running time and the timestamp from which downstream's pace is measured.
    pace_since: Option<(ClockTime, ClockTime)>,
}

impl Lateness {
    /// The task goes away, to wait or to push, and should be back by `due`.
    pub fn expect(&mut self, due: Option<ClockTime>) {
        self.due = due;
    }

    /// The task or the sink pad runs at `now`.
    pub fn note_activity(&mut self, now: ClockTime) {
        // The wait for the socket to empty is not itself a scheduling delay, or an overloaded
        // machine would never play.
        if let Some(due) = self.due.take_if(|due| now > *due + LATE_TASK)
            && due > self.settled_at
        {
            let length = now - due;
            let drain_time = (length / 50).clamp(DRAIN_TIME.start, DRAIN_TIME.end);
            self.scheduling_delay = Some(SchedulingDelay {
                end: now,
                length,
                drain_time,
            });
            self.settled_at = now + drain_time;
        }
    }

    /// The end of the latest scheduling delay, while packets that waited through it may still come.
    pub fn scheduling_delay_end(&self, now: ClockTime) -> Option<ClockTime> {
        let is_recent = |delay: &SchedulingDelay| {
            now <= delay.end + delay.length.max(delay.drain_time * MAX_DRAIN_TIMES)
        };
        self.scheduling_delay
            .filter(is_recent)
            .map(|delay| delay.end)
    }

    /// A packet has come that waited through the scheduling delay, so more may follow.
    pub fn note_backlog(&mut self, now: ClockTime) {
        if let Some(SchedulingDelay {
            end, drain_time, ..
        }) = self.scheduling_delay
        {
            self.settled_at = (now + drain_time).min(end + drain_time * MAX_DRAIN_TIMES);
        }
    }

    /// Until then nothing is concealed or skipped: what seems to be missing may be in the socket.
    pub fn settled_at(&self) -> ClockTime {
        self.settled_at
    }

    /// Judges a buffer for `pts` by the running times of its push.
    pub fn assess(
        &mut self,
        pts: ClockTime,
        push: Range<ClockTime>,
        deadlines: &Deadlines,
    ) -> Timeliness {
        let is_late = match self.released {
            // Downstream itself has kept the buffer waiting, so only the time since then is ours.
            Some(released) if released > deadlines.made => {
                (released..push.start).contains(&deadlines.played)
            }
            _ => push.start > deadlines.sent,
        };
        if push.end > push.start + BLOCKING_PUSH {
            self.released = Some(push.end);
        }
        let is_paced = push.end <= push.start + BLOCKAGE && push.end > deadlines.stale;
        if !is_paced {
            self.pace_since = None;
        }
        Timeliness {
            is_late,
            stays_behind: is_paced && self.is_too_slow(pts, push.end),
        }
    }

    fn is_too_slow(&mut self, pts: ClockTime, now: ClockTime) -> bool {
        let (start, first_pts) = *self.pace_since.get_or_insert((now, pts));
        let elapsed = now.saturating_sub(start);
        if elapsed < PACE_WINDOW {
            return false;
        }
        self.pace_since = None;
        pts.saturating_sub(first_pts) < elapsed * 5 / 4
    }
}
