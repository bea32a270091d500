// SPDX-License-Identifier: MPL-2.0

//! Hands a placed packet to the stages below: the NACK tracker, the delay manager and the buffer.

use super::incoming::Incoming;
use super::payload_types::Audio;
use super::timeline::{PacketInfo, Slot, Stale, Timeline};
use crate::buffer::{Packet, PacketBuffer, Queuing, Seq, Source};
use crate::delay::{Arrival, DelayManager, Repair};
use crate::events::Events;
use crate::nack::{self, Expected, NackTracker};
use crate::playout::Playout;
use crate::time::Time;
use crate::{FRAME_TIME, Origin, Outcome, RtpPosition, Settings, Stats, Warning};

/// In a burst of audio that is sent ahead, a packet may overtake this much.
const BURST_REORDERING: Time = Time::ms(900);

/// A packet that has its place on the timeline.
#[derive(Clone, Copy)]
pub struct Accepted {
    pub seq: Seq,
    pub start: Time,
    pub arrival: Time,
    pub ssrc: u32,
    pub timestamp: u32,
}

impl Accepted {
    /// The buffer's entry for its primary audio.
    pub fn packet(&self, audio: &Audio<'_>, source: Source) -> Packet {
        Packet {
            start: self.start,
            duration: if audio.is_pause {
                Time::ZERO
            } else {
                audio.duration
            },
            source,
            seq: self.seq,
            position: RtpPosition {
                ssrc: self.ssrc,
                timestamp: self.timestamp,
                clock_rate: audio.clock_rate,
            },
            payload_type: audio.payload_type,
            decoder: audio.decoder,
            arrival: self.arrival,
            deep_reach: Time::ZERO,
            payload: audio.payload.to_vec(),
        }
    }
}

/// The stages below, borrowed while a packet is received.
pub struct Downstream<'a> {
    pub playout: &'a mut Playout,
    pub delay: &'a mut DelayManager,
    pub nacks: &'a mut NackTracker,
    pub buffer: &'a mut PacketBuffer,
    pub settings: &'a Settings,
    pub stats: &'a mut Stats,
    pub events: &'a mut Events,
}

impl Downstream<'_> {
    /// Counts a packet that cannot be played, and warns of it.
    pub fn skip(&mut self, warning: Warning) -> Outcome {
        self.events.warn_once(warning);
        let (counter, outcome) = match warning {
            Warning::NotRtp | Warning::UndecodablePayload(_) => {
                (&mut self.stats.packets_invalid, Outcome::Invalid)
            }
            Warning::UnknownPayloadType(_) => {
                (&mut self.stats.packets_ignored, Outcome::UnknownPayloadType)
            }
            _ => (&mut self.stats.packets_ignored, Outcome::Ignored),
        };
        *counter += 1;
        outcome
    }

    /// How much faster than the packet before it one may travel, without showing that to be stale.
    pub fn usual_lead(&self) -> Time {
        match self.settings.catch_up {
            true => self.delay.target(),
            false => self.delay.target() + BURST_REORDERING,
        }
    }

    /// Forgets all that has come, which was stale.
    pub fn start_over(&mut self) {
        self.stats.packets_discarded += self.buffer.shed(|_, _| true);
        *self.buffer = PacketBuffer::default();
        self.nacks.clear();
        *self.delay = DelayManager::new(self.settings);
        self.playout.start_over();
    }

    /// Drops stale audio, so that what follows it plays on target.
    pub fn drop_stale(&mut self, stale: Stale) {
        // Audio that was sent ahead may still be waiting before it.
        if self
            .buffer
            .front()
            .is_none_or(|oldest| oldest.start >= stale.start)
        {
            self.stats.packets_discarded += self.buffer.shed(|_, oldest| oldest.start < stale.end);
            self.playout
                .skip_to(stale.next - self.delay.target() - FRAME_TIME);
        }
    }

    /// Reports the `missing` packets before the newest one, `seq`, and lists them for NACK.
    pub fn list_missing(
        &mut self,
        packet: &PacketInfo,
        seq: Seq,
        missing: i64,
        timeline: &Timeline,
    ) {
        // The original of a repeat that is the newest packet is missing too.
        let lost = missing + i64::from(packet.is_repeat);
        if lost > 0 {
            self.delay.observe_loss(timeline.spacing() * lost);
        }
        if self.settings.do_retransmission {
            let (end, floor) = (timeline.end(), self.delay.floor());
            for back in (1..=missing.min(nack::MAX_LISTED as i64)).rev() {
                let (lost, sequence) =
                    (Seq(seq.0 - back), packet.sequence.wrapping_sub(back as u16));
                if let Some(Slot::Missing(hole)) = timeline.history().get(lost) {
                    self.nacks
                        .add(lost, sequence, hole.start, floor, packet.arrival);
                }
            }
            let next = (!timeline.sender_is_idle()).then(|| Expected {
                seq: Seq(seq.0 + 1),
                sequence: packet.sequence.wrapping_add(1),
                start: end,
                spacing: timeline.spacing(),
                arrival: floor + end,
            });
            let is_timed = next.is_some() && !packet.is_repeat && self.delay.has_observed();
            let delay = packet.arrival - floor - (end - packet.duration);
            self.nacks.expect(
                next.filter(|_| self.delay.has_observed()),
                is_timed.then_some(delay),
            );
        }
        self.nacks.advance(seq);
    }

    /// Counts an accepted packet, and tells whether it is an original, a copy or a retransmission.
    pub fn identify_source(&mut self, packet: &Incoming<'_>, seq: Seq) -> Source {
        packet.count(self.stats);
        if packet.origin == Origin::Redundancy {
            self.nacks.cancel(seq);
            // The history has taken the copy for the packet itself, which is still lost.
            self.stats.packets_lost += 1;
            return Source::Red;
        }
        let is_flagged = packet.origin == Origin::Retransmission;
        if !self.nacks.arrived(seq, packet.arrival, is_flagged) {
            return Source::Primary;
        }
        self.stats.retransmitted_packets_received += 1;
        self.stats.retransmitted_bytes_received += packet.rtp.payload().len() as u64;
        Source::Retransmission
    }

    /// Tells the delay manager of an arrival, and returns its relative delay. If the packet fills
    /// a hole, `repaired` is the quality to which that had been repaired.
    pub fn measure_delay(
        &mut self,
        packet: &Accepted,
        audio: &Audio<'_>,
        source: Source,
        repaired: Option<f32>,
        spacing: Time,
    ) -> Time {
        let transit = packet.arrival - packet.start - audio.duration;
        // DTX packets are left out, since senders differ in when they send them.
        if (source == Source::Primary && !audio.is_pause) || !self.delay.has_observed() {
            let arrival = Arrival {
                at: packet.arrival,
                start: packet.start,
                spacing,
                delay: transit,
                is_reordered: repaired.is_some(),
            };
            self.delay.observe(arrival, self.settings);
        }
        if repaired.is_some() || source != Source::Primary {
            self.delay.observe_repair(&Repair {
                delay: self.delay.relative_delay(packet.arrival, packet.start),
                duration: audio.duration,
                quality: 1.0 - repaired.unwrap_or(0.0),
                is_retransmission: source == Source::Retransmission,
            });
        }
        (transit - self.delay.fastest_transit()).max(Time::ZERO)
    }

    /// Queues a packet's primary audio, and counts it if that fails.
    pub fn queue_primary(&mut self, packet: Packet) -> Outcome {
        let count = u64::from(!packet.source.is_copy() && !packet.is_pause());
        if !packet.is_pause() {
            let capacity = PacketBuffer::capacity_for(&packet, self.settings);
            self.delay.set_capacity(capacity, self.settings);
        }
        let outcome = match self.queue(packet) {
            Queuing::Queued => return Outcome::Queued,
            Queuing::Covered => Outcome::Duplicate,
            Queuing::Late => {
                self.stats.packets_late += count;
                Outcome::Late
            }
        };
        self.stats.packets_discarded += count;
        outcome
    }

    /// Puts a packet into the buffer, and keeps that within its bounds.
    pub fn queue(&mut self, packet: Packet) -> Queuing {
        let (now, added) = (packet.arrival, packet.duration);
        let queuing = self.buffer.insert(packet);
        if queuing == Queuing::Queued {
            let max_backlog = Time::from(self.settings.max_backlog) + self.delay.headroom();
            let shed =
                self.buffer
                    .trim(now, added, max_backlog, self.delay.target(), self.settings);
            if shed > 0 {
                self.stats.packets_discarded += shed;
                self.events.warn_of_overflow(now);
                self.playout.skip_ahead();
            }
        }
        queuing
    }
}
