// SPDX-License-Identifier: MPL-2.0

//! What one receiver would play: a source, or sources that follow each other on the same addresses.

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Duration;

use gstneteq::engine::PayloadFormat;

use super::content::{Content, Formats, GivenFormats};
use super::evidence::{Evidence, encoding_name};
use super::signalling::Signalling;
use super::source::Source;
use crate::capture::{Datagram, Flow};
use crate::clock::Clock;
use crate::rtp::Header;

/// Why a stream cannot be played.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Obstacle {
    NotAudio,
    Encrypted,
    SnapLength,
    NoKnownCodec,
}

pub struct Stream {
    pub flow: Flow,
    pub ssrcs: Vec<u32>,
    pub start: Duration,
    pub duration: Duration,
    pub packets: u64,
    pub lost_packets: u64,
    pub cut_packets: u64,
    /// The payload types seen, with their packet counts.
    pub contents: BTreeMap<u8, (Content, u64)>,
    pub formats: BTreeMap<u8, PayloadFormat>,
    /// The payload types that have had a stereo packet if they are Opus, a bit each.
    stereo_payload_types: u128,
    encrypted_packets: u64,
    end: Duration,
    span: RangeInclusive<u64>,
    call: Option<u64>,
    /// Whether other SSRCs on these addresses are kept out of it.
    is_single_ssrc: bool,
    /// The SSRCs of all the streams on these addresses.
    flow_ssrcs: Rc<HashSet<u32>>,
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
        Self {
            flow: source.flow,
            ssrcs: vec![source.ssrc],
            start: source.first_time,
            duration: source.clock.elapsed(),
            packets: source.packets,
            lost_packets: source.lost_packets(),
            cut_packets: source.cut_packets,
            contents,
            formats,
            stereo_payload_types,
            encrypted_packets,
            end: source.last_time,
            span: source.span.clone(),
            call: source.descriptions.first().and_then(|found| found.call),
            is_single_ssrc,
            flow_ssrcs: Rc::default(),
        }
    }

    pub(super) fn can_join(&self) -> bool {
        !self.is_single_ssrc && self.can_carry_audio()
    }

    pub(super) fn can_carry_audio(&self) -> bool {
        self.obstacle() != Some(Obstacle::NotAudio)
    }

    /// Whether it has only keys or retransmissions, which belong to the audio on its addresses.
    pub(super) fn is_side_stream(&self) -> bool {
        let mut contents = self.contents.values();
        contents.all(|(it, _)| it.is_named("telephone-event") || it.is_named("rtx"))
    }

    pub(super) fn first_datagram(&self) -> u64 {
        *self.span.start()
    }

    /// The datagrams between the two: 0 if they overlap.
    pub(super) fn distance_to(&self, other: &Self) -> u64 {
        let later_start = self.span.start().max(other.span.start());
        later_start.saturating_sub(*self.span.end().min(other.span.end()))
    }

    pub fn has_codec(&self) -> bool {
        self.contents.values().any(|(it, _)| it.has_codec())
    }

    /// The formats to play it by. A WAV file cannot turn stereo, so Opus that does is so at once.
    pub fn formats_to_play(&self) -> impl Iterator<Item = (u8, PayloadFormat)> {
        self.formats.iter().map(|(&number, format)| {
            let is_stereo =
                self.stereo_payload_types >> number & 1 == 1 && encoding_name(format) == "opus";
            let stereo = is_stereo.then(|| format!("{format};stereo=1").parse().ok());
            (number, stereo.flatten().unwrap_or_else(|| format.clone()))
        })
    }

    pub fn header<'a>(&self, packet: &'a [u8]) -> Option<Header<'a>> {
        Header::parse(packet, |number| self.formats.contains_key(&number))
    }

    /// Whether `next`, a later source on the same addresses, is the same call with a new SSRC.
    pub(super) fn is_continued_by(&self, next: &Self) -> bool {
        next.can_join() && self.call.zip(next.call).is_none_or(|(a, b)| a == b)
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
            self.end = next.end;
        }
        self.ssrcs.extend(next.ssrcs);
        self.packets += next.packets;
        self.lost_packets += next.lost_packets;
        self.cut_packets += next.cut_packets;
        self.stereo_payload_types |= next.stereo_payload_types;
        self.encrypted_packets += next.encrypted_packets;
        for (payload_type, (content, packets)) in next.contents {
            self.contents.entry(payload_type).or_insert((content, 0)).1 += packets;
        }
        for (payload_type, format) in next.formats {
            self.formats.entry(payload_type).or_insert(format);
        }
    }

    pub(super) fn set_flow_ssrcs(&mut self, ssrcs: Rc<HashSet<u32>>) {
        self.flow_ssrcs = ssrcs;
    }

    /// Whether the datagram goes to the engine. Strays on the stream's addresses do, as they
    /// would live, but the packets of streams listed apart do not.
    pub fn includes(&self, number: u64, datagram: &Datagram) -> bool {
        if !self.span.contains(&number) || datagram.flow != self.flow {
            return false;
        }
        match self.header(datagram.payload) {
            Some(header) if self.ssrcs.contains(&header.ssrc) => true,
            Some(header) => !self.is_single_ssrc && !self.flow_ssrcs.contains(&header.ssrc),
            None => !self.is_single_ssrc,
        }
    }

    pub fn obstacle(&self) -> Option<Obstacle> {
        let count = |is_wanted: fn(&Content) -> bool| -> u64 {
            let wanted = self.contents.values().filter(|(it, _)| is_wanted(it));
            wanted.map(|(_, packets)| packets).sum()
        };
        let is_majority = |packets: u64| packets * 2 > self.packets;
        let has_only_keys = count(|it| it.is_named("telephone-event")) > 0
            && count(|it| it.format().is_none()) == 0;
        if is_majority(count(|it| matches!(it, Content::NotAudio(_)))) {
            Some(Obstacle::NotAudio)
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
