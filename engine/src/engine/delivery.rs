// SPDX-License-Identifier: MPL-2.0

//! Passes on what the receiver finds in a packet: to the NACK tracker, the delay manager, the
//! buffer and playout.

use super::Engine;
use super::giving_up::Cause;
use crate::buffer::{Packet, PacketBuffer, Queuing, Source};
use crate::delay::{Arrival, Repair};
use crate::receive::{Accepted, Fate, HoleRepair, Incoming, Order, Place, Stale, Timing};
use crate::time::Time;
use crate::{AudioFormat, Event, Insertion, Origin, Outcome};

/// In a burst of audio that is sent ahead, a packet may overtake this much.
const BURST_REORDERING: Time = Time::ms(900);
/// Such a burst starts to play at least this long after it has begun to come.
const BURST_SETTLING: Time = Time::ms(20);

impl Engine {
    /// Takes a packet as it was sent, on the stream itself or on its retransmission stream.
    #[inline]
    pub(super) fn take_packet(&mut self, mut packet: Incoming, mut payload: &[u8]) -> Insertion {
        if let Some(repeated) = self
            .decoders
            .types
            .repeated_type(packet.header.payload_type)
        {
            let restore = |ssrc| packet.restore(payload, repeated, ssrc);
            let Some(original) = self.receiver.ssrc().and_then(restore) else {
                self.tally.stats.packets_ignored += 1;
                return Insertion::unmeasured(Outcome::Ignored);
            };
            payload = original;
        }
        self.deliver(packet, payload)
    }

    /// Carries out what has become clear of the packets on probation.
    pub(super) fn end_probation(&mut self, now: Time, is_drained: bool) {
        let Some(verdict) = self.receiver.judge(now, is_drained, &mut self.tally) else {
            return;
        };
        if let Some(stale) = verdict.stale {
            self.give_up(Cause::Stale(stale));
        }
        for held in verdict.successor {
            self.deliver(held.packet, &held.payload);
        }
    }

    fn deliver(&mut self, mut packet: Incoming, payload: &[u8]) -> Insertion {
        let timing = Timing {
            fastest_transit: self.delay.fastest_transit(),
            floor: self.delay.floor(),
            playout_delay: self.playout.delay(),
            usual_lead: self.delay.target() + self.delay.tolerance().min(BURST_REORDERING),
        };
        let (decoders, tally) = (&mut self.decoders, &mut self.tally);
        let reception = self
            .receiver
            .receive(&mut packet, payload, &timing, decoders, tally);
        for press in reception.keys {
            if press.start.is_some() {
                let (number, volume) = (press.code, press.volume);
                self.tally.push(Event::Dtmf { number, volume });
            }
            self.playout.report_key(press);
        }
        match reception.fate {
            Fate::Accepted(accepted) => self.accept(accepted, &packet, payload.len()),
            Fate::Rejected(outcome) => {
                if outcome == Outcome::Duplicate {
                    self.nacks.note_duplicate();
                }
                Insertion::unmeasured(outcome)
            }
            Fate::TrueStart => {
                self.give_up(Cause::Stale(Stale::Stream));
                self.deliver(packet, payload)
            }
            Fate::Interleaved(frames) => {
                let mut last = Insertion::unmeasured(Outcome::NoAudio);
                for (frame, payload) in frames {
                    last = self.deliver(frame, &payload);
                }
                last
            }
        }
    }

    fn accept(&mut self, accepted: Accepted, packet: &Incoming, bytes: usize) -> Insertion {
        let Accepted {
            place,
            order,
            audio,
            duration,
            has_copy,
            repairs,
        } = accepted;
        if let Order::Newest {
            missing,
            is_renumbered,
            follows_stale,
        } = order
        {
            if follows_stale {
                self.delay.forget_rise();
            }
            if is_renumbered {
                self.nacks.clear();
            }
            self.list_missing(packet, place.seq, missing, duration);
        }
        let source = self.identify_source(packet, &place, bytes);
        let relative_delay = audio.as_ref().ok().map(|audio| {
            self.follow_format(audio);
            self.begin_utterance(audio, order);
            let measured = self.measure_delay(audio, duration, source, order);
            if let Some(span) = packet.interleaving {
                let delay = self.delay.relative_delay(audio.arrival, audio.start);
                self.delay.observe_interleaved(delay, span, &self.settings);
            }
            measured.into()
        });
        if has_copy || !repairs.is_empty() {
            let is_used = self.repair(repairs, place.arrival);
            self.tally.stats.fec_packets_received += u64::from(has_copy);
            self.tally.stats.fec_packets_discarded += u64::from(has_copy && !is_used);
        }
        Insertion {
            outcome: audio.map_or_else(
                |why| why,
                |audio| self.queue_primary(Packet { source, ..audio }),
            ),
            relative_delay,
        }
    }

    /// Tells whether a packet is an original, a copy or a retransmission.
    fn identify_source(&mut self, packet: &Incoming, place: &Place, bytes: usize) -> Source {
        let stats = &mut self.tally.stats;
        if packet.origin == Origin::Redundancy {
            self.nacks.cancel(place.seq);
            // The history has taken the copy for the packet itself, which is still lost.
            stats.packets_lost += 1;
            return Source::Red;
        }
        let is_flagged = packet.origin == Origin::Retransmission;
        if !self.nacks.arrived(place.seq, packet.arrival, is_flagged) {
            return Source::Primary;
        }
        stats.retransmitted_packets_received += 1;
        stats.retransmitted_bytes_received += bytes as u64;
        Source::Retransmission
    }

    /// The stream's own format is that of its first codec, with the most channels that it has had.
    /// It is the output format too, unless one has been chosen.
    fn follow_format(&mut self, audio: &Packet) {
        let Some(new) = self.decoders.native_format(audio.decoder, &audio.payload) else {
            return;
        };
        let is_wider =
            |old: AudioFormat| new.rate() == old.rate() && new.channels() > old.channels();
        if self.native_format.is_none_or(is_wider) {
            self.native_format = Some(new);
            if let Some(format) = self.output_format().or(self.native_format) {
                self.set_output_format(format);
            }
        }
    }

    /// Without catching up, the sender may be ahead of real time. Then audio that comes after play
    /// has run dry is no late audio but a new utterance, whatever its timestamp says.
    fn begin_utterance(&mut self, audio: &Packet, order: Order) {
        if !self.settings.catch_up
            && matches!(order, Order::Newest { .. })
            && !audio.is_pause()
            && self.buffer.front().is_none()
            && self.playout.has_run_dry(audio.start)
        {
            self.delay.forget_floor();
            // Its first packet may have overtaken others.
            let wait = self.delay.bounds().0.max(BURST_SETTLING);
            self.playout.begin_utterance(audio.arrival + wait);
        }
    }

    /// Tells the delay manager of a packet that covers `duration`, and returns its relative delay.
    fn measure_delay(
        &mut self,
        audio: &Packet,
        duration: Time,
        source: Source,
        order: Order,
    ) -> Time {
        let repaired = match order {
            Order::Reordered { quality } => Some(quality),
            Order::Newest { .. } => None,
        };
        let transit = audio.arrival - audio.start - duration;
        // DTX packets are left out, since senders differ in when they send them.
        if (source == Source::Primary && !audio.is_pause()) || !self.delay.has_observed() {
            let arrival = Arrival {
                at: audio.arrival,
                start: audio.start,
                spacing: self.receiver.timeline().spacing(),
                delay: transit,
                is_reordered: repaired.is_some(),
            };
            self.delay.observe(arrival, &self.settings);
        }
        if let Some(schedule) = self.schedule {
            let wait = schedule.time_of(audio.position) - audio.start;
            // After a leap of the sender's timestamps, the caller's schedule may be for the old ones.
            if (wait - self.delay.floor()).abs() <= self.delay.max_backlog() {
                self.delay.set_schedule(Some(wait), &self.settings);
            }
        }
        if repaired.is_some() || source != Source::Primary {
            self.delay.observe_repair(&Repair {
                delay: self.delay.relative_delay(audio.arrival, audio.start),
                duration,
                quality: 1.0 - repaired.unwrap_or(0.0),
                is_retransmission: source == Source::Retransmission,
            });
        }
        (transit - self.delay.fastest_transit()).max(Time::ZERO)
    }

    /// Returns whether a copy was queued.
    fn repair(&mut self, repairs: Vec<HoleRepair>, arrival: Time) -> bool {
        let mut is_used = false;
        for repair in repairs {
            self.delay.observe_repair(&Repair {
                delay: self.delay.relative_delay(arrival, repair.start),
                duration: self.receiver.timeline().spacing(),
                quality: repair.gain,
                is_retransmission: false,
            });
            if let Some(copy) = repair.copy {
                if copy.source == Source::Red {
                    self.nacks.cancel(repair.seq);
                }
                is_used |= self.queue(copy) == Queuing::Queued;
            }
        }
        is_used
    }

    /// Queues a packet's own audio, and counts it if that fails.
    fn queue_primary(&mut self, packet: Packet) -> Outcome {
        let count = u64::from(!packet.source.is_copy() && !packet.is_pause());
        if !packet.is_pause() {
            let capacity = PacketBuffer::capacity_for(&packet, &self.settings);
            self.delay.set_capacity(capacity, &self.settings);
        }
        let outcome = match self.queue(packet) {
            Queuing::Queued => return Outcome::Queued,
            Queuing::Covered => Outcome::Duplicate,
            Queuing::Late => {
                self.tally.stats.packets_late += count;
                Outcome::Late
            }
        };
        self.tally.stats.packets_discarded += count;
        outcome
    }

    /// Puts a packet into the buffer, and keeps that within its bounds.
    fn queue(&mut self, packet: Packet) -> Queuing {
        let (now, added) = (packet.arrival, packet.duration);
        let queuing = self.buffer.insert(packet);
        let enough = self.delay.target() + self.delay.tolerance();
        if queuing == Queuing::Queued
            && let Some(room) =
                self.buffer
                    .overflow(now, added, enough, self.delay.max_backlog(), &self.settings)
        {
            self.give_up(Cause::Overflow { room, now });
        }
        queuing
    }
}
