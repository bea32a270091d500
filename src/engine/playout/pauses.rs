// SPDX-License-Identifier: MPL-2.0

//! Finds the pauses in the audio that is played.

use crate::dsp::activity::Activity;
use crate::engine::FRAME_TIME;
use crate::engine::time::Time;

/// A shorter quiet may be the closure of a consonant. This much of each pause is always kept.
pub const SHORTEST_PAUSE: Time = Time::ms(100);

pub struct PauseDetector {
    activity: Activity,
    quiet_for: Time,
    since_pause: Time,
}

impl PauseDetector {
    pub fn new() -> Self {
        Self {
            activity: Activity::new(),
            quiet_for: Time::ZERO,
            since_pause: Time::ZERO,
        }
    }

    pub fn activity(&self) -> &Activity {
        &self.activity
    }

    /// How long the latest frames have been quiet.
    pub fn quiet_for(&self) -> Time {
        self.quiet_for
    }

    /// The time since the last quiet of at least `SHORTEST_PAUSE`.
    pub fn since_pause(&self) -> Time {
        self.since_pause
    }

    pub fn is_quiet(&self) -> bool {
        self.quiet_for > Time::ZERO
    }

    /// Whether enough of the pause has been played for it to be heard as one.
    pub fn may_shorten(&self) -> bool {
        self.quiet_for >= SHORTEST_PAUSE
    }

    /// Takes the power of each frame. Only decoded audio sets the levels of speech and pauses.
    pub fn observe(&mut self, power: f32, is_decoded: bool) {
        if is_decoded {
            self.activity.observe(power);
        }
        self.quiet_for = match self.activity.is_pause(power) {
            true => self.quiet_for + FRAME_TIME,
            false => Time::ZERO,
        };
        self.since_pause = match self.may_shorten() {
            true => Time::ZERO,
            false => self.since_pause + FRAME_TIME,
        };
    }
}
