// SPDX-License-Identifier: MPL-2.0

//! Allows for the ptime: the time that audio waits at the sender until its packet is full.
//!
//! When packets grow longer, the first one comes late by the difference. A sender that has changed
//! its ptime will do so again, so some of the longer wait stays allowed for.

use crate::time::Time;

/// The longest ptime is allowed for in full for this long.
const IN_FULL: Time = Time::ms(2000);
/// For this long, the longest ptime is allowed for up to `MAX_GROWTH` beyond the present one.
const IN_PART: Time = Time::ms(20_000);
/// The step from 20 to 60 ms packets.
const MAX_GROWTH: Time = Time::ms(40);

/// A sender that fills its packets to a size changes the duration of at least this share of them.
/// Its longest ptime is allowed for in full, for `WHEN_FILLING`.
const CHANGES_WHEN_FILLING: f32 = 0.2;
const WHEN_FILLING: Time = Time::ms(60_000);
/// Shorter packets vary for other reasons: the ends of talkspurts, and a codec's choice of frames.
const LEAST_FILLED: Time = Time::ms(120);

/// The greatest duration, and when it was last seen.
#[derive(Default)]
struct Longest(Time, Time);

impl Longest {
    fn update(&mut self, duration: Time, now: Time, memory: Time) -> Time {
        if duration >= self.0 || now - self.1 > memory {
            *self = Self(duration, now);
        }
        self.0
    }
}

#[derive(Default)]
pub struct PtimeAllowance {
    recent: Longest,
    earlier: Longest,
    filled: Longest,
    last: Time,
    /// The share of the recent packets whose duration differed from the one before.
    changes: f32,
    allowance: Time,
}

impl PtimeAllowance {
    pub fn allowance(&self) -> Time {
        self.allowance
    }

    pub fn observe(&mut self, duration: Time, now: Time) {
        let recent = self.recent.update(duration, now, IN_FULL);
        let earlier = self.earlier.update(duration, now, IN_PART);
        self.allowance = recent.max(earlier.min(recent + MAX_GROWTH));
        if recent > LEAST_FILLED || self.filled.0 > LEAST_FILLED {
            let has_changed = std::mem::replace(&mut self.last, duration) != duration;
            self.changes += (f32::from(has_changed) - self.changes) / 16.0;
            let longest = self.filled.update(duration, now, WHEN_FILLING);
            if self.changes > CHANGES_WHEN_FILLING {
                self.allowance = self.allowance.max(longest);
            }
        }
    }
}
