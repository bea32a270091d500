// SPDX-License-Identifier: MPL-2.0

//! Gives pulled frames even times, however unevenly the caller's timer fires.
//!
//! Frames lie 10 ms apart, and lag the calls by just enough that none is made before its time. The
//! *slack* is how long after its time a frame is made. With exact calls it is zero.

use crate::FRAME_TIME;
use crate::time::Time;

/// A call this late shows a real stall, after which play goes on in the present.
const STALL: Time = Time::ms(250);
/// Slack that all of so many calls have had comes from a slow timer, or from frames left out.
const WINDOW_CALLS: u32 = 32;
/// This much of such slack is left, so that the times do not follow the timer's jitter.
const KEPT_SLACK: Time = Time::ms(2);
/// The rest is removed by this much a frame, so that no frame seems left out.
const SLEW: Time = Time::ms(2);

#[derive(Default)]
pub struct PullClock {
    /// `None` until the first frame.
    next_frame: Option<Time>,
    calls: u32,
    least_slack: Time,
    /// The slack that is yet to be removed.
    surplus: Time,
}

impl PullClock {
    /// The time of the frame that a call at `now` would make.
    #[inline]
    pub fn peek(&self, now: Time) -> Time {
        match self.next_frame {
            Some(next) if now - next <= STALL => next.min(now),
            _ => now,
        }
    }

    /// As [`Self::peek`], for a call that makes the frame.
    #[inline]
    pub fn advance(&mut self, now: Time) -> Time {
        let time = self.peek(now);
        let slack = now - time;
        self.surplus = self.surplus.min(slack);
        if self.calls == 0 || slack - self.surplus < self.least_slack {
            self.least_slack = slack - self.surplus;
        }
        self.calls += 1;
        if self.calls == WINDOW_CALLS {
            self.surplus += (self.least_slack - KEPT_SLACK).max(Time::ZERO);
            self.calls = 0;
        }
        let slew = self.surplus.min(SLEW);
        self.surplus -= slew;
        self.next_frame = Some(time + FRAME_TIME + slew);
        time
    }
}
