// SPDX-License-Identifier: MPL-2.0

//! Plays through a gap, and decides when it is over.

use super::pacer::SLACK;
use super::tally::Tally;
use super::{Goal, Playout, Supply};
use crate::codec::{Ahead, Missing};
use crate::engine::buffer::Packet;
use crate::engine::decoders::Decoders;
use crate::engine::time::Time;
use crate::engine::timeline::WOBBLE;
use crate::engine::{FRAME_TIME, Operation, Recovery};

/// Times closer than this differ only by the rounding of a resampler.
pub const ROUNDING: Time = Time::us(300);

/// A gap this long has broken the sound, as has one that waits for a late packet. So it may as
/// well go on until the delay is on target.
const INTERRUPTED: Time = Time::ms(40);
/// One this long has faded, so the rest of it may be left out.
const FADED: Time = Time::ms(120);
/// Only `min_delay` makes a gap go on for longer than this with its end at hand.
const LONGEST_WAIT: Time = Time::ms(400);

/// About this many recent gaps tell whether the next is loss or lateness.
const VOTES: i8 = 3;

#[derive(Default)]
pub struct Gap {
    /// The sender has said that it pauses.
    pub is_announced: bool,
    /// The audio that it stands for was dropped on purpose, so there is nothing to wait out.
    pub is_skipped: bool,
    /// What the fill holds was restored from deep redundancy.
    is_restoring: bool,
    has_restored: bool,
    has_begun: bool,
    looks_like_pause: bool,
    tally: Tally,
}

impl Playout {
    /// Queues up to `wanted` of made-up audio, or else the packet that ends the gap.
    pub(super) fn cross_gap(&mut self, wanted: usize, goal: &Goal, supply: &mut Supply<'_>) {
        self.take_pauses(goal, supply);
        let next = supply.buffer.front();
        if next.is_some_and(|next| !next.is_pause() && self.is_due(next, goal)) {
            return self.resume(goal, supply);
        }
        let left = next
            .map(|next| next.start - self.queue.end)
            .filter(|&left| left > ROUNDING);
        let is_pause =
            self.gap.is_announced || (self.has_paused_unannounced && self.pacer.is_quiet());
        // Only the packet after the gap can tell.
        let is_loss = next.map(|next| self.holes_before(next, supply) > 0);
        self.gap.looks_like_pause |= match is_loss {
            Some(is_loss) => !is_loss,
            None => goal.sender_is_idle || (!self.gap.has_begun && self.may_be_pausing()),
        };
        self.gap.has_begun = true;
        if self.fill.len() == 0 {
            let ahead = next
                .zip(left)
                .filter(|_| is_loss == Some(true))
                .and_then(|(next, left)| self.ahead(next, left, supply.decoders));
            self.gap.is_restoring = ahead.is_some_and(|ahead| ahead.is_restorable());
            let missing = match ahead {
                Some(ahead) if self.gap.is_restoring || !is_pause => Missing::Before(ahead),
                _ if is_pause => Missing::Pause,
                _ if self.losses_lead < 0 => Missing::Late,
                _ => Missing::Open,
            };
            self.fill
                .make(missing, self.gap.is_announced, supply.decoders);
        }
        let length = wanted
            .min(self.fill.len())
            .min(left.map_or(wanted, |left| self.queue.length(left)));
        self.commit(length);

        if self.gap.is_restoring {
            if !std::mem::replace(&mut self.gap.has_restored, true) {
                let restored = left.unwrap_or_default().ceil_to(goal.spacing) / goal.spacing;
                supply.stats.recovered_by_dred += restored as u64;
                self.made.recovery = Some(Recovery::Dred);
            }
            return;
        }
        let is_over = goal.is_ending && next.is_none();
        if self.gap.is_announced {
            supply.stats.comfort_noise_samples += length as u64;
        } else if self.last.is_some() && !self.gap.is_skipped && !is_over {
            let looks_like_pause = self.gap.looks_like_pause;
            self.gap
                .tally
                .add(length, looks_like_pause, self.queue.layout, supply.stats);
        }
        self.made.operation = match is_pause || goal.sender_is_idle || is_loss == Some(false) {
            _ if self.fill.is_muted() => Operation::Muted,
            true => Operation::ComfortNoise,
            false => Operation::Conceal,
        };
    }

    /// Whether a gap that begins now could be the sender's own doing.
    fn may_be_pausing(&self) -> bool {
        self.has_paused_unannounced
            || (self.pacer.is_quiet() && self.pacer.activity.has_heard_sound())
    }

    /// Whether the gap has lasted long enough for `next` to be played.
    fn is_due(&self, next: &Packet, goal: &Goal) -> bool {
        let phase = if self.is_aligned(goal) {
            Time::ZERO
        } else {
            FRAME_TIME
        };
        let is_on_target = goal.is_ending || goal.due - next.start >= goal.delay_for(phase) - SLACK;
        let Some(last) = self.last.filter(|_| !self.gap.is_skipped) else {
            return is_on_target;
        };
        let elapsed = self.queue.end - last.end;
        let has_faded = elapsed >= FADED && !self.gap.is_restoring;
        if next.start - self.queue.end > ROUNDING {
            let may_shorten =
                has_faded || (self.gap.is_announced && self.pacer.may_shorten_pause());
            return may_shorten && is_on_target;
        }
        let is_broken = elapsed >= INTERRUPTED || self.queue.end - next.start > ROUNDING;
        let may_lengthen = self.gap.is_announced || (is_broken && !self.gap.is_restoring);
        let has_waited =
            goal.now - next.arrival >= LONGEST_WAIT && goal.due - next.start >= goal.bounds.0;
        is_on_target || !may_lengthen || has_waited
    }

    /// What the decoder may know of the packet that comes after `left`.
    fn ahead<'a>(
        &self,
        next: &'a Packet,
        left: Time,
        decoders: &mut Decoders,
    ) -> Option<Ahead<'a>> {
        let is_own = self.fill.decoder == Some(next.decoder) && !next.is_pause();
        let chain = decoders.get(next.decoder).filter(|_| is_own)?;
        Some(Ahead {
            payload: &next.payload,
            id: next.carrier_start().id(),
            gap: chain.length(left),
            distance: chain.length(left + next.carrier_start() - next.start),
            deep_reach: chain.length(next.deep_reach),
        })
    }

    fn holes_before(&self, next: &Packet, supply: &Supply<'_>) -> i64 {
        self.last
            .map_or(0, |last| supply.ledger.holes_between(last.seq, next.seq))
    }

    /// Moves `length` of the fill to the queue.
    pub(super) fn commit(&mut self, length: usize) {
        self.queue
            .audio
            .extend(self.fill.audio.drain(..length * self.queue.layout.channels));
        self.queue.end += self.queue.time(length);
    }

    /// Takes the packets that announce a pause, as their time comes.
    fn take_pauses(&mut self, goal: &Goal, supply: &mut Supply<'_>) {
        let mut decoder = None;
        while supply.buffer.front().is_some_and(|next| {
            let is_reached = self.last.is_some() && next.start - self.queue.end <= WOBBLE;
            next.is_pause() && (is_reached || self.is_due(next, goal))
        }) {
            self.settle(goal, supply);
            let Some(pause) = supply.buffer.pop() else {
                break;
            };
            if let Some(chain) = supply.decoders.get(pause.decoder) {
                // It gives no audio, and was found decodable when it came.
                let _ = chain.decoder.decode(&pause.payload, &mut self.fill.audio);
                decoder = Some(pause.decoder);
            }
            let has_place = self.last.is_some();
            self.queue.end = if has_place {
                self.queue.end.max(pause.start)
            } else {
                pause.start
            };
            self.note_played(&pause);
            self.gap.is_announced = true;
        }
        if let Some(decoder) = decoder {
            self.fill.pause(decoder, supply.decoders);
        }
    }

    /// Closes the gap's account, now that the next packet shows what it was.
    pub(super) fn settle(&mut self, goal: &Goal, supply: &mut Supply<'_>) {
        let mut gap = std::mem::take(&mut self.gap);
        let (Some(last), Some(next)) = (self.last, supply.buffer.front()) else {
            return;
        };
        let lost = goal.spacing.max(last.duration) * self.holes_before(next, supply);
        let is_pause = next.start - last.end > lost + goal.spacing / 2;
        self.has_paused_unannounced |=
            is_pause && !gap.is_announced && !gap.is_skipped && lost == Time::ZERO;
        if !is_pause && !gap.is_announced {
            let vote = if lost > Time::ZERO { 1 } else { -1 };
            self.losses_lead = (self.losses_lead + vote).clamp(-VOTES, VOTES);
        }
        let missed = if is_pause {
            self.queue.length(lost)
        } else {
            usize::MAX
        };
        *supply.stalled += gap.tally.settle(missed, self.queue.layout, supply.stats);
    }
}
