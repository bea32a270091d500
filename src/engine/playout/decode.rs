// SPDX-License-Identifier: MPL-2.0

//! Moves packets from the buffer to the queue.

use super::{Goal, Played, Playout, Supply};
use crate::engine::buffer::{Packet, Source};
use crate::engine::time::Time;
use crate::engine::timeline::WOBBLE;
use crate::engine::{FRAME_TIME, RtpPosition, Warning};

impl Playout {
    /// Decodes the packets that simply follow, until `length` is pending. While that is `early`, a
    /// copy is left for its original to replace.
    pub(super) fn decode_until(
        &mut self,
        length: usize,
        early: bool,
        goal: &Goal,
        supply: &mut Supply<'_>,
    ) {
        while self.is_flowing && self.queue.len() < length {
            supply.buffer.drop_empty_pause(self.queue.end);
            let follows = supply.buffer.front().is_some_and(|next| {
                next.start - self.queue.end <= WOBBLE
                    && self.fill.decoder == Some(next.decoder)
                    && !next.is_pause()
                    && !(early && next.source.is_copy())
            });
            if !follows {
                return;
            }
            self.decode_next(goal, supply);
        }
    }

    /// Queues the buffer's next packet. Returns false if it proves undecodable.
    pub(super) fn decode_next(&mut self, goal: &Goal, supply: &mut Supply<'_>) -> bool {
        let Some(packet) = supply.buffer.pop() else {
            return false;
        };
        let (before, waiting) = (self.queue.audio.len(), self.pending());
        let decoded = supply.decoders.get(packet.decoder).map(|chain| {
            chain.run(&mut self.queue.audio, |decoder, out| match packet.source {
                Source::Fec => decoder.decode_fec(&packet.payload, out),
                _ => decoder.decode(&packet.payload, out),
            })
        });
        if decoded != Some(Ok(())) {
            supply.stats.packets_invalid += 1;
            supply
                .events
                .warn_once(Warning::UndecodablePayload(packet.payload_type));
            return false;
        }
        let channels = self.queue.layout.channels;
        // A copy may be longer than what was lost.
        let repeated = self.queue.end - packet.start;
        if self.is_flowing && repeated > WOBBLE {
            let end = self
                .queue
                .audio
                .len()
                .min(before + self.queue.length(repeated) * channels);
            self.queue.audio.drain(before..end);
        }
        let length = (self.queue.audio.len() - before) / channels;
        supply.stats.count_emitted(
            length,
            goal.now + waiting - packet.arrival,
            packet.source.recovery(),
        );
        self.made.recovery = packet.source.recovery().or(self.made.recovery);
        (self.queue.end, self.is_flowing) = (packet.end(), true);
        if packet.duration % FRAME_TIME != Time::ZERO {
            self.uneven_at = Some(goal.now);
        }
        self.note_played(&packet);
        true
    }

    pub(super) fn note_played(&mut self, packet: &Packet) {
        // Comfort noise may name another clock than the codec whose timestamps it continues.
        let codec = self
            .last
            .filter(|_| packet.is_pause())
            .map(|last| last.position);
        let clock_rate = codec.unwrap_or(packet.position).clock_rate;
        self.last = Some(Played {
            seq: packet.seq,
            end: packet.end(),
            duration: packet.duration,
            position: RtpPosition {
                clock_rate,
                ..packet.position
            },
        });
    }
}
