// SPDX-License-Identifier: MPL-2.0

//! Turns capture times, which may stand still, run back or leap, into the replay's clock.

use std::time::Duration;

/// A longer pause is taken for a change of the capturing machine's clock, and not played.
pub const MAX_PAUSE: Duration = Duration::from_secs(15 * 60);
/// Interfaces and CPUs deliver packets a little out of order. A longer step back is a clock change.
pub const MAX_DISORDER: Duration = Duration::from_millis(100);
/// What a leap counts as until the stream's ptime is known.
const USUAL_PTIME: Duration = Duration::from_millis(20);
const MAX_SPACING: Duration = Duration::from_millis(120);

#[derive(Debug, Clone)]
pub struct Clock {
    latest_capture_time: Duration,
    elapsed: Duration,
    ptime: Duration,
    leaps: u64,
}

impl Clock {
    pub fn starting_at(capture_time: Duration) -> Self {
        Self {
            latest_capture_time: capture_time,
            elapsed: Duration::ZERO,
            ptime: USUAL_PTIME,
            leaps: 0,
        }
    }

    /// Moves on to a packet's capture time, and returns the time since the start.
    pub fn advance(&mut self, capture_time: Duration) -> Duration {
        match capture_time.checked_sub(self.latest_capture_time) {
            Some(step) if step <= MAX_PAUSE => {
                self.elapsed += step;
                if step <= MAX_SPACING {
                    self.ptime = step;
                }
            }
            None if self.latest_capture_time - capture_time <= MAX_DISORDER => return self.elapsed,
            _ => {
                self.elapsed += self.ptime;
                self.leaps += 1;
            }
        }
        self.latest_capture_time = capture_time;
        self.elapsed
    }

    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    pub fn leaps(&self) -> u64 {
        self.leaps
    }
}
