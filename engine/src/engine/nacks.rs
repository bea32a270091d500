// SPDX-License-Identifier: MPL-2.0

//! Tells the NACK tracker what is missing and by when it is needed, and tells the delay manager
//! which retransmissions would have come too late.

use super::Engine;
use crate::buffer::Seq;
use crate::delay::Repair;
use crate::depacketize::Incoming;
use crate::nack::{self, Expected, NackLimits};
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
        let is_replacement = packet.origin != Origin::Original;
        // If the newest packet is a retransmission or redundant, its original is missing too.
        let lost = missing + i64::from(is_replacement);
        if lost > 0 {
            self.delay.observe_loss(timeline.ptime() * lost);
        }
        let has_senders_number = packet.header.is_numbered && packet.interleaving.is_none();
        if !self.settings.do_retransmission || !has_senders_number {
            return;
        }
        let end = timeline.end();
        let base_transit = self.delay.base_transit();
        let sequence = packet.header.sequence_number;
        for back in (1..=missing.min(nack::MAX_LISTED as i64)).rev() {
            let lost = Seq(seq.0 - back);
            let sequence = sequence.wrapping_sub(back as u16);
            if let Some(Slot::Missing(hole)) = timeline.history().get(lost) {
                self.nacks
                    .add(lost, sequence, hole.start, base_transit, packet.arrival);
            }
        }
        let next = (!timeline.sender_is_idle() && self.delay.has_observed()).then(|| Expected {
            seq: Seq(seq.0 + 1),
            sequence: sequence.wrapping_add(1),
            start: end,
            ptime: timeline.ptime(),
            arrival: base_transit + end,
        });
        let delay = packet.arrival - base_transit - (end - duration);
        self.nacks
            .expect(next, (next.is_some() && !is_replacement).then_some(delay));
        self.nacks.advance(seq);
    }

    /// The next NACK that is due.
    pub(super) fn next_nack(&mut self, now: Time) -> Option<Nack> {
        let timeline = &self.timeline;
        let base_transit = self.delay.base_transit();
        let ptime = timeline.ptime();
        let limits = NackLimits {
            rtt: self.settings.round_trip_time.into(),
            max_tries: self.settings.rtx_max_retries,
            deadline_offset: base_transit + self.playout.delay().max(self.delay.target()),
            max_deadline_offset: base_transit + self.delay.bounds().1,
        };
        let request = self.nacks.poll(now, limits, |skipped| {
            let hole = timeline.history().get(skipped.seq).and_then(Slot::hole);
            self.delay.observe_repair(&Repair {
                delay: skipped.rtx_arrival - base_transit - skipped.start,
                duration: ptime,
                quality: skipped.chance * hole.map_or(0.0, |hole| 1.0 - hole.quality),
                is_retransmission: true,
            });
        })?;
        self.reporter.stats.nack_count += 1;
        Some(Nack {
            ssrc: self.ssrc?,
            seqnum: request.sequence,
            retry: request.retry,
            waited: request.waited.into(),
            remaining: request.remaining.into(),
            round_trip: request.rtt.into(),
            packet_spacing: ptime.into(),
        })
    }
}
