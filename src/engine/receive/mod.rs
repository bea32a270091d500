// SPDX-License-Identifier: MPL-2.0

//! Takes a packet from its bytes to its place in media time.

mod candidates;
mod delivery;
mod incoming;
mod keys;
mod payload_types;
mod redundancy;
mod requests;
mod stream_switch;
mod timeline;

pub use delivery::Downstream;

use self::candidates::SwitchEvidence;
use self::delivery::Accepted;
use self::incoming::Incoming;
use self::keys::{KeyTracker, Reports};
use self::payload_types::{Audio, Content, PayloadTypes};
use self::stream_switch::StreamSelector;
use self::timeline::{PacketInfo, Placement, Timeline};
use super::buffer::{Packet, Seq};
use super::playout::Sender;
use super::time::Time;
use super::{FRAME_TIME, Insertion, Nack, Origin, Outcome, PayloadFormat, Warning};
use crate::codec::red::Red;

pub struct Receiver {
    payload_types: PayloadTypes,
    selector: StreamSelector,
    timeline: Timeline,
    keys: KeyTracker,
    has_ended: bool,
}

impl Receiver {
    pub fn new() -> Self {
        Self {
            payload_types: PayloadTypes::new(),
            selector: StreamSelector::default(),
            timeline: Timeline::default(),
            keys: KeyTracker::default(),
            has_ended: false,
        }
    }

    /// Forgets the stream, and keeps the payload types.
    pub fn flush(&mut self) {
        (self.selector, self.timeline, self.keys, self.has_ended) = Default::default();
    }

    pub fn end_stream(&mut self) {
        self.has_ended = true;
    }

    pub fn map_payload(&mut self, payload_type: u8, format: PayloadFormat) {
        self.payload_types.map(payload_type, format);
    }

    pub fn payload_format(&self, payload_type: u8) -> Option<&PayloadFormat> {
        self.payload_types.format(payload_type)
    }

    /// The packets that have not come since the last flush.
    pub fn lost(&self) -> i64 {
        self.timeline.history().lost()
    }

    pub fn poll_nack(&self, now: Time, downstream: &mut Downstream<'_>) -> Option<Nack> {
        requests::poll(now, self.selector.ssrc()?, &self.timeline, downstream)
    }

    pub fn insert(
        &mut self,
        bytes: &[u8],
        arrival: Time,
        origin: Origin,
        downstream: &mut Downstream<'_>,
    ) -> Insertion {
        self.has_ended = false;
        let insertion = match Incoming::parse(bytes, arrival, origin) {
            Ok(packet) => self.receive(packet, downstream),
            Err(warning) => unmeasured(downstream.skip(warning)),
        };
        downstream.stats.packets_ignored += self.selector.take_dropped();
        insertion
    }

    pub fn has_candidate_streams(&self) -> bool {
        self.selector.has_candidates()
    }

    /// Switches to another stream, if the sender has moved to one.
    pub fn switch_stream(&mut self, now: Time, downstream: &mut Downstream<'_>) {
        let is_drained =
            downstream.buffer.front().is_none() && downstream.playout.pending() < FRAME_TIME;
        let Some((switch, held)) = self.selector.take_switch(now, &self.timeline, is_drained)
        else {
            return;
        };
        let mut switch = Some(switch);
        for held in held {
            if let Ok(mut packet) = Incoming::parse(&held.bytes, held.arrival, held.origin) {
                (packet.switch, packet.is_counted) = (switch.take(), held.is_counted.into());
                self.receive(packet, downstream);
            }
        }
    }

    fn receive(&mut self, packet: Incoming<'_>, downstream: &mut Downstream<'_>) -> Insertion {
        let (ssrc, payload_type) = (packet.rtp.ssrc(), packet.rtp.payload_type());
        if self.selector.ssrc() != Some(ssrc) {
            if self.payload_types.format(payload_type).is_none() {
                return unmeasured(downstream.skip(Warning::UnknownPayloadType(payload_type)));
            }
            if self.selector.ssrc().is_some() && packet.switch.is_none() {
                return unmeasured(self.hold(&packet, SwitchEvidence::FirstPacket, downstream));
            }
            self.selector.select(ssrc);
            downstream.stats.ssrc = ssrc.into();
        }
        let payload = packet.rtp.payload();
        let (content, red) = self
            .payload_types
            .unpack(payload_type, payload, downstream.playout);
        let (seq, start, repaired) = match self.place(&packet, &content, downstream) {
            Placement::Newest { seq, start, .. } => (seq, start, None),
            Placement::Reordered {
                seq,
                start,
                quality,
            } => (seq, start, Some(quality)),
            other => return unmeasured(self.reject(&packet, content, other, downstream)),
        };

        let (audio, arrival, timestamp) = (content.audio(), packet.arrival, packet.rtp.timestamp());
        let accepted = Accepted {
            seq,
            start,
            arrival,
            ssrc,
            timestamp,
        };
        let source = downstream.identify_source(&packet, seq);
        let relative_delay = audio.map(|audio| {
            let spacing = self.timeline.spacing();
            downstream
                .measure_delay(&accepted, audio, source, repaired, spacing)
                .into()
        });
        if let Some(red) = red {
            self.receive_redundant_keys(red, timestamp, arrival, downstream);
        }
        self.receive_keys(&content, timestamp, arrival, downstream);
        let (types, timeline) = (&self.payload_types, &mut self.timeline);
        let deep_reach = redundancy::recover(&accepted, audio, red, types, timeline, downstream);
        let outcome = match content {
            Content::Audio(audio) => downstream.queue_primary(Packet {
                deep_reach,
                ..accepted.packet(&audio, source)
            }),
            Content::Keys { .. } | Content::Empty => Outcome::NoAudio,
            Content::Undecodable(number) => downstream.skip(Warning::UndecodablePayload(number)),
            Content::Unknown(number) => downstream.skip(Warning::UnknownPayloadType(number)),
        };
        Insertion {
            outcome,
            relative_delay,
        }
    }

    fn place(
        &mut self,
        packet: &Incoming<'_>,
        content: &Content<'_>,
        downstream: &mut Downstream<'_>,
    ) -> Placement {
        let audio = content.audio();
        let info = PacketInfo {
            sequence: packet.rtp.sequence_number(),
            timestamp: packet.rtp.timestamp(),
            clock_rate: audio.map_or(0, |audio| audio.clock_rate),
            duration: audio.map_or(Time::ZERO, |audio| audio.duration),
            is_pause: audio.is_some_and(|audio| audio.is_pause),
            fingerprint: audio.map_or(0, Audio::fingerprint),
            arrival: packet.arrival,
            is_repeat: packet.origin != Origin::Original,
            switch: packet.switch,
        };
        let placement = match content {
            Content::Audio(_) => self
                .timeline
                .place(&info, downstream.delay.fastest_transit()),
            Content::Undecodable(_) => self.timeline.place_without_audio(&info, true),
            _ => self.timeline.place_without_audio(&info, false),
        };
        if let Placement::Newest {
            seq,
            start,
            missing,
            renumbered,
        } = placement
        {
            if renumbered {
                downstream.nacks.clear();
            }
            downstream.list_missing(&info, seq, missing, &self.timeline);
            let delay = audio.map_or(Time::ZERO, |_| {
                downstream.delay.relative_delay(info.arrival, start)
            });
            // A late packet does not show that the sender is still on this stream.
            if delay <= downstream.playout.delay().max(Time::ZERO) + FRAME_TIME {
                self.selector.note_current_packet(info.arrival, delay);
            }
        }
        placement
    }

    /// Counts or holds a packet that has no new place on the timeline.
    fn reject(
        &mut self,
        packet: &Incoming<'_>,
        content: Content<'_>,
        placement: Placement,
        downstream: &mut Downstream<'_>,
    ) -> Outcome {
        // Some senders number their telephone events apart, or give all repeats one number.
        if let Content::Keys { .. } = content {
            self.receive_keys(&content, packet.rtp.timestamp(), packet.arrival, downstream);
            if !matches!(placement, Placement::Duplicate { .. }) {
                packet.count(downstream.stats);
                return Outcome::NoAudio;
            }
        }
        if let Placement::OutOfStream(needs) = placement {
            return self.hold(packet, needs, downstream);
        }
        let count = u64::from(packet.count(downstream.stats));
        downstream.stats.retransmitted_packets_received +=
            u64::from(packet.origin == Origin::Retransmission);
        // The sender may have restarted with the same numbers.
        if placement
            != (Placement::Duplicate {
                is_far_behind: false,
            })
        {
            self.hold(packet, SwitchEvidence::LongRun, downstream);
        }
        if placement == Placement::Old {
            downstream.stats.packets_late += count;
            downstream.stats.packets_discarded += count;
            return Outcome::Late;
        }
        downstream.stats.packets_duplicated += count;
        Outcome::Duplicate
    }

    fn hold(
        &mut self,
        packet: &Incoming<'_>,
        needs: SwitchEvidence,
        downstream: &mut Downstream<'_>,
    ) -> Outcome {
        let has_format = self
            .payload_types
            .format(packet.rtp.payload_type())
            .is_some();
        self.selector.hold(
            packet,
            has_format,
            needs,
            downstream.stats,
            downstream.events,
        )
    }

    fn receive_redundant_keys(
        &mut self,
        red: Red<'_>,
        timestamp: u32,
        arrival: Time,
        downstream: &mut Downstream<'_>,
    ) {
        for block in red.copies() {
            let format = self.payload_types.format(block.payload_type);
            if format.is_some_and(|format| !format.is_codec()) {
                let copy =
                    self.payload_types
                        .read(block.payload_type, block.payload, downstream.playout);
                let timestamp = timestamp.wrapping_sub(block.timestamp_offset);
                self.receive_keys(&copy, timestamp, arrival, downstream);
            }
        }
    }

    fn receive_keys(
        &mut self,
        content: &Content<'_>,
        timestamp: u32,
        arrival: Time,
        downstream: &mut Downstream<'_>,
    ) {
        if let Content::Keys {
            payload,
            clock_rate,
        } = *content
        {
            let reports = Reports {
                payload,
                timestamp,
                clock_rate,
                arrival,
            };
            self.keys.receive(reports, self.timeline.end(), downstream);
        }
    }
}

impl Sender for Receiver {
    fn packet_duration(&self) -> Time {
        self.timeline.spacing()
    }

    fn is_idle(&self) -> bool {
        self.timeline.sender_is_idle()
    }

    fn has_ended(&self) -> bool {
        self.has_ended
    }

    fn holes_between(&self, first: Seq, last: Seq) -> i64 {
        self.timeline.history().holes_between(first, last)
    }
}

fn unmeasured(outcome: Outcome) -> Insertion {
    Insertion {
        outcome,
        relative_delay: None,
    }
}
