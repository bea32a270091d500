// SPDX-License-Identifier: MPL-2.0

//! Decides whether to stretch the audio, so that the delay meets its target. It touches no audio.
//!
//! A packet must be here by the start of the frame in which it begins. So the target is compared
//! with the *margin*: the delay less the *phase*, which is how far into frames packets begin.

use super::goal::Goal;
use super::pauses::{PauseDetector, SHORTEST_PAUSE};
use crate::FRAME_TIME;
use crate::delay::Adaptation;
use crate::time::Time;

/// A margin this little under the target is left alone, so that it does not flap between frames.
pub const SLACK: Time = Time::us(500);
/// A delay this close to a schedule is left alone. Two players then differ by too little for an echo.
const ON_SCHEDULE: Time = Time::ms(3);
/// From this excess on, several periods are taken out at once.
pub const FAST_FROM: Time = Time::ms(40);
/// A smaller excess is not worth a splice in sound.
const LEAST_SPLICED: Time = Time::ms(20);
/// A quiet this long lies between phrases, where a change leaves the rhythm alone.
const LONG_PAUSE: Time = Time::ms(270);
/// Few speakers go on for this long in one breath.
const LONGEST_PHRASE: Time = Time::ms(5000);
/// The accumulated error, in ms × s, at which we stop waiting for a pause and splice speech.
const MAX_ACCUMULATED_EXCESS: f64 = 1000.0;
const MAX_ACCUMULATED_SHORTAGE: f64 = 55.0;
/// Cap the error that accumulates, so that we wait for a pause for at least 3 s and 2 s.
const MAX_COUNTED_EXCESS: Time = Time::ms(300);
const MAX_COUNTED_SHORTAGE: Time = Time::ms(25);
/// An excess beyond this breaks up a conversation (G.114), and accumulates far faster.
const INTOLERABLE_EXCESS: Time = Time::ms(400);
/// Splices this soon after a gap in speech are heard as part of it, and cost far less than later ones.
const AFTER_GAP: Time = Time::ms(100);
/// But they blur words. So we catch up there only in talk with less than this share of spare pause,
/// and only if waiting for pauses would accumulate this much, in ms × s.
const UNBROKEN_TALK: f64 = 0.08;
const CATCH_UP_FROM: f64 = 110.0;
const SPLICE_DISTANCE: Time = Time::ms(60);
const MUSIC_SPLICE_DISTANCE: Time = Time::ms(300);
/// Music is searched in every third frame only, since its windows are long.
const MUSIC_SEARCH_STEP: Time = Time::ms(30);
/// The audibility, 0 to 1, of a splice that is accepted at once.
const INAUDIBLE: f32 = 0.035;
/// In music, the excess and the shortage at which a second of searching accepts any splice.
const MUSIC_EXCESS_SCALE: Time = Time::ms(1000);
const MUSIC_SHORTAGE_SCALE: Time = Time::ms(300);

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
    pub in_sound: InSound,
}

/// Whether sound may be spliced, and how audibly, from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum InSound {
    No,
    Speech { tolerance: f32 },
    Music { tolerance: f32 },
}

#[derive(Clone, Default)]
pub struct StretchControl {
    /// The delay error summed over the time spent waiting for a pause, in ms × s.
    accumulated_error: f64,
    since_gap: Time,
    since_splice: Time,
    last_removed: Time,
    /// How long a place for a splice has been sought.
    searched: Time,
    is_catching_up: bool,
}

impl StretchControl {
    pub fn end_frame(&mut self, is_in_gap: bool) {
        self.since_splice += FRAME_TIME;
        self.since_gap = match is_in_gap {
            true => Time::ZERO,
            false => self.since_gap + FRAME_TIME,
        };
    }

    pub fn note_splice(&mut self, added: Time) {
        (self.since_splice, self.searched) = (Time::ZERO, Time::ZERO);
        self.last_removed = -added;
    }

    /// A pause has been shortened, so we can wait a little longer for the next.
    pub fn note_pause_cut(&mut self) {
        self.accumulated_error *= 0.9;
    }

    /// `phase` is `None` where it differs from packet to packet.
    #[inline]
    pub fn decide(
        &mut self,
        delay: Time,
        phase: Option<Time>,
        goal: &Goal<'_>,
        pauses: &PauseDetector,
    ) -> StretchRequest {
        let (least, most) = (goal.target.min, goal.target.max);
        if goal.target.is_scheduled {
            return self.keep_schedule(delay - least, goal, pauses);
        }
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
            self.is_catching_up = false;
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
        if error < goal.target.tolerance - SLACK || excess + spare == Time::ZERO {
            (self.accumulated_error, self.searched) = (0.0, Time::ZERO);
            self.is_catching_up = false;
            return StretchRequest::None;
        }
        let is_urgent =
            is_bound || (goal.target.adaptation == Adaptation::Immediate && excess > Time::ZERO);
        StretchRequest::Shorten(self.shortening(excess + spare, is_urgent, goal, pauses))
    }

    /// Others play by the same schedule, so the delay is met exactly and at once.
    fn keep_schedule(
        &mut self,
        error: Time,
        goal: &Goal<'_>,
        pauses: &PauseDetector,
    ) -> StretchRequest {
        if error < -ON_SCHEDULE {
            let stretch = self.lengthening(-error, Time::ZERO, true, goal, pauses);
            StretchRequest::Lengthen(Stretch {
                by: -error,
                ..stretch
            })
        } else if error > ON_SCHEDULE + goal.target.tolerance {
            StretchRequest::Shorten(self.shortening(error, true, goal, pauses))
        } else {
            StretchRequest::None
        }
    }

    /// As the error accumulates, shorter pauses are used, and in the end speech is spliced.
    fn shortening(
        &mut self,
        by: Time,
        is_urgent: bool,
        goal: &Goal<'_>,
        pauses: &PauseDetector,
    ) -> Stretch {
        if pauses.is_music() && !is_urgent {
            return self.in_music(by, MUSIC_EXCESS_SCALE, pauses);
        }
        let beyond = (by - INTOLERABLE_EXCESS).max(Time::ZERO);
        let accumulated = self.accumulate_error(by.min(MAX_COUNTED_EXCESS) + beyond * 8);
        if self.since_gap <= AFTER_GAP
            && by >= FAST_FROM
            && goal.target.adaptation == Adaptation::InPauses
        {
            let spare = f64::from(pauses.spare_share());
            let accumulating = by.as_ms() / 2.0 * by.seconds() / spare;
            self.is_catching_up |= spare < UNBROKEN_TALK && accumulating >= CATCH_UP_FROM;
        }
        self.is_catching_up &= by >= LEAST_SPLICED;
        if self.is_catching_up {
            // More is played than was removed, since speech twice as fast is hard to follow.
            let in_sound = match self.since_splice >= self.last_removed * 3 / 2 {
                true => InSound::Speech {
                    tolerance: f32::INFINITY,
                },
                false => InSound::No,
            };
            return Stretch {
                by,
                in_pause: pauses.may_shorten(),
                in_sound,
            };
        }
        let is_overdue = by >= LEAST_SPLICED
            && (accumulated >= MAX_ACCUMULATED_EXCESS || pauses.since_pause() >= LONGEST_PHRASE);
        let pause = match is_urgent {
            true => SHORTEST_PAUSE,
            false => (LONG_PAUSE - by - Time::from_ms(accumulated)).max(SHORTEST_PAUSE),
        };
        Stretch {
            by,
            in_pause: pauses.quiet_for() >= pause,
            in_sound: self.in_speech(is_overdue || is_urgent, by),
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
        let is_urgent = is_urgent || goal.target.adaptation == Adaptation::Immediate;
        if pauses.is_music() && !is_urgent {
            return self.in_music(shortage, MUSIC_SHORTAGE_SCALE, pauses);
        }
        let accumulated = self.accumulate_error(shortage.min(MAX_COUNTED_SHORTAGE));
        let is_overdue = accumulated >= MAX_ACCUMULATED_SHORTAGE;
        // Resampling makes up a small shortage in music with no splice.
        let is_resampled =
            pauses.is_music() && goal.target.drift != 0.0 && shortage <= FRAME_TIME * 3 / 2;
        let pause = match is_urgent {
            true => FRAME_TIME,
            false => (LONG_PAUSE - (shortage * 3 + Time::from_ms(accumulated * 10.0)))
                .max(FRAME_TIME * 3),
        };
        Stretch {
            by: (shortage - SLACK).ceil_to(FRAME_TIME) - spare,
            in_pause: pauses.quiet_for() >= pause,
            in_sound: self.in_speech((is_urgent || is_overdue) && !is_resampled, shortage),
        }
    }

    /// Adds one frame of `error`, and returns the sum.
    fn accumulate_error(&mut self, error: Time) -> f64 {
        self.accumulated_error += error.as_ms() * FRAME_TIME.seconds();
        self.accumulated_error
    }

    /// Splices keep their distance. The tolerance rises by 1 for each second that none is found.
    fn in_speech(&mut self, is_due: bool, error: Time) -> InSound {
        let distance = if error >= FAST_FROM {
            SPLICE_DISTANCE / 2
        } else {
            SPLICE_DISTANCE
        };
        if !is_due || self.since_splice < distance {
            self.searched = Time::ZERO;
            return InSound::No;
        }
        let tolerance = INAUDIBLE + self.searched.seconds() as f32;
        self.searched += FRAME_TIME;
        InSound::Speech { tolerance }
    }

    /// Resampling works on the error meanwhile, so only a large one makes the tolerance rise.
    fn in_music(&mut self, by: Time, scale: Time, pauses: &PauseDetector) -> Stretch {
        let mut in_sound = InSound::No;
        if by >= LEAST_SPLICED && self.since_splice >= MUSIC_SPLICE_DISTANCE {
            if self.searched % MUSIC_SEARCH_STEP == Time::ZERO {
                let rise = (by.seconds() / scale.seconds()).powi(2) * self.searched.seconds();
                in_sound = InSound::Music {
                    tolerance: INAUDIBLE + rise as f32,
                };
            }
            self.searched += FRAME_TIME;
        }
        Stretch {
            by,
            in_pause: pauses.quiet_for() >= LONG_PAUSE,
            in_sound,
        }
    }
}
