// SPDX-License-Identifier: MPL-2.0

//! What one receiver would play: a source, or sources that follow each other in one call.

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Duration;

use gstneteq::engine::PayloadFormat;

use super::content::{Content, Formats, GivenFormats};
use super::evidence::{Evidence, encoding_name};
use super::numbering::Numbering;
use super::signalling::Signalling;
use super::source::Source;
use crate::capture::{Datagram, Flow};
use crate::clock::Clock;
use crate::rtp::Header;

/// When a stream moves, packets may come to both places for this long.
const HANDOVER: Duration = Duration::from_secs(1);

/// Why a stream cannot be played.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Obstacle {
    NotAudio,
    LikeVideo,
    Encrypted,
    SnapLength,
    NoKnownCodec,
}

/// What one source adds to a stream.
struct Part {
    first_datagram: u64,
    flow: Flow,
    formats: BTreeMap<u8, PayloadFormat>,
    /// The payload types that have no decoder, a bit each.
    unsupported: u128,
}

pub struct Stream {
    /// The addresses that it starts on.
    pub flow: Flow,
    /// In the order of their start.
    parts: Vec<Part>,
    /// The addresses, SSRC and numbers that it ends with.
    last: (Flow, u32, Numbering),
    pub ssrcs: Vec<u32>,
    pub start: Duration,
    pub duration: Duration,
    pub packets: u64,
    pub lost_packets: u64,
    pub cut_packets: u64,
    /// The payload types seen, with each meaning that they have had and its packet count.
    pub contents: Vec<(u8, Content, u64)>,
    /// The payload types that have a format, a bit each.
    named: u128,
    /// The payload types that have had a stereo packet if they are Opus, a bit each.
    stereo_payload_types: u128,
    encrypted_packets: u64,
    pub end: Duration,
    span: RangeInclusive<u64>,
    /// A hash of SIP's Call-ID.
    pub call: Option<u64>,
    /// Whether other SSRCs on these addresses are kept out of it.
    is_single_ssrc: bool,
    /// The addresses and SSRCs of all the capture's streams.
    listed: Rc<HashSet<(Flow, u32)>>,
}

impl Stream {
    pub(super) fn new(
        source: &Source,
        given: &GivenFormats,
        signalling: &Signalling,
        is_single_ssrc: bool,
    ) -> Self {
        let formats = Formats::new(given, source);
        let mut contents = BTreeMap::new();
        let (mut encrypted_packets, mut stereo_payload_types) = (0, 0);
        for evidence in &source.payloads {
            let content = formats.content(evidence);
            let is_said_secure = || {
                formats.is_secure(evidence.payload_type)
                    || signalling.has_key_exchange(&source.flow)
            };
            if evidence
                .is_encrypted(content.format())
                .unwrap_or_else(is_said_secure)
            {
                encrypted_packets += evidence.packets;
            }
            stereo_payload_types |= evidence.stereo_payload_types(content.is_named("red"));
            contents.insert(evidence.payload_type, (content, evidence.packets));
        }
        // A payload type may occur only inside RED.
        let inside_red = |evidence: &&Evidence| contents[&evidence.payload_type].0.is_named("red");
        let inner =
            (source.payloads.iter().filter(inside_red)).fold(0, |set, it| set | it.red_types());
        let formats = formats.playable(|it| contents.contains_key(&it) || inner >> it & 1 == 1);
        let unsupported = (contents.iter())
            .filter(|(_, (content, _))| matches!(content, Content::Unsupported { .. }))
            .fold(0, |set, (number, _)| set | 1 << number);
        Self {
            flow: source.flow,
            ssrcs: vec![source.ssrc],
            start: source.first_time,
            duration: source.clock.elapsed(),
            packets: source.packets,
            lost_packets: source.numbering.lost(),
            cut_packets: source.cut_packets,
            contents: (contents.into_iter())
                .map(|(number, (content, packets))| (number, content, packets))
                .collect(),
            named: formats.keys().fold(0, |set, number| set | 1 << number),
            parts: vec![Part {
                first_datagram: *source.span.start(),
                flow: source.flow,
                formats,
                unsupported,
            }],
            last: (source.flow, source.ssrc, source.numbering.clone()),
            stereo_payload_types,
            encrypted_packets,
            end: source.last_time,
            span: source.span.clone(),
            call: source.descriptions.first().and_then(|found| found.call),
            is_single_ssrc,
            listed: Rc::default(),
        }
    }

    pub(super) fn can_join(&self) -> bool {
        !self.is_single_ssrc && self.can_carry_audio()
    }

    pub fn can_carry_audio(&self) -> bool {
        !matches!(
            self.obstacle(),
            Some(Obstacle::NotAudio | Obstacle::LikeVideo)
        )
    }

    /// Whether it has only keys or retransmissions, which belong to the audio on its addresses.
    pub(super) fn is_side_stream(&self) -> bool {
        let mut contents = self.contents.iter();
        contents.all(|(_, it, _)| it.is_named("telephone-event") || it.is_named("rtx"))
    }

    pub fn flows(&self) -> impl Iterator<Item = Flow> {
        self.parts.iter().map(|part| part.flow)
    }

    pub fn uses(&self, flow: Flow) -> bool {
        self.flows().any(|own| own == flow)
    }

    pub fn last_datagram(&self) -> u64 {
        *self.span.end()
    }

    pub fn first_datagram(&self) -> u64 {
        *self.span.start()
    }

    /// The datagrams between the two: 0 if they overlap.
    pub(super) fn distance_to(&self, other: &Self) -> u64 {
        let later_start = self.span.start().max(other.span.start());
        later_start.saturating_sub(*self.span.end().min(other.span.end()))
    }

    pub fn has_codec(&self) -> bool {
        self.contents.iter().any(|(_, it, _)| it.has_codec())
    }

    /// The formats that come into force with the datagram `number`. A WAV file cannot turn stereo,
    /// so Opus that does is so at once.
    pub fn formats_from(&self, number: u64) -> impl Iterator<Item = (u8, PayloadFormat)> {
        let found = self
            .parts
            .binary_search_by_key(&number, |it| it.first_datagram);
        let formats = found.into_iter().flat_map(|it| &self.parts[it].formats);
        formats.map(|(&number, format)| {
            let is_stereo =
                self.stereo_payload_types >> number & 1 == 1 && encoding_name(format) == "opus";
            let stereo = is_stereo.then(|| format!("{format};stereo=1").parse().ok());
            (number, stereo.flatten().unwrap_or_else(|| format.clone()))
        })
    }

    pub fn header<'a>(&self, packet: &'a [u8]) -> Option<Header<'a>> {
        Header::parse(packet, |number| self.named >> number & 1 == 1)
    }

    /// Whether `next`, a later source on the same addresses, is the same call with a new SSRC.
    pub(super) fn is_continued_by(&self, next: &Self) -> bool {
        next.can_join() && self.may_share_call(next)
    }

    /// False if SIP shows them to be in separate calls.
    pub fn may_share_call(&self, other: &Self) -> bool {
        self.call.zip(other.call).is_none_or(|(a, b)| a == b)
    }

    /// Whether `next`, a later source, takes over after a re-INVITE or a change of address.
    pub(super) fn has_moved_to(&self, next: &Self) -> bool {
        let ((old, ssrc, numbering), new) = (&self.last, next.flow);
        let hosts = |flow: &Flow| (flow.source.ip(), flow.destination.ip());
        let is_same_way = old.source == new.source
            || old.destination == new.destination
            || (hosts(old) == hosts(&new) && new.source.ip() != new.destination.ip());
        let is_same_sender = *ssrc == next.last.1 && numbering.goes_on_in(&next.last.2);
        let is_same_call = self.call.is_some() && self.call == next.call;
        let follows = (next.start + HANDOVER.min(self.duration / 2)) > self.end;
        follows
            && self.may_share_call(next)
            && (is_same_sender && (is_same_way || hosts(old) == hosts(&new))
                || is_same_call && is_same_way && self.can_join() && next.can_join())
            && self.can_carry_audio() == next.can_carry_audio()
    }

    pub(super) fn join(&mut self, next: Self) {
        if next.span.start() < self.span.start() {
            self.duration += Clock::starting_at(next.start).advance(self.start);
            (self.span, self.start) = (*next.span.start()..=*self.span.end(), next.start);
        }
        if next.span.end() > self.span.end() {
            self.duration += if next.span.start() > self.span.end() {
                Clock::starting_at(self.end).advance(next.start) + next.duration
            } else {
                next.end.saturating_sub(self.end).min(next.duration)
            };
            self.span = *self.span.start()..=*next.span.end();
            (self.end, self.last) = (next.end, next.last);
        }
        for ssrc in next.ssrcs {
            if !self.ssrcs.contains(&ssrc) {
                self.ssrcs.push(ssrc);
            }
        }
        self.parts.extend(next.parts);
        self.parts.sort_by_key(|part| part.first_datagram);
        self.named |= next.named;
        self.call = self.call.or(next.call);
        self.packets += next.packets;
        self.lost_packets += next.lost_packets;
        self.cut_packets += next.cut_packets;
        self.stereo_payload_types |= next.stereo_payload_types;
        self.encrypted_packets += next.encrypted_packets;
        for (number, content, packets) in next.contents {
            // Without SDP of its own, a later source goes by the earlier one's.
            let is_unknown = matches!(content, Content::Unknown { .. });
            let is_same =
                |it: &&mut (u8, Content, u64)| it.0 == number && (is_unknown || it.1 == content);
            match self.contents.iter_mut().find(is_same) {
                Some((.., count)) => *count += packets,
                None => self.contents.push((number, content, packets)),
            }
        }
        self.contents.sort_by_key(|(number, ..)| *number);
    }

    pub(super) fn set_listed(&mut self, listed: Rc<HashSet<(Flow, u32)>>) {
        self.listed = listed;
    }

    /// Whether the datagram goes to the engine. Strays on the stream's addresses do, as they
    /// would live, but the packets of streams listed apart do not.
    pub fn includes(&self, number: u64, datagram: &Datagram) -> bool {
        if !self.span.contains(&number) || !self.uses(datagram.flow) {
            return false;
        }
        match self.header(datagram.payload) {
            Some(header) if self.has_lost_format(header.payload_type, number) => false,
            Some(header) if self.ssrcs.contains(&header.ssrc) => true,
            Some(header) => {
                !self.is_single_ssrc && !self.listed.contains(&(datagram.flow, header.ssrc))
            }
            None => !self.is_single_ssrc,
        }
    }

    /// Whether a payload type has come to mean what cannot be played, by the datagram `number`. The
    /// engine would still decode it as what it meant before.
    fn has_lost_format(&self, payload_type: u8, number: u64) -> bool {
        let started = self.parts.partition_point(|it| it.first_datagram <= number);
        let part = self.parts[..started].last();
        part.is_some_and(|it| (it.unsupported & self.named) >> payload_type & 1 == 1)
    }

    pub fn obstacle(&self) -> Option<Obstacle> {
        let count = |is_wanted: fn(&Content) -> bool| -> u64 {
            let wanted = self.contents.iter().filter(|(_, it, _)| is_wanted(it));
            wanted.map(|(.., packets)| packets).sum()
        };
        let is_majority = |packets: u64| packets * 2 > self.packets;
        let has_only_keys = count(|it| it.is_named("telephone-event")) > 0
            && count(|it| it.format().is_none()) == 0;
        if is_majority(count(|it| matches!(it, Content::NotAudio(_)))) {
            Some(Obstacle::NotAudio)
        } else if is_majority(count(|it| matches!(it, Content::LikeVideo(_)))) {
            Some(Obstacle::LikeVideo)
        } else if is_majority(self.cut_packets) {
            Some(Obstacle::SnapLength)
        } else if is_majority(self.encrypted_packets) {
            Some(Obstacle::Encrypted)
        } else if self.has_codec() || has_only_keys {
            None
        } else {
            Some(Obstacle::NoKnownCodec)
        }
    }
}
