// SPDX-License-Identifier: MPL-2.0

//! Takes a packet from its bytes to its place in media time.

mod candidates;
mod delivery;
mod fragments;
mod incoming;
mod keys;
mod payload_types;
mod redundancy;
mod requests;
mod rtx;
mod stream_switch;
mod timeline;

pub use delivery::Downstream;
pub use incoming::is_rtcp;

use self::candidates::SwitchEvidence;
use self::delivery::Accepted;
use self::fragments::Fragments;
use self::incoming::{Incoming, has_rtcp_type};
use self::keys::{Carrier, KeyTracker};
use self::payload_types::{Audio, Content, PayloadTypes};
use self::stream_switch::StreamSelector;
use self::timeline::{Opening, PacketInfo, Placement, Stale, Switch, Timeline};
use super::buffer::{Packet, Seq};
use super::playout::Sender;
use super::time::Time;
use super::{FRAME_TIME, Insertion, Nack, Origin, Outcome, PayloadFormat, Stats, Warning};
use crate::codec::red::Red;

pub struct Receiver {
    payload_types: PayloadTypes,
    selector: StreamSelector,
    timeline: Timeline,
    keys: KeyTracker,
    fragments: Fragments,
    has_ended: bool,
}

impl Receiver {
    pub fn new() -> Self {
        Self {
            payload_types: PayloadTypes::new(),
            selector: StreamSelector::default(),
            timeline: Timeline::default(),
            keys: KeyTracker::default(),
            fragments: Fragments::default(),
            has_ended: false,
        }
    }

    /// Forgets the stream, and keeps the payload types.
    pub fn flush(&mut self, stats: &mut Stats) {
        self.selector.drop_held();
        stats.packets_ignored += self.selector.take_dropped();
        (self.selector, self.timeline, self.keys, self.has_ended) = Default::default();
        self.fragments = Fragments::default();
    }

    /// Queues the held packets of a stream that the sender had moved to, and drops the others.
    pub fn end_stream(&mut self, downstream: &mut Downstream<'_>) {
        if let Some(now) = self.selector.last_held() {
            self.switch_if_due(now, true, downstream);
        }
        self.selector.drop_held();
        downstream.stats.packets_ignored += self.selector.take_dropped();
        self.has_ended = true;
    }

    pub fn map_payload(&mut self, payload_type: u8, format: PayloadFormat) {
        self.payload_types.map(payload_type, format);
    }

    pub fn payload_format(&self, payload_type: u8) -> Option<&PayloadFormat> {
        self.payload_types.format(payload_type)
    }

    pub fn unmapped_payload_types(
        &self,
        payload_type: u8,
        payload: &[u8],
    ) -> impl Iterator<Item = u8> {
        self.payload_types.unmapped(payload_type, payload)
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
            _ if self.is_rtcp(bytes) => unmeasured(downstream.skip(Warning::Rtcp)),
            Ok(packet) => match self.payload_types.repeated_type(packet.rtp.payload_type()) {
                Some(payload_type) => self.receive_rtx(&packet, payload_type, downstream),
                None => self.receive(packet, downstream),
            },
            Err(warning) => unmeasured(downstream.skip(warning)),
        };
        downstream.stats.packets_ignored += self.selector.take_dropped();
        insertion
    }

    pub fn has_open_questions(&self) -> bool {
        self.selector.has_candidates() || self.timeline.has_stale()
    }

    /// Before a frame: drops stale packets, and switches to another stream if the sender has.
    pub fn settle(&mut self, now: Time, downstream: &mut Downstream<'_>) {
        if let Some(stale) = self.timeline.take_stale() {
            downstream.drop_stale(stale);
        }
        let is_drained =
            downstream.buffer.front().is_none() && downstream.playout.pending() < FRAME_TIME;
        self.switch_if_due(now, is_drained, downstream);
        downstream.stats.packets_ignored += self.selector.take_dropped();
    }

    fn switch_if_due(&mut self, now: Time, is_drained: bool, downstream: &mut Downstream<'_>) {
        let Some((switch, held)) = self.selector.take_switch(now, &self.timeline, is_drained)
        else {
            return;
        };
        match self.timeline.opening() {
            Some(Opening::OfStream) => self.start_over(downstream),
            Some(Opening::AfterHold { start }) => {
                let end = self.timeline.end();
                downstream.drop_stale(Stale {
                    start,
                    end,
                    next: end,
                });
            }
            None => {}
        }
        let mut switch = Some(switch);
        for held in held {
            if let Ok(mut packet) = Incoming::parse(&held.bytes, held.arrival, held.origin) {
                (packet.switch, packet.is_counted) = (switch.take(), held.is_counted.into());
                self.receive(packet, downstream);
            }
        }
    }

    fn start_over(&mut self, downstream: &mut Downstream<'_>) {
        self.timeline = Timeline::started_over();
        downstream.start_over();
    }

    /// A marked packet of a payload type from 64 to 95 is RTP only if that type has been named.
    fn is_rtcp(&self, bytes: &[u8]) -> bool {
        let is_of_stream = || {
            let ssrc = self.selector.ssrc().map(u32::to_be_bytes);
            ssrc.is_some_and(|ssrc| bytes.get(8..12) == Some(&ssrc))
        };
        has_rtcp_type(bytes)
            && (self.payload_types.format(bytes[1] & 0x7F).is_none()
                || (is_rtcp(bytes) && !is_of_stream()))
    }

    fn receive_rtx(
        &mut self,
        packet: &Incoming<'_>,
        payload_type: u8,
        downstream: &mut Downstream<'_>,
    ) -> Insertion {
        let restore = |ssrc| rtx::restore(&packet.rtp, packet.bytes, payload_type, ssrc);
        let bytes = self.selector.ssrc().and_then(restore).unwrap_or_default();
        match Incoming::parse(&bytes, packet.arrival, Origin::Retransmission) {
            Ok(original) => self.receive(original, downstream),
            Err(_) => {
                downstream.stats.packets_ignored += 1;
                unmeasured(Outcome::Ignored)
            }
        }
    }

    /// Takes a packet of another SSRC than the stream's. `None` if that is the stream from now on.
    fn receive_foreign(
        &mut self,
        packet: &mut Incoming<'_>,
        downstream: &mut Downstream<'_>,
    ) -> Option<Outcome> {
        let (ssrc, payload_type) = (packet.rtp.ssrc(), packet.rtp.payload_type());
        if self.payload_types.format(payload_type).is_none() {
            return Some(downstream.skip(Warning::UnknownPayloadType(payload_type)));
        }
        if self.selector.ssrc().is_some() && packet.switch.is_none() {
            // Some senders give their keys an SSRC of their own. A second talker's are not ours.
            if self
                .payload_types
                .holds_keys(payload_type, packet.rtp.payload())
                && !self.selector.is_candidate(ssrc, packet.arrival)
            {
                let (content, red) = self.payload_types.unpack(
                    payload_type,
                    packet.rtp.payload(),
                    downstream.playout,
                );
                self.receive_keys(packet, &content, red, downstream);
                packet.count(downstream.stats);
                return Some(Outcome::NoAudio);
            }
            if self.timeline.has_audio() || packet.origin != Origin::Original {
                return Some(self.hold(packet, SwitchEvidence::FirstPacket, downstream));
            }
            packet.switch = Some(Switch::NewSsrc);
        }
        self.selector.select(ssrc);
        downstream.stats.ssrc = ssrc.into();
        None
    }

    fn receive(&mut self, mut packet: Incoming<'_>, downstream: &mut Downstream<'_>) -> Insertion {
        let (ssrc, payload_type) = (packet.rtp.ssrc(), packet.rtp.payload_type());
        if self.selector.ssrc() != Some(ssrc)
            && let Some(outcome) = self.receive_foreign(&mut packet, downstream)
        {
            return unmeasured(outcome);
        }
        let payload = packet.rtp.payload();
        let (mut content, red) =
            self.payload_types
                .unpack(payload_type, payload, downstream.playout);
        let joined;
        if (matches!(content, Content::Fragment(_)) || !self.fragments.is_empty())
            && let Some((number, frame)) = self.fragments.add(&packet, &mut content, downstream)
        {
            joined = frame;
            content = self.payload_types.read(number, &joined, downstream.playout);
        }
        let (seq, start, repaired) = match self.place(&packet, &content, downstream) {
            Placement::Newest { seq, start, .. } => (seq, start, None),
            Placement::Reordered {
                seq,
                start,
                quality,
            } => (seq, start, Some(quality)),
            Placement::TrueStart => {
                self.start_over(downstream);
                return self.receive(packet, downstream);
            }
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
        if red.is_some() || audio.is_none() {
            self.receive_keys(&packet, &content, red, downstream);
        }
        let (types, timeline) = (&self.payload_types, &mut self.timeline);
        let deep_reach = redundancy::recover(&accepted, audio, red, types, timeline, downstream);
        let outcome = match content {
            Content::Audio(audio) => downstream.queue_primary(Packet {
                deep_reach,
                ..accepted.packet(&audio, source)
            }),
            Content::Keys { .. } | Content::Fragment(_) | Content::Empty => Outcome::NoAudio,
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
            is_pause: audio.is_some_and(|audio| audio.is_pause | audio.ends_in_pause),
            fingerprint: audio.map_or(0, Audio::fingerprint),
            arrival: packet.arrival,
            is_repeat: packet.origin != Origin::Original,
            switch: packet.switch,
        };
        let placement = match content {
            Content::Audio(_) => self.timeline.place(
                &info,
                downstream.delay.fastest_transit(),
                downstream.usual_lead(),
            ),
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
            if self.timeline.has_stale() {
                downstream.delay.forget_rise();
            }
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
            self.receive_keys(packet, &content, None, downstream);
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
        downstream.nacks.note_duplicate();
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

    /// Takes the telephone events of a packet, and those among its RED copies.
    fn receive_keys(
        &mut self,
        packet: &Incoming<'_>,
        content: &Content<'_>,
        red: Option<Red<'_>>,
        downstream: &mut Downstream<'_>,
    ) {
        let mut receive =
            |content: &Content<'_>, offset: Option<u32>, downstream: &mut Downstream<'_>| {
                if let Content::Keys {
                    payload,
                    clock_rate,
                } = *content
                {
                    let carrier = Carrier {
                        ssrc: packet.rtp.ssrc(),
                        sequence: packet.rtp.sequence_number(),
                        timestamp: packet.rtp.timestamp().wrapping_sub(offset.unwrap_or(0)),
                        marker: packet.rtp.marker_bit() && offset.is_none(),
                        clock_rate,
                        arrival: packet.arrival,
                        is_copy: offset.is_some() || packet.origin == Origin::Redundancy,
                    };
                    self.keys
                        .receive(payload, carrier, self.timeline.end(), downstream);
                }
            };
        for block in red.iter().flat_map(Red::copies) {
            if self.payload_types.is_keys(block.payload_type) {
                let copy =
                    self.payload_types
                        .read(block.payload_type, block.payload, downstream.playout);
                receive(&copy, Some(block.timestamp_offset), downstream);
            }
        }
        receive(content, None, downstream);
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
