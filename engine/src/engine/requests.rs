// SPDX-License-Identifier: MPL-2.0

//! Tells the NACK tracker what is missing and by when it is needed, and the delay manager what
//! those deadlines have ruled out.

use super::Engine;
use crate::buffer::Seq;
use crate::delay::Repair;
use crate::depacketize::Incoming;
use crate::nack::{self, Expected, RequestLimits};
use crate::time::Time;
use crate::timeline::Slot;
use crate::{Nack, Origin};

impl Engine {
    /// Takes the newest packet, `seq`, which covers `duration` and follows `missing` others.
    pub(super) fn list_missing(
        &mut self,
        packet: &Incoming,
        seq: Seq,
        missing: i64,
        duration: Time,
    ) {
        let timeline = &self.timeline;
        let is_repeat = packet.origin != Origin::Original;
        // The original of a repeat that is the newest packet is missing too.
        let lost = missing + i64::from(is_repeat);
        if lost > 0 {
            self.delay.observe_loss(timeline.ptime() * lost);
        }
        if !self.settings.do_retransmission || packet.interleaving.is_some() {
            return;
        }
        let (end, floor, sequence) = (
            timeline.end(),
            self.delay.floor(),
            packet.header.sequence_number,
        );
        for back in (1..=missing.min(nack::MAX_LISTED as i64)).rev() {
            let (lost, sequence) = (Seq(seq.0 - back), sequence.wrapping_sub(back as u16));
            if let Some(Slot::Missing(hole)) = timeline.history().get(lost) {
                self.nacks
                    .add(lost, sequence, hole.start, floor, packet.arrival);
            }
        }
        let next = (!timeline.sender_is_idle() && self.delay.has_observed()).then(|| Expected {
            seq: Seq(seq.0 + 1),
            sequence: sequence.wrapping_add(1),
            start: end,
            spacing: timeline.ptime(),
            arrival: floor + end,
        });
        let delay = packet.arrival - floor - (end - duration);
        self.nacks
            .expect(next, (next.is_some() && !is_repeat).then_some(delay));
        self.nacks.advance(seq);
    }

    /// The next request that is due.
    pub(super) fn next_request(&mut self, now: Time) -> Option<Nack> {
        let timeline = &self.timeline;
        let (floor, spacing) = (self.delay.floor(), timeline.ptime());
        let limits = RequestLimits {
            round_trip: self.settings.round_trip_time.into(),
            max_tries: self.settings.rtx_max_retries,
            deadline_offset: floor + self.playout.delay().max(self.delay.target()),
            max_deadline_offset: floor + self.delay.bounds().1,
        };
        let request = self.nacks.poll(now, limits, |skipped| {
            let hole = timeline.history().get(skipped.seq).and_then(Slot::hole);
            self.delay.observe_repair(&Repair {
                delay: skipped.answer_at - floor - skipped.start,
                duration: spacing,
                quality: skipped.chance * hole.map_or(0.0, |hole| 1.0 - hole.quality),
                is_retransmission: true,
            });
        })?;
        self.tally.stats.nack_count += 1;
        Some(Nack {
            ssrc: self.ssrc?,
            seqnum: request.sequence,
            retry: request.retry,
            waited: request.waited.into(),
            remaining: request.remaining.into(),
            round_trip: request.round_trip.into(),
            packet_spacing: spacing.into(),
        })
    }
}
