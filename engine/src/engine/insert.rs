// SPDX-License-Identifier: MPL-2.0

//! The path of a packet: out of RTP, on to the timeline, and from there to the NACK tracker, the
//! delay manager and the buffer.

use super::Engine;
use super::discard::DiscardCause;
use crate::buffer::{Packet, PacketBuffer, PayloadSource, Queuing};
use crate::delay::{PacketArrival, Repair};
use crate::depacketize::{EncodedFrame, Incoming, Storage};
use crate::time::Time;
use crate::timeline::{
    self, HoleRepair, NetworkState, PacketInfo, Place, Placement, Rejection, Stale,
};
use crate::{AudioFormat, Event, FRAME_TIME, Insertion, Origin, Outcome, Warning};

/// In a burst of audio that is sent ahead, a packet may overtake this much.
const BURST_REORDERING: Time = Time::ms(900);
/// A burst that is sent ahead starts to play at least this long after its first packet.
const BURST_SETTLING: Time = Time::ms(20);

impl Engine {
    /// Takes a packet as it was sent, on the stream itself or on its retransmission stream.
    #[inline]
    pub(super) fn take_packet(&mut self, mut packet: Incoming, mut payload: &[u8]) -> Insertion {
        if let Some(original_type) = self
            .decoders
            .types
            .rtx_original_type(packet.header.payload_type)
        {
            let restore = |ssrc| packet.restore(payload, original_type, ssrc);
            let Some(original) = self.ssrc.and_then(restore) else {
                self.reporter.stats.packets_ignored += 1;
                return Insertion::unmeasured(Outcome::Ignored);
            };
            payload = original;
        }
        self.deliver(packet, payload)
    }

    pub(super) fn deliver(&mut self, mut packet: Incoming, payload: &[u8]) -> Insertion {
        self.timeline.set_ended(false);
        if self.ssrc != Some(packet.header.ssrc)
            && let Some(outcome) = self.take_other_ssrc(&mut packet, payload)
        {
            return Insertion::unmeasured(outcome);
        }
        let mut storage = Storage::default();
        let decoders = &mut self.decoders;
        let reporter = &mut self.reporter;
        let frame =
            self.depacketizer
                .depacketize(&packet, payload, &mut storage, decoders, reporter);
        if let Some(frames) = self.depacketizer.deinterleave(&packet, &frame, decoders) {
            packet.count(payload, &mut reporter.stats);
            self.take_dtmf(&packet, &frame);
            let mut last = Insertion::unmeasured(self.count_without_audio(&frame));
            for (packet, payload) in frames {
                last = self.deliver(packet, &payload);
            }
            return last;
        }

        let info = PacketInfo::new(&packet, &frame);
        let mut usual_lead = self.delay.target();
        if !self.settings.catch_up {
            usual_lead += BURST_REORDERING;
        }
        let network = NetworkState {
            fastest_transit: self.delay.fastest_transit(),
            jitter: self.delay.target(),
            usual_lead,
        };
        let placement = self.timeline.place(&info, network);
        let outcome = match placement {
            Placement::Newest { seq, start, .. } | Placement::Reordered { seq, start, .. } => {
                packet.count(payload, &mut self.reporter.stats);
                let place = Place {
                    seq,
                    start,
                    arrival: packet.arrival,
                    ssrc: packet.header.ssrc,
                    timestamp: frame.timestamp,
                };
                self.note_newest(&packet, &info, placement);
                let source = self.identify_source(&packet, &place, payload.len());
                return self.accept(&packet, &frame, &place, placement, source);
            }
            Placement::AfterStaleStart => {
                self.discard(DiscardCause::Stale(Stale::Stream));
                return self.deliver(packet, payload);
            }
            Placement::Unrecorded => {
                packet.count(payload, &mut self.reporter.stats);
                self.count_without_audio(&frame)
            }
            Placement::Rejected(rejection, validation) => {
                // Some senders number their telephone events apart, or give all reports of one the
                // same number.
                let is_dtmf = frame.audio().is_none() && self.take_dtmf(&packet, &frame);
                if is_dtmf && rejection != Rejection::Duplicate {
                    packet.count(payload, &mut self.reporter.stats);
                    Outcome::NoAudio
                } else {
                    self.reject(packet, payload, rejection, validation)
                }
            }
        };
        Insertion::unmeasured(outcome)
    }

    /// Returns whether the frame reports on any DTMF digit.
    pub(super) fn take_dtmf(&mut self, packet: &Incoming, frame: &EncodedFrame<'_>) -> bool {
        let digits = self
            .dtmf
            .receive(packet, frame, self.timeline.end(), &mut self.decoders);
        let has_reports = !digits.is_empty();
        for digit in digits {
            if digit.start.is_some() {
                let number = digit.code;
                let volume = digit.volume;
                self.reporter.push(Event::Dtmf { number, volume });
            }
            self.playout.report_dtmf(digit);
        }
        has_reports
    }

    fn count_without_audio(&mut self, frame: &EncodedFrame<'_>) -> Outcome {
        match frame.primary {
            Ok(_) => Outcome::NoAudio,
            Err(warning) => self.reporter.skip(warning),
        }
    }

    /// If the packet is the stream's newest, passes on what it shows of those before it.
    #[inline]
    fn note_newest(&mut self, packet: &Incoming, info: &PacketInfo, placement: Placement) {
        let Placement::Newest {
            seq,
            start,
            missing,
            is_renumbered,
        } = placement
        else {
            return self.rate_check.add_reordered(info);
        };
        let mut delay = Time::ZERO;
        if info.no_audio.is_none() {
            delay = self.delay.relative_delay(packet.arrival, start);
            if self.rate_check.add(info, missing) {
                self.reporter
                    .warn_once(Warning::WrongRate(info.payload_type));
            }
        }
        // A late packet does not show that the sender is still on this stream.
        if delay <= self.playout.delay().max(Time::ZERO) + FRAME_TIME {
            self.probation
                .note_current_packet(packet.arrival, delay, &mut self.reporter.stats);
        }
        if self.timeline.has_stale() {
            self.delay.forget_rise();
        }
        if is_renumbered {
            self.nacks.clear();
        }
        self.list_missing(packet, seq, missing, info.duration);
    }

    /// Takes the contents of a packet that has its place on the timeline.
    #[inline]
    fn accept(
        &mut self,
        packet: &Incoming,
        frame: &EncodedFrame<'_>,
        place: &Place,
        placement: Placement,
        source: PayloadSource,
    ) -> Insertion {
        if frame.has_redundancy() || frame.audio().is_none() {
            self.take_dtmf(packet, frame);
        }
        let recovered = timeline::recover(place, frame, &mut self.timeline, &mut self.decoders);
        let mut measured = None;
        if let Some(inspected) = frame.audio() {
            if inspected.contents.is_byte_swapped {
                self.reporter
                    .warn_once(Warning::ByteOrder(inspected.payload_type));
            }
            let payload = self.buffer.payloads.copy(inspected.payload);
            let audio = Packet {
                dred_duration: recovered.dred_duration,
                ..place.packet(inspected, source, payload)
            };
            self.follow_format(&audio);
            self.begin_utterance(&audio, placement);
            let delay = self.measure_delay(&audio, inspected.contents.duration, placement);
            if let Some(span) = packet.interleaving {
                let delay = self.delay.relative_delay(audio.arrival, audio.start);
                self.delay.observe_interleaved(delay, span, &self.settings);
            }
            measured = Some((audio, delay));
        }
        if recovered.has_redundancy || !recovered.repairs.is_empty() {
            let is_used = self.repair(recovered.repairs, place.arrival);
            self.reporter.stats.fec_packets_received += u64::from(recovered.has_redundancy);
            self.reporter.stats.fec_packets_discarded +=
                u64::from(recovered.has_redundancy && !is_used);
        }
        match measured {
            Some((audio, delay)) => Insertion {
                outcome: self.queue_primary(audio),
                relative_delay: Some(delay.into()),
            },
            None => Insertion::unmeasured(self.count_without_audio(frame)),
        }
    }

    /// Tells whether a packet is an original, a redundant block or a retransmission.
    fn identify_source(&mut self, packet: &Incoming, place: &Place, bytes: usize) -> PayloadSource {
        let stats = &mut self.reporter.stats;
        if packet.origin == Origin::Redundancy {
            self.nacks.cancel(place.seq);
            // The history has taken the redundant block for the packet itself, which is still lost.
            stats.packets_lost += 1;
            return PayloadSource::Red;
        }
        let is_flagged = packet.origin == Origin::Retransmission;
        if !self.nacks.arrived(place.seq, packet.arrival, is_flagged) {
            return PayloadSource::Primary;
        }
        stats.retransmitted_packets_received += 1;
        stats.retransmitted_bytes_received += bytes as u64;
        PayloadSource::Retransmission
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

    /// With `catch_up` off, the sender may be ahead of real time. Audio that comes after a long
    /// underrun is then not late: it is a new utterance, whatever its timestamp says.
    fn begin_utterance(&mut self, audio: &Packet, placement: Placement) {
        if !self.settings.catch_up
            && matches!(placement, Placement::Newest { .. })
            && !audio.is_dtx()
            && self.buffer.front().is_none()
            && self.playout.has_run_dry(audio.start)
        {
            self.delay.forget_base_transit();
            // The utterance's first packet may have overtaken others.
            let wait = self.delay.bounds().0.max(BURST_SETTLING);
            self.playout.begin_utterance(audio.arrival + wait);
        }
    }

    /// Tells the delay manager of a packet that covers `duration`, and returns its relative delay.
    fn measure_delay(&mut self, audio: &Packet, duration: Time, placement: Placement) -> Time {
        let source = audio.source;
        let repaired = match placement {
            Placement::Reordered { quality, .. } => Some(quality),
            _ => None,
        };
        let transit = audio.arrival - audio.start - duration;
        // DTX packets are left out, since senders differ in when they send them.
        if (source == PayloadSource::Primary && !audio.is_dtx()) || !self.delay.has_observed() {
            let arrival = PacketArrival {
                at: audio.arrival,
                start: audio.start,
                ptime: self.timeline.ptime(),
                delay: Time::ZERO,
                transit,
                is_reordered: repaired.is_some(),
            };
            self.delay.observe(arrival, &self.settings);
        }
        if let Some(schedule) = self.schedule {
            let wait = self.epoch.time_of(schedule.time) + schedule.time_until(audio.position)
                - audio.start;
            // After a leap of the sender's timestamps, the caller's schedule may be for the old ones.
            if (wait - self.delay.base_transit()).abs() <= self.delay.max_backlog() {
                self.delay.set_schedule(Some(wait), &self.settings);
            }
        }
        if repaired.is_some() || source != PayloadSource::Primary {
            self.delay.observe_repair(&Repair {
                delay: self.delay.relative_delay(audio.arrival, audio.start),
                duration,
                quality: 1.0 - repaired.unwrap_or(0.0),
                is_retransmission: source == PayloadSource::Retransmission,
            });
        }
        (transit - self.delay.fastest_transit()).max(Time::ZERO)
    }

    /// Takes the repairs that a packet makes. Returns whether any redundant audio was queued.
    fn repair(&mut self, repairs: Vec<HoleRepair>, arrival: Time) -> bool {
        let mut is_used = false;
        for repair in repairs {
            self.delay.observe_repair(&Repair {
                delay: self.delay.relative_delay(arrival, repair.start),
                duration: self.timeline.ptime(),
                quality: repair.gain,
                is_retransmission: false,
            });
            if let Some(redundant) = repair.redundant {
                if redundant.source == PayloadSource::Red {
                    self.nacks.cancel(repair.seq);
                }
                is_used |= self.queue(redundant) == Queuing::Queued;
            }
        }
        is_used
    }

    /// Queues a packet's own audio, and counts it if that fails.
    fn queue_primary(&mut self, packet: Packet) -> Outcome {
        let count = u64::from(!packet.source.is_redundant() && !packet.is_dtx());
        if !packet.is_dtx() {
            let capacity = PacketBuffer::capacity_for(&packet, &self.settings);
            self.delay.set_capacity(capacity, &self.settings);
        }
        let outcome = match self.queue(packet) {
            Queuing::Queued => return Outcome::Queued,
            Queuing::Covered => Outcome::Duplicate,
            Queuing::Late => {
                self.reporter.stats.packets_late += count;
                Outcome::Late
            }
        };
        self.reporter.stats.packets_discarded += count;
        outcome
    }

    /// Puts a packet into the buffer, and keeps that within its bounds.
    fn queue(&mut self, packet: Packet) -> Queuing {
        let now = packet.arrival;
        let added = packet.duration;
        let queuing = self.buffer.insert(packet);
        let enough = if self.settings.catch_up {
            self.delay.target()
        } else {
            self.delay.max_backlog()
        };
        if queuing == Queuing::Queued
            && let Some(room) =
                self.buffer
                    .overflow(now, added, enough, self.delay.max_backlog(), &self.settings)
        {
            self.discard(DiscardCause::Overflow { room, now });
        }
        queuing
    }
}
