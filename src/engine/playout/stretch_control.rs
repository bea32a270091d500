// SPDX-License-Identifier: MPL-2.0

//! Decides whether to stretch the audio, so that the delay meets its target. It touches no audio.
//!
//! A packet must be here by the start of the frame in which it begins. So the target is
//! compared with the *margin*: the delay less the *phase*, which is how far into frames packets begin.

use std::ops::RangeInclusive;

use super::goal::Goal;
use super::pauses::{PauseDetector, SHORTEST_PAUSE};
use crate::engine::FRAME_TIME;
use crate::engine::delay::Adaptation;
use crate::engine::time::Time;

/// A margin this little under the target is left alone, so that it does not flap between frames.
pub const SLACK: Time = Time::us(500);
/// From this excess on, several periods are taken out at once.
pub const FAST_FROM: Time = Time::ms(100);
/// A quiet this long lies between phrases, where a change leaves the rhythm alone.
const LONG_PAUSE: Time = Time::ms(270);
/// The accumulated error, in ms × s, at which we stop waiting for a pause and splice speech.
const MAX_ACCUMULATED_EXCESS: f64 = 1500.0;
const MAX_ACCUMULATED_SHORTAGE: f64 = 60.0;
/// Caps the excess that accumulates, so that we wait at least 5 s for a pause.
const MAX_COUNTED_EXCESS: Time = Time::ms(300);
/// Few speakers go on for this long in one breath.
const LONGEST_PHRASE: Time = Time::ms(4500);
const SPLICE_DISTANCE: Time = Time::ms(60);
/// The audibility, 0 to 1, of a splice that is accepted at once. Each second of searching adds 1.
const INAUDIBLE: f32 = 0.03;
/// Sound counts as sustained after this long with no pause.
const SUSTAINED: Time = Time::ms(3500);
/// Resampling corrects a delay error with this time constant.
const CORRECTION_SECONDS: f64 = 1.0;
/// It bends the pitch by 2 cents at most to lower the delay, and by 7 to keep from running out.
const CORRECTION: RangeInclusive<f64> = -4e-3..=1e-3;

/// How the next frame may be stretched.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StretchRequest {
    None,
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

#[derive(Clone, Default)]
pub struct StretchControl {
    /// The delay error summed over the time spent waiting for a pause, in ms × s.
    accumulated_error: f64,
    since_splice: Time,
}

impl StretchControl {
    pub fn end_frame(&mut self) {
        self.since_splice += FRAME_TIME;
    }

    pub fn note_splice(&mut self) {
        self.since_splice = Time::ZERO;
    }

    /// `phase` is `None` where it differs from packet to packet.
    pub fn decide(
        &mut self,
        delay: Time,
        phase: Option<Time>,
        goal: &Goal<'_>,
        pauses: &PauseDetector,
    ) -> StretchRequest {
        let (least, most) = (goal.target.min, goal.target.max);
        let margin = goal
            .target
            .level
            .unwrap_or(delay - phase.unwrap_or(FRAME_TIME));
        let error_at =
            |delay: Time| (margin - goal.target.wanted).clamp(delay - most, delay - least);
        // Stretching also takes the phase out, which lowers the delay and leaves the margin.
        let spare = phase
            .filter(|_| goal.target.level.is_none())
            .unwrap_or_default();
        let error = error_at(delay - spare);
        if error_at(delay) < -SLACK {
            let is_urgent = delay < least - SLACK || margin < goal.target.urgent_minimum - SLACK;
            return StretchRequest::Lengthen(
                self.lengthening(-error, spare, is_urgent, goal, pauses),
            );
        }
        let is_bound = delay > most + FRAME_TIME;
        let allowance = match goal.target.adaptation {
            _ if is_bound => Time::ZERO,
            Adaptation::Immediate => FRAME_TIME,
            Adaptation::InPauses => goal.target.wanted / 14,
            Adaptation::Rare => FRAME_TIME * 10 + goal.target.wanted / 2,
        };
        let excess = (error - allowance).max(Time::ZERO).floor_to(FRAME_TIME);
        if error < -SLACK || excess + spare == Time::ZERO || !goal.target.may_catch_up {
            self.accumulated_error = 0.0;
            return StretchRequest::None;
        }
        let is_urgent =
            is_bound || (goal.target.adaptation == Adaptation::Immediate && excess > Time::ZERO);
        StretchRequest::Shorten(self.shortening(excess + spare, is_urgent, pauses))
    }

    /// As the error accumulates, shorter pauses are used, and in the end speech is spliced.
    fn shortening(&mut self, by: Time, is_urgent: bool, pauses: &PauseDetector) -> Stretch {
        let accumulated = self.accumulate_error(by.min(MAX_COUNTED_EXCESS));
        let is_overdue = by >= FRAME_TIME * 2
            && (accumulated >= MAX_ACCUMULATED_EXCESS || pauses.since_pause() >= LONGEST_PHRASE);
        let pause = if is_urgent {
            Time::ZERO
        } else {
            LONG_PAUSE - by - Time::from_ms(accumulated)
        };
        Stretch {
            by,
            in_pause: pauses.quiet_for() >= pause.max(SHORTEST_PAUSE),
            tolerance: self.tolerance(is_overdue || is_urgent, by),
        }
    }

    /// The same for a shortage. It risks gaps, so it is corrected sooner.
    fn lengthening(
        &mut self,
        shortage: Time,
        spare: Time,
        is_urgent: bool,
        goal: &Goal<'_>,
        pauses: &PauseDetector,
    ) -> Stretch {
        let accumulated = self.accumulate_error(shortage);
        let is_urgent = is_urgent || goal.target.adaptation == Adaptation::Immediate;
        let is_overdue =
            accumulated >= MAX_ACCUMULATED_SHORTAGE || pauses.since_pause() >= LONGEST_PHRASE;
        // Resampling makes up a small shortage with no splice.
        let is_resampled = is_resampling(goal, pauses) && shortage <= FRAME_TIME * 3 / 2;
        let pause = (LONG_PAUSE - (shortage + Time::from_ms(accumulated)) * 3).max(FRAME_TIME * 3);
        Stretch {
            by: (shortage - SLACK).ceil_to(FRAME_TIME) - spare,
            in_pause: pauses.quiet_for() >= if is_urgent { FRAME_TIME } else { pause },
            tolerance: self.tolerance((is_urgent || is_overdue) && !is_resampled, shortage),
        }
    }

    /// Adds one frame of `error`, and returns the sum.
    fn accumulate_error(&mut self, error: Time) -> f64 {
        self.accumulated_error += error.as_ms() * FRAME_TIME.seconds();
        self.accumulated_error
    }

    /// A pause has been shortened, so we can wait a little longer for the next.
    pub fn note_pause_cut(&mut self) {
        self.accumulated_error *= 0.9;
    }

    /// How audible a splice may be. It is `None` just after one, and rises while none is found.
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

fn is_resampling(goal: &Goal<'_>, pauses: &PauseDetector) -> bool {
    goal.target.may_catch_up && goal.target.drift != 0.0 && pauses.since_pause() >= SUSTAINED
}

/// How much faster to read the audio, if drift is to be corrected by resampling.
pub fn rate_correction(delay: Time, goal: &Goal<'_>, pauses: &PauseDetector) -> Option<f64> {
    is_resampling(goal, pauses).then(|| {
        let error = (delay - goal.delay_for(FRAME_TIME)).seconds();
        let correction = error / CORRECTION_SECONDS;
        correction.clamp(*CORRECTION.start(), *CORRECTION.end()) - goal.target.drift
    })
}
