// SPDX-License-Identifier: MPL-2.0

//! The one model of lateness: who has kept the audio waiting, this machine or downstream.
//!
//! The task always has a time by which it should be back: its timer, or the moment at which a sink
//! would play the buffer in hand. If that time passes unnoticed, with no packet coming in either,
//! the machine has stalled. If packets go on coming, downstream holds the output up.

use std::ops::Range;

use gst::ClockTime;

/// A task that is back later than this shows a stall.
const LATE_TASK: ClockTime = ClockTime::from_mseconds(4);
/// After a stall, the socket is taken to be empty once no packet has come for this long: a
/// fiftieth of the stall, within these bounds.
const DRAIN_TIME: Range<ClockTime> = ClockTime::from_mseconds(2)..ClockTime::from_mseconds(100);
/// Emptying it takes at most this many such times.
const MAX_DRAIN_TIMES: u64 = 10;
/// A push that takes longer than this was made to wait downstream.
const BLOCKING_PUSH: ClockTime = ClockTime::from_mseconds(1);
/// A push that takes longer than this is a blockage, and says nothing of downstream's pace.
const BLOCKAGE: ClockTime = ClockTime::from_mseconds(250);
/// Downstream's pace is measured over this long.
const PACE_WINDOW: ClockTime = ClockTime::from_mseconds(300);

/// The running times that a buffer has to keep.
pub struct Deadlines {
    /// It is made by then, with or without its packets.
    pub made: ClockTime,
    /// It leaves by then, if we are in time.
    pub sent: ClockTime,
    /// A sink that waits for the clock plays it then.
    pub played: ClockTime,
    /// From then on, it is too far behind for a player.
    pub stale: ClockTime,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Verdict {
    /// It left late, and more latency would have helped.
    pub is_late: bool,
    /// Output is stale, and downstream takes it no faster than it plays.
    pub stays_behind: bool,
}

#[derive(Debug, Clone, Copy)]
struct Stall {
    end: ClockTime,
    length: ClockTime,
    drain_time: ClockTime,
}

#[derive(Debug, Default)]
pub struct Lateness {
    /// When the task should be back.
    due: Option<ClockTime>,
    stall: Option<Stall>,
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
        // The wait for a stall to settle does not start another, or a full machine would never play.
        if let Some(due) = self.due.take_if(|due| now > *due + LATE_TASK)
            && due > self.settled_at
        {
            let length = now - due;
            let drain_time = (length / 50).clamp(DRAIN_TIME.start, DRAIN_TIME.end);
            self.stall = Some(Stall {
                end: now,
                length,
                drain_time,
            });
            self.settled_at = now + drain_time;
        }
    }

    /// The end of the latest stall, while packets that waited through it may still come.
    pub fn stall_end(&self, now: ClockTime) -> Option<ClockTime> {
        let is_recent = |it: &Stall| now <= it.end + it.length.max(it.drain_time * MAX_DRAIN_TIMES);
        self.stall.filter(is_recent).map(|stall| stall.end)
    }

    /// A packet has come that waited through the stall, so more may follow.
    pub fn note_backlog(&mut self, now: ClockTime) {
        if let Some(Stall {
            end, drain_time, ..
        }) = self.stall
        {
            self.settled_at = (now + drain_time).min(end + drain_time * MAX_DRAIN_TIMES);
        }
    }

    /// Until then nothing is concealed or skipped: what seems to be missing may be in the socket.
    pub fn settled_at(&self) -> ClockTime {
        self.settled_at
    }

    /// Judges a buffer for `pts` by the running times of its push.
    pub fn judge(
        &mut self,
        pts: ClockTime,
        push: Range<ClockTime>,
        deadlines: &Deadlines,
    ) -> Verdict {
        let is_late = match self.released {
            // Downstream itself has kept it waiting, so only the time since then is ours.
            Some(released) if released > deadlines.made => {
                (released..push.start).contains(&deadlines.played)
            }
            _ => push.start > deadlines.sent,
        };
        if push.end > push.start + BLOCKING_PUSH {
            self.released = Some(push.end);
        }
        let is_paced = push.end <= push.start + BLOCKAGE && push.end > deadlines.stale;
        self.pace_since = self.pace_since.filter(|_| is_paced);
        Verdict {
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
