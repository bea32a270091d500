// SPDX-License-Identifier: MPL-2.0

//! Tells the backlog after a delay spike from a flood: a sender that is faster than real time.

use crate::time::Time;

/// How far ahead of real time a stream may run before it counts as a flood.
const TOLERANCE: Time = Time::ms(200);
/// A flood is over when the buffer has not overflowed for this long.
const FLOOD_TIMEOUT: Time = Time::ms(1000);

/// Why the buffer has overflowed.
#[derive(PartialEq, Eq)]
pub enum Overflow {
    /// Delayed audio has come at once. Only what is beyond `max_backlog` is dropped.
    AfterSpike,
    /// The sender would keep the buffer full for ever, so it is cut down to the target delay.
    Flood,
}

#[derive(Default)]
pub struct Backlog {
    last_arrival: Option<Time>,
    /// The time that has passed, less the audio that has come.
    deficit: Time,
    flooded_at: Option<Time>,
}

impl Backlog {
    /// Notes that `added` audio came at `now`. Returns the most that the buffer may hold.
    pub fn limit(&mut self, now: Time, added: Time, max_backlog: Time, target: Time) -> Time {
        let elapsed = now - self.last_arrival.replace(now).unwrap_or(now);
        // DTX and losses leave a deficit that is never made up, so it decays at the normal pace.
        if elapsed >= added {
            self.deficit -= self.deficit.clamp(-elapsed / 2, elapsed / 2);
        }
        self.deficit = (self.deficit + elapsed.max(Time::ZERO) - added).max(-FLOOD_TIMEOUT);

        let is_flooded = self.flooded_at.is_some_and(|at| now - at < FLOOD_TIMEOUT);
        let limit = if is_flooded {
            (target + added + TOLERANCE).min(max_backlog)
        } else {
            max_backlog
        };
        limit.max(added)
    }

    /// Whether more audio has come than time has passed.
    pub fn is_flooded(&self) -> bool {
        self.deficit < -TOLERANCE
    }

    pub fn overflow(&mut self, now: Time) -> Overflow {
        if self.is_flooded() {
            self.flooded_at = Some(now);
            return Overflow::Flood;
        }
        Overflow::AfterSpike
    }
}
