// SPDX-License-Identifier: MPL-2.0

//! Decides whether to stretch the audio, so that the delay meets its target. It touches no audio.
//!
//! A packet must be here by the start of the frame in which it begins. So the target is compared
//! with the *margin*: the delay less the *phase*, which is how far into frames packets begin.

use super::goal::Goal;
use super::pauses::{PauseDetector, SHORTEST_PAUSE};
use crate::delay::{Adaptation, MOST_CLOCK_DRIFT};
use crate::time::Time;
use crate::{FRAME_TIME, fitted};

/// A margin this little under the target is left alone, so that it does not flap between frames.
pub const SLACK: Time = Time::us(500);
/// A delay this close to a schedule is left alone. Two players then differ by too little for an echo.
const ON_SCHEDULE: Time = Time::ms(3);
/// From this excess on, several periods are taken out at once.
pub const FAST_FROM: Time = Time::ms(40);
/// A smaller excess is not worth a change to sound.
pub const LEAST_SPLICED: Time = Time::ms(20);
/// `Adaptation::Rare` leaves alone this much excess, and half the target.
const RARE_ALLOWANCE: Time = Time::ms(100);
/// A shortage risks gaps, so it waits for a pause for at most this long.
const LONGEST_SHORTAGE: Time = Time::ms(2500);
/// While most of the target's reserve is left, only a pause this long is lengthened.
const PAUSE_BETWEEN_PHRASES: Time = Time::ms(200);
/// With a fast sender, speech is sped up from this excess on.
const FAST_SENDER_EXCESS: Time = Time::ms(200);
/// Fast speech loses words. Unless a bound calls for more, it is sped up by at most one part in this.
const PLAYED_PER_REMOVED: i64 = 8;
/// The least time between splices, which a large error halves.
const SPLICE_DISTANCE: Time = Time::ms(60);
/// Resampling makes up this much shortage in music with no splice.
const MOST_RESAMPLED: Time = Time::ms(15);
/// A quiet this long lies between pieces of music, where a change leaves the rhythm alone.
const MUSIC_PAUSE: Time = Time::ms(270);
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
    /// The excess of delay, summed over the time that it has lasted, in ms × s.
    accumulated_excess: f32,
    /// The least margin that the call has had: no more than that can be left of its start delay.
    lowest_margin: Option<Time>,
    short_for: Time,
    since_splice: Time,
    last_removed: Time,
    /// How long a place for a splice has been sought.
    searched: Time,
}

impl StretchControl {
    pub fn end_frame(&mut self) {
        self.since_splice += FRAME_TIME;
    }

    pub fn note_splice(&mut self, added: Time) {
        (self.since_splice, self.searched) = (Time::ZERO, Time::ZERO);
        self.last_removed = -added;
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
        let lowest_margin = self.lowest_margin.unwrap_or(margin).min(margin);
        self.lowest_margin = Some(lowest_margin);
        let error_at =
            |delay: Time| (margin - goal.target.wanted).clamp(delay - most, delay - least);
        // Stretching also takes the phase out, which lowers the delay and leaves the margin.
        let spare = phase
            .filter(|_| goal.target.level.is_none())
            .unwrap_or_default();
        let error = error_at(delay - spare);
        if error_at(delay) < -SLACK {
            self.accumulated_excess = 0.0;
            let is_urgent = delay < least - SLACK || margin < goal.target.urgent_minimum - SLACK;
            // Music has no pauses, and is not resampled for a reserve that only the prior wants.
            let is_guess = goal.target.drift == 0.0 && -error <= goal.target.reserve;
            if pauses.is_music() && is_guess && !is_urgent {
                return StretchRequest::None;
            }
            return StretchRequest::Lengthen(
                self.lengthening(-error, spare, is_urgent, goal, pauses),
            );
        }
        self.short_for = Time::ZERO;
        let is_bound = delay > most + FRAME_TIME;
        let allowance = match goal.target.adaptation {
            _ if is_bound => Time::ZERO,
            Adaptation::Immediate => FRAME_TIME,
            Adaptation::InPauses => goal.target.wanted.scaled(fitted::ALLOWANCE.into()),
            Adaptation::Rare => RARE_ALLOWANCE + goal.target.wanted / 2,
        };
        let excess = (error - allowance).max(Time::ZERO).floor_to(FRAME_TIME);
        if error < goal.target.tolerance - SLACK || excess + spare == Time::ZERO {
            (self.accumulated_excess, self.searched) = (0.0, Time::ZERO);
            return StretchRequest::None;
        }
        // The start delay was a guess, and speech is not to suffer for it.
        let from_start = if is_bound {
            Time::ZERO
        } else {
            lowest_margin.min(goal.target.initial) - goal.target.wanted.max(FRAME_TIME)
        };
        let by = excess + spare;
        let pressing = (by - from_start).clamp(Time::ZERO, by);
        let is_urgent = is_bound
            || (goal.target.adaptation == Adaptation::Immediate && pressing >= spare + FRAME_TIME);
        StretchRequest::Shorten(self.shortening(by, pressing, is_urgent, goal, pauses))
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
            StretchRequest::Shorten(self.shortening(error, error, true, goal, pauses))
        } else {
            StretchRequest::None
        }
    }

    /// As the excess accumulates, shorter pauses are cut. Only in the end is speech spliced, and
    /// only for the `pressing` part of the excess.
    fn shortening(
        &mut self,
        by: Time,
        pressing: Time,
        is_urgent: bool,
        goal: &Goal<'_>,
        pauses: &PauseDetector,
    ) -> Stretch {
        if pauses.is_music() && !is_urgent {
            return self.in_music(by, pressing, MUSIC_EXCESS_SCALE, pauses);
        }
        self.accumulated_excess += (pressing.as_ms() * FRAME_TIME.seconds()) as f32;
        let hurry = if is_urgent {
            1.0
        } else if goal.target.drift < -MOST_CLOCK_DRIFT {
            // The excess from a fast sender grows while we wait.
            (pressing.seconds() / FAST_SENDER_EXCESS.seconds()) as f32
        } else {
            self.accumulated_excess * goal.target.price / fitted::PATIENCE
        };
        let kept = Time::from_ms((fitted::KEPT_PAUSE_MS * (1.0 - hurry)).into());
        let is_overdue = hurry >= 1.0
            && pressing >= LEAST_SPLICED
            && self.since_splice >= self.last_removed * PLAYED_PER_REMOVED;
        Stretch {
            by,
            in_pause: pauses.quiet_for() >= kept.max(SHORTEST_PAUSE),
            in_sound: self.in_speech(is_overdue || is_urgent, by),
        }
    }

    fn lengthening(
        &mut self,
        shortage: Time,
        spare: Time,
        is_urgent: bool,
        goal: &Goal<'_>,
        pauses: &PauseDetector,
    ) -> Stretch {
        let is_needed = shortage > goal.target.reserve;
        let is_urgent = is_urgent || (is_needed && goal.target.adaptation == Adaptation::Immediate);
        if pauses.is_music() && !is_urgent {
            return self.in_music(shortage, shortage, MUSIC_SHORTAGE_SCALE, pauses);
        }
        if is_needed {
            self.short_for += FRAME_TIME;
        } else {
            self.short_for = Time::ZERO;
        }
        let is_overdue = self.short_for >= LONGEST_SHORTAGE;
        let is_resampled =
            pauses.is_music() && goal.target.drift != 0.0 && shortage <= MOST_RESAMPLED;
        let pause = if is_urgent {
            FRAME_TIME
        } else if shortage < goal.target.reserve * 3 / 4 {
            PAUSE_BETWEEN_PHRASES
        } else {
            Time::from_ms(fitted::LENGTHENED_PAUSE_MS.into())
        };
        Stretch {
            by: (shortage - SLACK).ceil_to(FRAME_TIME) - spare,
            in_pause: pauses.quiet_for() >= pause,
            in_sound: self.in_speech((is_urgent || is_overdue) && !is_resampled, shortage),
        }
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
    fn in_music(
        &mut self,
        by: Time,
        pressing: Time,
        scale: Time,
        pauses: &PauseDetector,
    ) -> Stretch {
        let mut in_sound = InSound::No;
        if pressing >= LEAST_SPLICED && self.since_splice >= MUSIC_SPLICE_DISTANCE {
            if self.searched % MUSIC_SEARCH_STEP == Time::ZERO {
                let rise = (pressing.seconds() / scale.seconds()).powi(2) * self.searched.seconds();
                in_sound = InSound::Music {
                    tolerance: INAUDIBLE + rise as f32,
                };
            }
            self.searched += FRAME_TIME;
        }
        Stretch {
            by,
            in_pause: pauses.quiet_for() >= MUSIC_PAUSE,
            in_sound,
        }
    }
}
