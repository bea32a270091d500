// SPDX-License-Identifier: MPL-2.0

//! Joins the audio after a gap on to what was made up.

use super::gap::ROUNDING;
use super::{Goal, Playout, Supply};
use crate::dsp::merge::{cross_fade, phase_offset};
use crate::engine::buffer::Packet;
use crate::engine::time::Time;
use crate::engine::timeline::WOBBLE;
use crate::engine::{FRAME_TIME, Operation};

const OVERLAP: Time = Time::ms(5);
/// How much more concealment may be played to come into phase: the period of a low voice.
const PHASE_SEARCH: Time = Time::ms(10);
/// Concealment stands in for this much late audio. More would lose part of a word.
const LONGEST_DROP: Time = Time::ms(40);

impl Playout {
    /// How much of the late packet `next` to drop, so that the delay stays as it was.
    fn overlap_to_drop(&self, next: &Packet, goal: &Goal, supply: &Supply<'_>) -> Time {
        let late = self.queue.end - next.start;
        let spare = goal.due - next.start - goal.delay_for(Time::ZERO);
        let is_droppable = late > ROUNDING
            && late <= LONGEST_DROP
            && late.ceil_to(FRAME_TIME) <= spare
            && !self.gap.is_announced
            && supply.buffer.reaches(self.queue.end + FRAME_TIME);
        if is_droppable { late } else { Time::ZERO }
    }

    /// Ends the gap with the buffer's next packet.
    pub(super) fn resume(&mut self, goal: &Goal, supply: &mut Supply<'_>) {
        let Some(next) = supply.buffer.front() else {
            return;
        };
        let layout = self.queue.layout;
        let (start, decoder) = (next.start, next.decoder);
        let Some(last) = self.last else {
            self.settle(goal, supply);
            self.decode_next(goal, supply);
            return self.fill.follow(decoder);
        };
        let is_pause = self.gap.is_announced || self.pacer.is_quiet();

        let is_late = self.queue.end - start > ROUNDING;
        let dropped = self.overlap_to_drop(next, goal, supply);
        let is_own = self.fill.decoder == Some(decoder);
        // With nothing lost, the decoder is best off as it was before the gap.
        let rewinds = is_own && is_late && !self.gap.is_announced && start - last.end <= WOBBLE;
        let is_seamless = is_own
            && !rewinds
            && dropped == Time::ZERO
            && self.fill.is_seamless()
            && self.queue.time(self.fill.len()) <= ROUNDING;
        self.settle(goal, supply);

        let overlap = self.queue.length(OVERLAP);
        let is_shifted = is_late && dropped == Time::ZERO && !is_pause && !self.fill.is_muted();
        let search = if is_shifted {
            self.queue.length(PHASE_SEARCH)
        } else {
            0
        };
        if is_seamless {
            self.commit(self.fill.len());
        } else {
            self.fill.extend_to(overlap + search, supply.decoders);
            self.fill
                .audio
                .truncate((overlap + search) * layout.channels);
        }
        match supply.decoders.get(decoder) {
            Some(chain) if rewinds => chain.decoder.rewind(),
            Some(chain) if !is_own => chain.resume(),
            _ => {}
        }

        let (joint, before) = (self.queue.audio.len(), self.queue.len());
        if !self.decode_next(goal, supply) {
            return;
        }
        let dropped = self.queue.length(dropped);
        self.decode_until(before + dropped + overlap, false, goal, supply);
        let audio = &mut self.queue.audio;
        audio.drain(joint..audio.len().min(joint + dropped * layout.channels));
        let shift =
            phase_offset(&self.fill.audio, &audio[joint..], overlap, layout) * layout.channels;
        let (lead, tail) = self.fill.audio.split_at(shift);
        cross_fade(
            &tail[..tail.len().min(overlap * layout.channels)],
            &mut audio[joint..],
            layout.channels,
        );
        audio.extend_from_slice(lead);
        audio[joint..].rotate_right(shift);
        supply.stats.inserted_samples_for_deceleration += (shift / layout.channels) as u64;
        self.fill.follow(decoder);
        let follows_concealment = self.was_concealing || self.made.operation == Operation::Conceal;
        self.made.operation = if follows_concealment {
            Operation::Merge
        } else {
            Operation::Normal
        };
    }
}
