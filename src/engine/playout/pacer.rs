// SPDX-License-Identifier: MPL-2.0

//! Decides whether to stretch the audio, so that the delay meets its target. It touches no audio.
//!
//! A packet must be here by the start of the frame in which it begins. So what counts against the
//! target is the *cover*: the delay less the *phase*, which is how far into frames packets begin.

use super::Goal;
use crate::dsp::activity::Activity;
use crate::engine::FRAME_TIME;
use crate::engine::delay::Temper;
use crate::engine::time::Time;

/// A cover this little under the target is left alone, so that it does not flap between frames.
pub const SLACK: Time = Time::us(500);
/// Sound counts as sustained after this long with no pause.
const SUSTAINED: Time = Time::ms(4000);
/// Reading at another speed makes up an error in this time, but changes pitch by 2 cents at most.
const STEERING_SECONDS: f64 = 5.0;
const MAX_STEERING: f64 = 1e-3;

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
        self.quiet >= Time::from_ms(tune!("KEEP", 120.0))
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

    /// How much faster to read, if the sender's clock is to be followed that way.
    pub fn haste(&self, delay: Time, goal: &Goal) -> Option<f64> {
        let error = (delay - FRAME_TIME - goal.target).seconds();
        let steering = (error / STEERING_SECONDS).clamp(-MAX_STEERING, MAX_STEERING);
        (goal.drift != 0.0 && self.unpaused >= Time::from_ms(tune!("SUST", 4000.0))).then_some(steering - goal.drift)
    }

    /// `phase` is `None` where it differs from packet to packet.
    pub fn wish(&mut self, delay: Time, phase: Option<Time>, goal: &Goal) -> Wish {
        let cover = goal.level.unwrap_or(delay - phase.unwrap_or(FRAME_TIME));
        // Taking the phase out lowers the delay and leaves the cover as it is.
        let spare = phase.filter(|_| goal.level.is_none()).unwrap_or_default();
        if cover < goal.target - SLACK {
            return Wish::Lengthen(self.lengthening(cover, spare, goal));
        }
        let is_bound = cover > goal.bounds.1 + FRAME_TIME;
        let allowance = match goal.temper {
            _ if is_bound => Time::ZERO,
            Temper::Eager => FRAME_TIME,
            Temper::Patient => Time::from_ms(tune!("HYST", 1.0)) + goal.target.scaled(tune!("HYSTS", 0.1)),
            Temper::Steady => Time::from_ms(tune!("STEADY", 200.0)) + goal.target,
        };
        let excess = (cover - goal.target - allowance).max(Time::ZERO).floor_to(FRAME_TIME);
        if excess + spare == Time::ZERO {
            self.pressure = 0.0;
            return Wish::Leave;
        }
        // The longer and the greater the excess, the shorter a pause will do, and in the end none.
        let pressure = self.bear((excess + spare).min(Time::from_ms(tune!("PCAP", 300.0))));
        let is_urgent = is_bound || goal.temper == Temper::Eager;
        let is_overdue = excess > FRAME_TIME * 2 && (pressure >= tune!("PRESS", 400.0) || self.unpaused >= SUSTAINED * 2);
        let keep = Time::from_ms(tune!("KEEPMAX", 300.0) - pressure * tune!("KEEPP", 1.0)) - excess.scaled(tune!("KEEPS", 1.0));
        Wish::Shorten(Stretch {
            by: excess + spare,
            in_pause: self.quiet >= keep.max(Time::from_ms(tune!("KEEPMIN", 60.0))) || (is_urgent && self.may_shorten_pause()),
            tolerance: self.tolerance(is_overdue || (is_urgent && excess > Time::ZERO), excess),
        })
    }

    fn lengthening(&mut self, cover: Time, spare: Time, goal: &Goal) -> Stretch {
        let shortage = goal.target - cover;
        let pressure = self.bear(shortage);
        let is_urgent = goal.temper == Temper::Eager || cover < goal.bounds.0.max(goal.need) - SLACK;
        let is_overdue = pressure >= tune!("UPRESS", 60.0) || self.unpaused >= SUSTAINED * 2;
        // Reading at another speed makes up a small shortage with no splice.
        let is_steered = goal.drift != 0.0 && self.unpaused >= SUSTAINED && shortage <= FRAME_TIME;
        let keep = Time::from_ms(tune!("UKEEP", 60.0) - pressure * tune!("UKEEPP", 0.0)) - shortage.scaled(tune!("UKEEPS", 0.0));
        Stretch {
            by: (shortage - SLACK).ceil_to(FRAME_TIME) - spare,
            in_pause: self.quiet >= if is_urgent { FRAME_TIME } else { keep.max(FRAME_TIME * 3) },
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
        self.pressure *= tune!("RELIEF", 0.9);
    }

    /// Splices keep their distance, and the longer no good place is found, the worse one will do.
    fn tolerance(&mut self, is_due: bool, error: Time) -> Option<f32> {
        let distance = Time::from_ms(if error > Time::ms(100) {
            tune!("FDIST", 30.0)
        } else {
            tune!("DIST", 60.0)
        });
        if !is_due {
            self.since_splice = self.since_splice.min(distance);
        }
        let searched = (self.since_splice - distance).seconds() as f32;
        (is_due && searched >= 0.0)
            .then_some(tune!("TOL", 0.03) as f32 + searched * tune!("TOLS", 1.0) as f32)
    }
}
