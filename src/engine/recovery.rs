// SPDX-License-Identifier: MPL-2.0

//! Takes from a packet what it offers for the holes before it.

use super::buffer::{Packet, Queuing, Source};
use super::intake::Admitted;
use super::ledger::Seq;
use super::payloads::{Audio, Content};
use super::time::Time;
use super::{Engine, RtpPosition};
use crate::codec::red::Red;
use crate::dsp::conceal::MAX_BRIDGE_MS;

/// The share of a loss that each substitute makes good, where an exact copy makes good all.
const FEC_WORTH: f32 = 0.8;
const DRED_WORTH: f32 = 0.7;
const INTERPOLATION_WORTH: f32 = 0.17;
/// DRED holds about a second.
const MAX_REACH: Time = Time::ms(1000);

impl Engine {
    /// Queues the copies that are wanted. Returns how far back the deep redundancy reaches.
    pub(super) fn recover(
        &mut self,
        carrier: &Admitted,
        audio: Option<&Audio<'_>>,
        red: Option<Red<'_>>,
    ) -> Time {
        let (mut has_copy, mut is_used) = (false, false);
        for block in red.iter().flat_map(Red::copies) {
            let Content::Audio(copy) = self.payloads.read(block.payload_type, block.payload) else {
                continue;
            };
            has_copy = true;
            let start =
                carrier.start - Time::of_ticks(block.timestamp_offset.into(), copy.clock_rate);
            let hole = self
                .stream
                .timeline
                .ledger
                .hole_for(carrier.seq, start, copy.duration);
            // Only a packet with audio has a place on the timeline to count back from.
            if let Some(seq) = hole.filter(|_| audio.is_some()) {
                let timestamp = carrier.timestamp.wrapping_sub(block.timestamp_offset);
                let lost = Admitted {
                    seq,
                    start,
                    timestamp,
                    ..*carrier
                };
                self.stream.nacks.cancel(seq);
                if self
                    .stream
                    .note_substitute(seq, start, carrier.arrival, 1.0)
                {
                    is_used |= self.queue(lost.packet(&copy, Source::Red)) == Queuing::Queued;
                    is_used |= self.recover_in_band(&lost, &copy).0;
                }
            }
        }
        let (is_fec_used, deep_reach) = audio.map_or((false, Time::ZERO), |audio| {
            self.recover_in_band(carrier, audio)
        });
        if has_copy || audio.is_some_and(|audio| audio.fec > Time::ZERO) {
            self.stats.fec_packets_received += 1;
            self.stats.fec_packets_discarded += u64::from(!is_used && !is_fec_used);
        }
        deep_reach
    }

    /// What the codec itself can do. Returns whether FEC was queued, and the reach of DRED.
    fn recover_in_band(&mut self, carrier: &Admitted, audio: &Audio<'_>) -> (bool, Time) {
        let stream = &mut self.stream;
        let holes = stream
            .timeline
            .ledger
            .before(carrier.seq)
            .map_while(|(_, slot)| slot.hole());
        let wanted =
            holes.take_while(|hole| hole.worth < 1.0 && carrier.start - hole.start <= MAX_REACH);
        let (count, gap) = wanted.fold((0, Time::ZERO), |(count, _), hole| {
            (count + 1, carrier.start - hole.start)
        });
        if gap <= Time::ZERO || audio.is_pause {
            return (false, Time::ZERO);
        }
        let Some(chain) = self.payloads.decoders.get(audio.decoder) else {
            return (false, Time::ZERO);
        };
        // The estimate of the gap is short if the lost packets were longer than usual.
        let reach = chain
            .decoder
            .deep_redundancy(audio.payload, chain.length(gap * 2));
        let deep_reach = chain.time(reach);
        let bridged = if chain.decoder.interpolates() {
            Time::ms(MAX_BRIDGE_MS as i64)
        } else {
            Time::ZERO
        };
        let mut is_fec_wanted = false;
        for back in 1..=count {
            let distance = gap * back / count;
            let worth = match distance {
                _ if back == 1 && audio.fec > Time::ZERO => FEC_WORTH,
                _ if distance <= deep_reach => DRED_WORTH,
                _ if distance <= bridged => INTERPOLATION_WORTH,
                _ => break,
            };
            let is_better = stream.note_substitute(
                Seq(carrier.seq.0 - back),
                carrier.start - distance,
                carrier.arrival,
                worth,
            );
            is_fec_wanted |= is_better && back == 1 && audio.fec > Time::ZERO;
        }
        if !is_fec_wanted {
            return (false, deep_reach);
        }
        let own = carrier.packet(audio, Source::Fec);
        let timestamp = carrier
            .timestamp
            .wrapping_sub(audio.fec.ticks(audio.clock_rate) as u32);
        let copy = Packet {
            start: carrier.start - audio.fec,
            duration: audio.fec,
            seq: Seq(carrier.seq.0 - 1),
            position: RtpPosition {
                timestamp,
                ..own.position
            },
            deep_reach,
            ..own
        };
        (self.queue(copy) == Queuing::Queued, deep_reach)
    }
}
