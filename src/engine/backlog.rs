// SPDX-License-Identifier: MPL-2.0

//! Keeps the packet buffer within its bounds.

use super::buffer::PacketBuffer;
use super::time::Time;

/// How far past what playout is owed a stream may run before it counts as a flood.
const TOLERANCE: Time = Time::ms(200);
/// A flood is over when the buffer has not overflowed for this long.
const CALM: Time = Time::ms(1000);

/// The backlog of a stall is audio that we are owed: only what is beyond `max_backlog` is skipped.
/// A sender that runs faster than time would keep the buffer full for ever, so then it is shed
/// down to the target.
#[derive(Default)]
pub struct Backlog {
    last_arrival: Option<Time>,
    /// The time that has passed, less the audio that has come.
    owed: Time,
    flooded_at: Option<Time>,
}

impl Backlog {
    /// To be called after queuing `added` audio. Returns the number of packets dropped.
    pub fn enforce(
        &mut self,
        buffer: &mut PacketBuffer,
        now: Time,
        added: Time,
        max_backlog: Time,
        target: Time,
    ) -> u64 {
        let elapsed = now - self.last_arrival.replace(now).unwrap_or(now);
        // What is owed after pauses and losses never comes, so it lapses while nothing is catching up.
        if elapsed >= added {
            self.owed -= self.owed.clamp(-elapsed / 2, elapsed / 2);
        }
        self.owed = (self.owed + elapsed.max(Time::ZERO) - added).max(-CALM);

        let settled = target + added;
        let is_flooded = self.flooded_at.is_some_and(|at| now - at < CALM);
        let limit = if is_flooded {
            (settled + TOLERANCE).min(max_backlog)
        } else {
            max_backlog
        };
        let limit = limit.max(added);
        if buffer.duration() <= limit && !buffer.is_over_capacity() {
            return 0;
        }
        if self.owed < -TOLERANCE || buffer.is_over_capacity() {
            self.flooded_at = Some(now);
            let kept = settled.min(limit);
            return buffer.shed(|buffer, _| buffer.duration() > kept || !buffer.is_roomy());
        }
        buffer.shed(|buffer, _| buffer.duration() > limit)
    }
}
