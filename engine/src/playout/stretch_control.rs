// SPDX-License-Identifier: MPL-2.0

//! Chooses where an accelerate or a pre-emptive expand may happen. It touches no audio.
//!
//! Silence is tried first. The longer an error lasts, the shorter the silence and the more audible
//! the splice that is accepted.

use super::decision::{DEAD_BAND, Decision, PlayoutDelay, State, decide};
use super::silence::{SHORTEST_SILENCE, SilenceDetector};
use crate::delay::{Adaptation, MOST_CLOCK_DRIFT, Target};
use crate::time::Time;
use crate::{FRAME_TIME, fitted};

/// From this excess on, several pitch periods are removed at once (fast accelerate).
pub const FAST_FROM: Time = Time::ms(40);
/// A smaller error is not worth a splice in sound.
pub const LEAST_SPLICED: Time = Time::ms(20);
/// A shortage risks underruns, so it waits for silence for at most this long.
const LONGEST_SHORTAGE: Time = Time::ms(2500);
/// While most of the target's reserve is left, only a silence this long is lengthened.
const SILENCE_BETWEEN_PHRASES: Time = Time::ms(200);
/// With a fast sender, speech is sped up from this excess on.
const FAST_SENDER_EXCESS: Time = Time::ms(200);
/// Speech is sped up by at most 1/8, unless `max_delay` calls for more. Faster speech loses words.
const PLAYED_PER_REMOVED: i64 = 8;
/// The least time between splices. A large error halves it.
const SPLICE_DISTANCE: Time = Time::ms(60);
/// Resampling makes up this much shortage in music with no splice.
const MOST_RESAMPLED: Time = Time::ms(15);
/// A silence this long lies between pieces of music, where a change leaves the rhythm alone.
const MUSIC_SILENCE: Time = Time::ms(270);
const MUSIC_SPLICE_DISTANCE: Time = Time::ms(300);
/// Music is searched for a splice in every third frame only, since its windows are long.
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
    Accelerate(Stretch),
    PreemptiveExpand(Stretch),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stretch {
    /// The whole change of delay that is wanted.
    pub by: Time,
    /// Whether the silence that is playing may be stretched.
    pub in_silence: bool,
    pub in_sound: InSound,
}

/// Whether sound may be spliced, and how audibly, from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum InSound {
    No,
    Speech { max_audibility: f32 },
    Music { max_audibility: f32 },
}

/// A change of delay that is wanted.
#[derive(Clone, Copy)]
struct Change {
    by: Time,
    /// The part of it that may cost a splice in sound.
    pressing: Time,
    /// The change cannot wait for silence.
    is_urgent: bool,
}

#[derive(Clone, Default)]
pub struct StretchControl {
    /// The excess of delay, summed over the time that it has lasted, in ms × s.
    accumulated_excess: f32,
    /// The least margin that the call has had. No more than that can be left of its start delay.
    lowest_margin: Option<Time>,
    /// How long the delay has been too low.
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
        self.since_splice = Time::ZERO;
        self.searched = Time::ZERO;
        self.last_removed = -added;
    }

    /// Called once for each frame that starts in decoded audio.
    #[inline]
    pub fn request(
        &mut self,
        delay: PlayoutDelay,
        target: &Target,
        silence: &SilenceDetector,
    ) -> StretchRequest {
        let error = delay.error(target);
        let decision = decide(State::Playing(error));
        if !target.is_scheduled {
            self.track(decision, delay.margin);
        }
        match decision {
            Decision::Accelerate => {
                let change = self.excess_to_remove(error.excess, delay, target);
                StretchRequest::Accelerate(self.accelerate(change, target, silence))
            }
            Decision::PreemptiveExpand => {
                self.preemptive_expand(error.shortage, delay, target, silence)
            }
            Decision::Normal | Decision::Expand | Decision::Merge => StretchRequest::None,
        }
    }

    /// Restarts the timers of an error that has ended.
    fn track(&mut self, decision: Decision, margin: Time) {
        self.lowest_margin = Some(self.lowest_margin.unwrap_or(margin).min(margin));
        if decision != Decision::Accelerate {
            self.accumulated_excess = 0.0;
        }
        if decision != Decision::PreemptiveExpand {
            self.short_for = Time::ZERO;
        }
        if decision == Decision::Normal {
            self.searched = Time::ZERO;
        }
    }

    fn excess_to_remove(&self, excess: Time, delay: PlayoutDelay, target: &Target) -> Change {
        if target.is_scheduled || delay.is_over_max(target) {
            return Change {
                by: excess,
                pressing: excess,
                is_urgent: true,
            };
        }
        // The start delay was a guess, and speech is not to suffer for it.
        let start_delay = self.lowest_margin.unwrap_or_default().min(target.initial);
        let from_start = start_delay - target.wanted.max(FRAME_TIME);
        let pressing = (excess - from_start).clamp(Time::ZERO, excess);
        Change {
            by: excess,
            pressing,
            is_urgent: target.adaptation == Adaptation::Immediate
                && pressing >= delay.spare + FRAME_TIME,
        }
    }

    /// As the excess accumulates, shorter silences are cut. Only in the end is speech spliced.
    fn accelerate(
        &mut self,
        change: Change,
        target: &Target,
        silence: &SilenceDetector,
    ) -> Stretch {
        if silence.is_music() && !change.is_urgent {
            return self.in_music(change, MUSIC_EXCESS_SCALE, silence);
        }
        self.accumulated_excess += (change.pressing.as_ms() * FRAME_TIME.seconds()) as f32;
        let hurry = if change.is_urgent {
            1.0
        } else if target.drift < -MOST_CLOCK_DRIFT {
            // The excess from a fast sender grows while we wait.
            (change.pressing.seconds() / FAST_SENDER_EXCESS.seconds()) as f32
        } else {
            self.accumulated_excess * target.price / fitted::PATIENCE
        };
        let kept = Time::from_ms((fitted::KEPT_SILENCE_MS * (1.0 - hurry)).into());
        let is_overdue = hurry >= 1.0
            && change.pressing >= LEAST_SPLICED
            && self.since_splice >= self.last_removed * PLAYED_PER_REMOVED;
        Stretch {
            by: change.by,
            in_silence: silence.duration() >= kept.max(SHORTEST_SILENCE),
            in_sound: self.in_speech(is_overdue || change.is_urgent, change.by),
        }
    }

    fn preemptive_expand(
        &mut self,
        shortage: Time,
        delay: PlayoutDelay,
        target: &Target,
        silence: &SilenceDetector,
    ) -> StretchRequest {
        let is_needed = shortage > target.reserve;
        let is_bound = target.is_scheduled || delay.is_under_min(target);
        let is_urgent = is_bound || (is_needed && target.adaptation == Adaptation::Immediate);
        if silence.is_music() && !is_urgent {
            // Music is not resampled for a reserve that only the prior wants.
            if !is_needed && target.drift == 0.0 {
                return StretchRequest::None;
            }
            let change = Change {
                by: shortage,
                pressing: shortage,
                is_urgent,
            };
            let stretch = self.in_music(change, MUSIC_SHORTAGE_SCALE, silence);
            return StretchRequest::PreemptiveExpand(stretch);
        }

        if is_needed {
            self.short_for += FRAME_TIME;
        } else {
            self.short_for = Time::ZERO;
        }
        let is_overdue = self.short_for >= LONGEST_SHORTAGE;
        let is_resampled = silence.is_music() && target.drift != 0.0 && shortage <= MOST_RESAMPLED;
        let least_silence = if is_urgent {
            FRAME_TIME
        } else if shortage < target.reserve * 3 / 4 {
            SILENCE_BETWEEN_PHRASES
        } else {
            Time::from_ms(fitted::LENGTHENED_SILENCE_MS.into())
        };
        let by = if target.is_scheduled {
            shortage
        } else {
            (shortage - DEAD_BAND).ceil_to(FRAME_TIME) - delay.spare
        };
        StretchRequest::PreemptiveExpand(Stretch {
            by,
            in_silence: silence.duration() >= least_silence,
            in_sound: self.in_speech((is_urgent || is_overdue) && !is_resampled, shortage),
        })
    }

    /// Splices keep their distance. The audibility allowed rises by 1 for each second of searching.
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
        let max_audibility = INAUDIBLE + self.searched.seconds() as f32;
        self.searched += FRAME_TIME;
        InSound::Speech { max_audibility }
    }

    /// Resampling works on the error meanwhile, so only a large error allows an audible splice.
    fn in_music(&mut self, change: Change, scale: Time, silence: &SilenceDetector) -> Stretch {
        let mut in_sound = InSound::No;
        if change.pressing >= LEAST_SPLICED && self.since_splice >= MUSIC_SPLICE_DISTANCE {
            if self.searched % MUSIC_SEARCH_STEP == Time::ZERO {
                let share = change.pressing.seconds() / scale.seconds();
                let rise = share.powi(2) * self.searched.seconds();
                in_sound = InSound::Music {
                    max_audibility: INAUDIBLE + rise as f32,
                };
            }
            self.searched += FRAME_TIME;
        }
        Stretch {
            by: change.by,
            in_silence: silence.duration() >= MUSIC_SILENCE,
            in_sound,
        }
    }
}
