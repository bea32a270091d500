// SPDX-License-Identifier: MPL-2.0

//! Carries out the pacer's wishes on the queue.

use super::pacer::{FAST_FROM, Stretch, Wish};
use super::queue::HISTORY_MS;
use super::{Goal, Playout, Supply};
use crate::dsp::pitch::Match;
use crate::dsp::{self, stretch};
use crate::engine::Operation;
use crate::engine::time::Time;

/// The blend of a splice in a pause, and in sound.
const PAUSE_OVERLAP_MS: usize = 5;
const OVERLAP_MS: usize = 10;
/// The most cut from a pause in one frame, so that a long pause stays longer than a short one.
const LONGEST_CUT_MS: usize = 50;
/// The quiet that must follow a cut.
const GUARD_MS: usize = 10;
/// The periods of a voice: 400 down to 60 Hz.
const SHORTEST_PERIOD: Time = Time::us(2500);
const LONGEST_PERIOD: Time = Time::ms(17);
/// More decoded audio than this beyond the target shows that the caller's times are wrong.
const MOST_SURPLUS: Time = Time::ms(200);

impl Playout {
    pub(super) fn grant(&mut self, wish: Wish, goal: &Goal, supply: &mut Supply<'_>) {
        match wish {
            Wish::Leave => {}
            Wish::Lengthen(_) if self.pending() > goal.delay_for(Time::ZERO) + MOST_SURPLUS => {}
            Wish::Shorten(stretch) => {
                let removed = self.shorten(stretch, goal, supply).unwrap_or(0);
                supply.stats.removed_samples_for_acceleration += removed as u64;
                self.stretched = -self.queue.time(removed);
                if removed > 0 {
                    let is_fast = stretch.by >= FAST_FROM;
                    self.made.operation = if is_fast {
                        Operation::FastAccelerate
                    } else {
                        Operation::Accelerate
                    };
                }
            }
            Wish::Lengthen(stretch) => {
                let added = self.lengthen(stretch, goal, supply).unwrap_or(0);
                supply.stats.inserted_samples_for_deceleration += added as u64;
                self.stretched = self.queue.time(added);
                if added > 0 {
                    self.made.operation = Operation::PreemptiveExpand;
                }
            }
        }
    }

    /// Returns the length removed.
    fn shorten(&mut self, wish: Stretch, goal: &Goal, supply: &mut Supply<'_>) -> Option<usize> {
        let layout = self.queue.layout;
        let (frame, wanted) = (layout.ms(10) + 1, self.queue.length(wish.by));
        if wish.in_pause {
            let most = wanted.min(layout.ms(LONGEST_CUT_MS));
            let guard = layout.ms(GUARD_MS);
            self.decode_until(most + guard, true, goal, supply);
            let cut = most.min(self.quiet_ahead(most + guard).saturating_sub(guard));
            if cut > 0 {
                stretch::remove(
                    &mut self.queue.audio,
                    self.queue.played,
                    cut,
                    layout.ms(PAUSE_OVERLAP_MS),
                    layout.channels,
                );
                self.pacer.relieved();
                return Some(cut);
            }
        }
        let tolerance = wish.tolerance?;
        let (shortest, longest) = match wish.by >= FAST_FROM {
            true => (LONGEST_PERIOD * 2 / 3, LONGEST_PERIOD * 5 / 3),
            false => (SHORTEST_PERIOD, LONGEST_PERIOD),
        };
        let longest = self.queue.length(longest).min(wanted);
        self.decode_until(longest + frame, true, goal, supply);
        let lags = self.queue.length(shortest)..=longest.min(self.queue.len().checked_sub(frame)?);
        if lags.is_empty() {
            return None;
        }
        let found =
            stretch::best_removal(self.queue.pending(), lags, layout.ms(OVERLAP_MS), layout);
        let length = self.accept(found, tolerance)?;
        stretch::remove(
            &mut self.queue.audio,
            self.queue.played,
            length,
            layout.ms(OVERLAP_MS),
            layout.channels,
        );
        Some(length)
    }

    /// Returns the length added.
    fn lengthen(&mut self, wish: Stretch, goal: &Goal, supply: &mut Supply<'_>) -> Option<usize> {
        let layout = self.queue.layout;
        let (at, overlap) = (self.queue.played, layout.ms(OVERLAP_MS));
        self.decode_until(overlap, false, goal, supply);
        let (length, overlap) = if wish.in_pause && self.queue.len() >= layout.ms(1) {
            let quiet = self.pacer.quiet().min(Time::ms(HISTORY_MS as i64));
            (
                self.queue.length(wish.by.min(quiet)),
                layout.ms(PAUSE_OVERLAP_MS),
            )
        } else {
            let tolerance = wish.tolerance.filter(|_| self.queue.len() >= overlap)?;
            let lags = self.queue.length(SHORTEST_PERIOD)..=self.queue.length(LONGEST_PERIOD);
            (
                self.accept(
                    stretch::best_repeat(&self.queue.audio, at, lags, overlap, layout),
                    tolerance,
                )?,
                overlap,
            )
        };
        let length = length.min(at);
        stretch::repeat(&mut self.queue.audio, at, length, overlap, layout.channels);
        Some(length)
    }

    /// The length of the splice, if it is within the tolerance: a loud sound needs a close match.
    fn accept(&mut self, found: Match, tolerance: f32) -> Option<usize> {
        let layout = self.queue.layout;
        let power = dsp::power(&self.queue.pending()[..layout.ms(OVERLAP_MS) * layout.channels]);
        let audibility =
            (1.0 - found.similarity) * self.pacer.activity.prominence(power).powf(0.25);
        (audibility <= tolerance).then(|| {
            self.pacer.spliced();
            found.offset
        })
    }

    /// For how long, up to `most`, the pending audio stays a pause.
    fn quiet_ahead(&self, most: usize) -> usize {
        let channels = self.queue.layout.channels;
        let audio = &self.queue.pending()[..most.min(self.queue.len()) * channels];
        let parts = audio.chunks(self.queue.layout.ms(10) * channels);
        let quiet = parts.take_while(|part| self.pacer.activity.is_pause(dsp::power(part)));
        quiet.map(|part| part.len() / channels).sum()
    }
}
