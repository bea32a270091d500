// SPDX-License-Identifier: MPL-2.0

//! Takes a packet from the wire to its place in the buffer.

use rtp_types::RtpPacket;

use super::buffer::{Packet, Queuing, Source};
use super::delay::{Arrival, Rescue};
use super::ledger::{Seq, Slot};
use super::payloads::{Audio, Content};
use super::rivals::Standing;
use super::time::Time;
use super::timeline::{Placement, Stamp};
use super::{Engine, Event, FRAME_TIME, Insertion, Origin, Outcome, RtpPosition, Warning, nack};
use crate::codec::red::Red;
use crate::codec::telephone_event;

/// The second bytes that mark RTCP on a port shared with RTP (RFC 5761).
const RTCP_TYPES: std::ops::RangeInclusive<u8> = 192..=223;

/// Tells most payloads apart by their size and their last bytes, at no cost to speak of.
fn fingerprint(payload: &[u8]) -> u64 {
    let last = payload.last_chunk().copied().map_or(0, u64::from_le_bytes);
    last.wrapping_add(payload.len() as u64)
}

/// A packet on its way in.
#[derive(Clone, Copy)]
pub struct Incoming<'a> {
    pub bytes: &'a [u8],
    pub arrival: Time,
    pub origin: Origin,
    /// See [`Stamp::takes_over`].
    pub takes_over: Option<bool>,
    /// It was held as a rival after it had been counted.
    pub is_counted: bool,
}

impl<'a> Incoming<'a> {
    pub fn new(bytes: &'a [u8], arrival: Time, origin: Origin) -> Self {
        Self {
            bytes,
            arrival,
            origin,
            takes_over: None,
            is_counted: false,
        }
    }
}

/// A packet that has its place in the sequence.
#[derive(Clone, Copy)]
pub struct Admitted {
    pub seq: Seq,
    pub start: Time,
    pub arrival: Time,
    pub ssrc: u32,
    pub timestamp: u32,
}

impl Admitted {
    /// The buffer's entry for `audio` that is this packet's own.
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

impl Engine {
    pub(super) fn receive(&mut self, incoming: Incoming<'_>) -> Insertion {
        let only = |outcome| Insertion {
            outcome,
            relative_delay: None,
        };
        if matches!(incoming.bytes, [first, second, ..] if first >> 6 == 2 && RTCP_TYPES.contains(second))
        {
            return only(self.ignore(Warning::Rtcp, Outcome::Ignored));
        }
        let Ok(rtp) = RtpPacket::parse(incoming.bytes) else {
            self.stats.packets_invalid += 1;
            self.events.warn_once(Warning::NotRtp);
            return only(Outcome::Invalid);
        };
        if self.stream.ssrc != Some(rtp.ssrc()) {
            let payload_type = rtp.payload_type();
            if self.payloads.format(payload_type).is_none() {
                let warning = Warning::UnknownPayloadType(payload_type);
                return only(self.ignore(warning, Outcome::UnknownPayloadType));
            }
            if self.stream.ssrc.is_some() && incoming.takes_over.is_none() {
                return only(self.hold(&rtp, incoming, Standing::Fresh));
            }
            self.stream.ssrc = Some(rtp.ssrc());
            self.stats.ssrc = rtp.ssrc().into();
        }
        self.admit(&rtp, incoming)
    }

    fn ignore(&mut self, warning: Warning, outcome: Outcome) -> Outcome {
        self.stats.packets_ignored += 1;
        self.events.warn_once(warning);
        outcome
    }

    fn admit(&mut self, rtp: &RtpPacket<'_>, incoming: Incoming<'_>) -> Insertion {
        let (content, red) = self.payloads.unpack(rtp.payload_type(), rtp.payload());
        let audio = match content {
            Content::Audio(audio) => Some(audio),
            _ => None,
        };
        let stamp = Stamp {
            sequence: rtp.sequence_number(),
            timestamp: rtp.timestamp(),
            clock_rate: audio.map_or(0, |audio| audio.clock_rate),
            duration: audio.map_or(Time::ZERO, |audio| audio.duration),
            is_pause: audio.is_some_and(|audio| audio.is_pause),
            fingerprint: audio.map_or(0, |audio| fingerprint(audio.payload)),
            arrival: incoming.arrival,
            is_repeat: incoming.origin != Origin::Original,
            takes_over: incoming.takes_over,
        };
        let stream = &mut self.stream;
        let placement = match content {
            Content::Audio(_) => stream.timeline.place(&stamp, stream.transit.fastest()),
            _ => {
                let noted = stream
                    .timeline
                    .note(&stamp, matches!(content, Content::Undecodable(_)));
                noted.unwrap_or(Placement::Stranger(Standing::Doubtful))
            }
        };
        let (seq, start, substitute) = match placement {
            Placement::Newest {
                seq,
                start,
                missing,
                renumbered,
            } => {
                self.note_newest(&stamp, seq, start, missing, renumbered);
                (seq, start, None)
            }
            Placement::Reordered { seq, start, worth } => (seq, start, Some(worth)),
            _ => {
                let outcome = self.turn_away(rtp, incoming, content, placement);
                return Insertion {
                    outcome,
                    relative_delay: None,
                };
            }
        };
        let source = self.note_source(rtp, incoming, seq);
        let admitted = Admitted {
            seq,
            start,
            arrival: incoming.arrival,
            ssrc: rtp.ssrc(),
            timestamp: rtp.timestamp(),
        };
        let relative_delay =
            audio.map(|audio| self.measure(&admitted, &audio, source, substitute).into());
        self.report_keys(content, red, rtp.timestamp(), incoming.arrival);
        let deep_reach = self.recover(&admitted, audio.as_ref(), red);
        let outcome = match content {
            Content::Audio(audio) => self.queue_own(Packet {
                deep_reach,
                ..admitted.packet(&audio, source)
            }),
            Content::Keys { .. } | Content::Empty => Outcome::NoAudio,
            Content::Undecodable(payload_type) => {
                self.stats.packets_invalid += 1;
                self.events
                    .warn_once(Warning::UndecodablePayload(payload_type));
                Outcome::Invalid
            }
            Content::Unknown(payload_type) => self.ignore(
                Warning::UnknownPayloadType(payload_type),
                Outcome::UnknownPayloadType,
            ),
        };
        Insertion {
            outcome,
            relative_delay,
        }
    }

    /// Counts a packet as received, unless it is a copy made upstream. Returns whether it did.
    pub(super) fn count(&mut self, rtp: &RtpPacket<'_>, incoming: Incoming<'_>) -> bool {
        if incoming.is_counted || incoming.origin == Origin::Redundancy {
            return false;
        }
        let payload = rtp.payload().len();
        self.stats.packets_received += 1;
        self.stats.bytes_received += payload as u64;
        self.stats.header_bytes_received += (incoming.bytes.len() - payload) as u64;
        self.stats.last_packet_received_timestamp = incoming.arrival.as_ms();
        true
    }

    fn note_newest(
        &mut self,
        stamp: &Stamp,
        seq: Seq,
        start: Time,
        missing: i64,
        renumbered: bool,
    ) {
        let stream = &mut self.stream;
        if renumbered {
            stream.nacks.clear();
        }
        for back in (1..=missing.min(nack::MAX_LISTED as i64))
            .rev()
            .filter(|_| self.settings.do_retransmission)
        {
            let lost = Seq(seq.0 - back);
            if let Some(Slot::Missing(hole)) = stream.timeline.ledger.get(lost) {
                stream.nacks.add(
                    lost,
                    stamp.sequence.wrapping_sub(back as u16),
                    hole.start,
                    stamp.arrival,
                );
            }
        }
        stream.nacks.advance(seq);
        // A late packet may be a straggler of a stream that the sender has left.
        let delay = match stamp.clock_rate {
            0 => Time::ZERO,
            _ => stream.relative_delay(stamp.arrival, start),
        };
        if delay <= self.delay.max(Time::ZERO) + FRAME_TIME {
            stream.rivals.incumbent_spoke(stamp.arrival, delay);
        }
    }

    /// Counts an admitted packet, and tells by which way it came.
    fn note_source(&mut self, rtp: &RtpPacket<'_>, incoming: Incoming<'_>, seq: Seq) -> Source {
        self.count(rtp, incoming);
        if incoming.origin == Origin::Redundancy {
            self.stream.nacks.cancel(seq);
            // The ledger takes it for the packet itself.
            self.stats.packets_lost += 1;
            return Source::Red;
        }
        if !self.stream.nacks.arrived(
            seq,
            incoming.arrival,
            incoming.origin == Origin::Retransmission,
        ) {
            return Source::Primary;
        }
        self.stats.retransmitted_packets_received += 1;
        self.stats.retransmitted_bytes_received += rtp.payload().len() as u64;
        Source::Retransmission
    }

    /// Learns from the packet's arrival, and returns its relative delay. `substitute` is the worth
    /// of what stood in for it, if it was missed.
    fn measure(
        &mut self,
        admitted: &Admitted,
        audio: &Audio<'_>,
        source: Source,
        substitute: Option<f32>,
    ) -> Time {
        let (stream, settings) = (&mut self.stream, &self.settings);
        let transit = admitted.arrival - admitted.start - audio.duration;
        // Senders differ in when they send the packet that announces a pause.
        if (source == Source::Primary && !audio.is_pause) || stream.transit.is_empty() {
            let arrival = Arrival {
                at: admitted.arrival,
                start: admitted.start,
                spacing: stream.timeline.spacing(),
                delay: transit,
                is_reordered: substitute.is_some(),
            };
            let (history, covered) = (
                settings.history_window.into(),
                stream.delay.target(settings),
            );
            stream
                .transit
                .observe(arrival, history, covered, |arrival| {
                    stream.delay.packet(&arrival, settings)
                });
        }
        let delay = (transit - stream.transit.fastest()).max(Time::ZERO);
        if substitute.is_some() || source != Source::Primary {
            stream.delay.policy.rescue(&Rescue {
                delay: stream.relative_delay(admitted.arrival, admitted.start),
                duration: audio.duration,
                worth: 1.0 - substitute.unwrap_or(0.0),
                is_retransmission: source == Source::Retransmission,
            });
        }
        delay
    }

    pub(super) fn report_keys(
        &mut self,
        content: Content<'_>,
        red: Option<Red<'_>>,
        timestamp: u32,
        now: Time,
    ) {
        for block in red.iter().flat_map(Red::copies) {
            if self
                .payloads
                .format(block.payload_type)
                .is_some_and(|format| !format.is_codec())
            {
                let copy = self.payloads.read(block.payload_type, block.payload);
                self.report_keys(
                    copy,
                    None,
                    timestamp.wrapping_sub(block.timestamp_offset),
                    now,
                );
            }
        }
        let Content::Keys {
            payload,
            clock_rate,
        } = content
        else {
            return;
        };
        let mut began = timestamp;
        for event in telephone_event::parse(payload).into_iter().flatten() {
            if self
                .stream
                .keys
                .report(event, began, clock_rate, now, self.stream.timeline.end())
            {
                self.events.push(Event::Dtmf {
                    number: event.code,
                    volume: event.volume,
                });
            }
            began = began.wrapping_add(event.duration.into());
        }
    }

    fn queue_own(&mut self, packet: Packet) -> Outcome {
        let is_counted = u64::from(!packet.source.is_copy() && !packet.is_pause());
        let queuing = self.queue(packet);
        self.stats.packets_discarded += is_counted * u64::from(queuing != Queuing::Queued);
        self.stats.packets_late += is_counted * u64::from(queuing == Queuing::Late);
        match queuing {
            Queuing::Queued => Outcome::Queued,
            Queuing::Late => Outcome::Late,
            Queuing::Covered => Outcome::Duplicate,
        }
    }

    /// Puts a packet into the buffer, and keeps that within its bounds.
    pub(super) fn queue(&mut self, packet: Packet) -> Queuing {
        let stream = &mut self.stream;
        let (now, added) = (packet.arrival, packet.duration);
        let queuing = stream.buffer.insert(packet);
        if queuing == Queuing::Queued {
            let (most, target) = (
                self.settings.max_backlog.into(),
                stream.delay.target(&self.settings),
            );
            let shed = stream
                .backlog
                .enforce(&mut stream.buffer, now, added, most, target);
            self.stats.packets_discarded += shed;
            if let Some(playout) = self.playout.as_mut().filter(|_| shed > 0) {
                playout.skip_ahead();
            }
        }
        queuing
    }
}
