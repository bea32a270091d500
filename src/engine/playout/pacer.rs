// SPDX-License-Identifier: MPL-2.0

//! Decides whether to stretch the audio, so that the delay meets its target. It touches no audio.
//!
//! A packet must be here by the start of the frame in which it begins. So what counts against the
//! target is the *cover*: the delay less the *phase*, which is how far into frames packets begin.

use std::ops::RangeInclusive;

use super::Goal;
use crate::dsp::activity::Activity;
use crate::engine::FRAME_TIME;
use crate::engine::delay::Temper;
use crate::engine::time::Time;

/// A cover this little under the target is left alone, so that it does not flap between frames.
pub const SLACK: Time = Time::us(500);
/// From this excess on, several periods are taken out at once.
pub const FAST_FROM: Time = Time::ms(100);
/// A shorter quiet may be the closure of a consonant. This much of each pause is always kept.
const SHORTEST_PAUSE: Time = Time::ms(100);
/// A quiet this long lies between phrases, where a change leaves the rhythm alone.
const LONG_PAUSE: Time = Time::ms(270);
/// The pressure, in ms × s, at which sound is spliced.
const EXCESS_BORNE: f64 = 1500.0;
const SHORTAGE_BORNE: f64 = 60.0;
/// A greater excess presses no harder, so that a pause has five seconds to come.
const HEAVIEST: Time = Time::ms(300);
/// Few speakers go on for this long in one breath.
const NO_PAUSE_COMING: Time = Time::ms(4500);
const SPLICE_DISTANCE: Time = Time::ms(60);
/// The audibility of a splice that is taken at once. Each second of searching adds 1, which is any.
const INAUDIBLE: f32 = 0.03;
/// Sound counts as sustained after this long with no pause.
const SUSTAINED: Time = Time::ms(3500);
/// Reading at another speed makes up an error in this time.
const STEERING_SECONDS: f64 = 1.0;
/// It bends the pitch by 2 cents at most to lower the delay, and by 7 to keep from running out.
const STEERING: RangeInclusive<f64> = -4e-3..=1e-3;

/// How the next frame may be stretched.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Wish {
    Leave,
    Shorten(Stretch),
    Lengthen(Stretch),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stretch {
    /// The whole of what is wanted.
    pub by: Time,
    /// It may be done in the pause that is playing, if that goes on.
    pub in_pause: bool,
    /// How audible a splice in sound may be, if one is allowed.
    pub tolerance: Option<f32>,
}

pub struct Pacer {
    pub activity: Activity,
    /// How long the latest frames have been quiet, and how long it is since a usable pause.
    quiet: Time,
    unpaused: Time,
    /// The error that has been put up with while waiting for a pause, in ms × s.
    pressure: f64,
    since_splice: Time,
}

impl Pacer {
    pub fn new() -> Self {
        Self {
            activity: Activity::new(),
            quiet: Time::ZERO,
            unpaused: Time::ZERO,
            pressure: 0.0,
            since_splice: Time::ZERO,
        }
    }

    pub fn quiet(&self) -> Time {
        self.quiet
    }

    pub fn is_quiet(&self) -> bool {
        self.quiet > Time::ZERO
    }

    /// Whether enough of the pause has been played for it to be heard as one.
    pub fn may_shorten_pause(&self) -> bool {
        self.quiet >= SHORTEST_PAUSE
    }

    /// Takes the power of each frame. Only decoded audio tells the levels of speech and pauses.
    pub fn observe(&mut self, power: f32, is_decoded: bool) {
        if is_decoded {
            self.activity.observe(power);
        }
        self.quiet = if self.activity.is_pause(power) {
            self.quiet + FRAME_TIME
        } else {
            Time::ZERO
        };
        self.since_splice += FRAME_TIME;
        self.unpaused += FRAME_TIME;
        if self.may_shorten_pause() {
            self.unpaused = Time::ZERO;
        }
    }

    pub fn spliced(&mut self) {
        self.since_splice = Time::ZERO;
    }

    fn is_steering(&self, goal: &Goal) -> bool {
        goal.drift != 0.0 && self.unpaused >= SUSTAINED
    }

    /// How much faster to read, if the sender's clock is to be followed that way.
    pub fn haste(&self, delay: Time, goal: &Goal) -> Option<f64> {
        let error = (delay - goal.delay_for(FRAME_TIME)).seconds();
        let steering = (error / STEERING_SECONDS).clamp(*STEERING.start(), *STEERING.end());
        self.is_steering(goal).then_some(steering - goal.drift)
    }

    /// `phase` is `None` where it differs from packet to packet.
    pub fn wish(&mut self, delay: Time, phase: Option<Time>, goal: &Goal) -> Wish {
        let (least, most) = goal.bounds;
        let cover = goal.level.unwrap_or(delay - phase.unwrap_or(FRAME_TIME));
        let error_at = |delay: Time| (cover - goal.wanted).clamp(delay - most, delay - least);
        // Stretching also takes the phase out, which lowers the delay and leaves the cover.
        let spare = phase.filter(|_| goal.level.is_none()).unwrap_or_default();
        let error = error_at(delay - spare);
        if error_at(delay) < -SLACK {
            let is_urgent = delay < least - SLACK || cover < goal.need - SLACK;
            return Wish::Lengthen(self.lengthening(-error, spare, is_urgent, goal));
        }
        let is_bound = delay > most + FRAME_TIME;
        let allowance = match goal.temper {
            _ if is_bound => Time::ZERO,
            Temper::Eager => FRAME_TIME,
            Temper::Patient => goal.wanted / 14,
            Temper::Steady => FRAME_TIME * 10 + goal.wanted / 2,
        };
        let excess = (error - allowance).max(Time::ZERO).floor_to(FRAME_TIME);
        if error < -SLACK || excess + spare == Time::ZERO {
            self.pressure = 0.0;
            return Wish::Leave;
        }
        let is_urgent = is_bound || (goal.temper == Temper::Eager && excess > Time::ZERO);
        Wish::Shorten(self.shortening(excess + spare, is_urgent))
    }

    /// The longer and the greater the excess, the shorter a pause will do, and in the end none.
    fn shortening(&mut self, by: Time, is_urgent: bool) -> Stretch {
        let pressure = self.bear(by.min(HEAVIEST));
        let is_overdue =
            by >= FRAME_TIME * 2 && (pressure >= EXCESS_BORNE || self.unpaused >= NO_PAUSE_COMING);
        let pause = if is_urgent {
            Time::ZERO
        } else {
            LONG_PAUSE - by - Time::from_ms(pressure)
        };
        Stretch {
            by,
            in_pause: self.quiet >= pause.max(SHORTEST_PAUSE),
            tolerance: self.tolerance(is_overdue || is_urgent, by),
        }
    }

    /// The same for a shortage, which risks gaps and so is borne less long.
    fn lengthening(
        &mut self,
        shortage: Time,
        spare: Time,
        is_urgent: bool,
        goal: &Goal,
    ) -> Stretch {
        let pressure = self.bear(shortage);
        let is_urgent = is_urgent || goal.temper == Temper::Eager;
        let is_overdue = pressure >= SHORTAGE_BORNE || self.unpaused >= NO_PAUSE_COMING;
        // Reading at another speed makes up a small shortage with no splice.
        let is_steered = self.is_steering(goal) && shortage <= FRAME_TIME * 3 / 2;
        let pause = (LONG_PAUSE - (shortage + Time::from_ms(pressure)) * 3).max(FRAME_TIME * 3);
        Stretch {
            by: (shortage - SLACK).ceil_to(FRAME_TIME) - spare,
            in_pause: self.quiet >= if is_urgent { FRAME_TIME } else { pause },
            tolerance: self.tolerance((is_urgent || is_overdue) && !is_steered, shortage),
        }
    }

    /// Puts up with `error` for another frame, and returns the pressure that has built up.
    fn bear(&mut self, error: Time) -> f64 {
        self.pressure += error.as_ms() * FRAME_TIME.seconds();
        self.pressure
    }

    /// A pause has been stretched, so the next may be waited for.
    pub fn relieved(&mut self) {
        self.pressure *= 0.9;
    }

    /// Splices keep their distance, and the longer no good place is found, the worse one will do.
    fn tolerance(&mut self, is_due: bool, error: Time) -> Option<f32> {
        let distance = if error >= FAST_FROM {
            SPLICE_DISTANCE / 2
        } else {
            SPLICE_DISTANCE
        };
        if !is_due {
            self.since_splice = self.since_splice.min(distance);
        }
        let searched = (self.since_splice - distance).seconds() as f32;
        (is_due && searched >= 0.0).then_some(INAUDIBLE + searched)
    }
}
