// SPDX-License-Identifier: MPL-2.0

//! What one receiver would play: a source, or sources that follow each other in one call.

mod joining;

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Duration;

use gstneteq::engine::PayloadFormat;

use super::content::{FormatSources, GivenFormats, PayloadKind};
use super::evidence::{PayloadClues, encoding_name};
use super::numbering::Numbering;
use super::signalling::Signalling;
use super::source::Source;
use crate::capture::{Datagram, Flow};
use crate::rtp::LenientHeader;

/// Why a stream cannot be played.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unplayable {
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
    /// The addresses that the stream starts on.
    pub flow: Flow,
    /// The stream's sources, in the order of their start.
    parts: Vec<Part>,
    /// The addresses, SSRC and sequence numbers that the stream ends with.
    last: (Flow, u32, Numbering),
    pub ssrcs: Vec<u32>,
    pub start: Duration,
    pub duration: Duration,
    pub packets: u64,
    pub lost_packets: u64,
    pub cut_packets: u64,
    /// The payload types seen, with each meaning that they have had and its packet count.
    pub contents: Vec<(u8, PayloadKind, u64)>,
    /// The payload types that have a format, a bit each.
    named: u128,
    /// The payload types that have had a stereo packet if they are Opus, a bit each.
    stereo_payload_types: u128,
    encrypted_packets: u64,
    pub end: Duration,
    span: RangeInclusive<u64>,
    /// A hash of SIP's Call-ID.
    call: Option<u64>,
    /// Whether other SSRCs on these addresses are kept out of the stream.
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
        let formats = FormatSources::new(given, source);
        let mut contents = BTreeMap::new();
        let mut encrypted_packets = 0;
        let mut stereo_payload_types = 0;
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
        let inside_red =
            |evidence: &&PayloadClues| contents[&evidence.payload_type].0.is_named("red");
        let inner = (source.payloads.iter().filter(inside_red))
            .fold(0, |set, evidence| set | evidence.red_types());
        let formats =
            formats.playable(|number| contents.contains_key(&number) || inner >> number & 1 == 1);
        let unsupported = contents
            .iter()
            .filter(|(_, (content, _))| matches!(content, PayloadKind::Unsupported { .. }))
            .fold(0, |set, (number, _)| set | 1 << number);
        Self {
            flow: source.flow,
            ssrcs: vec![source.ssrc],
            start: source.first_time,
            duration: source.clock.elapsed(),
            packets: source.packets,
            lost_packets: source.numbering.lost(),
            cut_packets: source.cut_packets,
            contents: contents
                .into_iter()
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

    pub fn can_carry_audio(&self) -> bool {
        !matches!(
            self.obstacle(),
            Some(Unplayable::NotAudio | Unplayable::LikeVideo)
        )
    }

    /// Whether the stream has only DTMF or retransmissions, which belong to the audio on its
    /// addresses.
    pub(super) fn is_side_stream(&self) -> bool {
        let mut contents = self.contents.iter();
        contents
            .all(|(_, content, _)| content.is_named("telephone-event") || content.is_named("rtx"))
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

    pub fn has_codec(&self) -> bool {
        self.contents
            .iter()
            .any(|(_, content, _)| content.has_codec())
    }

    /// The payload types of its codecs, once for each meaning that they have had.
    pub fn codec_types(&self) -> impl Iterator<Item = u8> {
        let codecs = self
            .contents
            .iter()
            .filter(|(_, content, _)| content.has_codec());
        codecs.map(|(payload_type, ..)| *payload_type)
    }

    /// The formats that come into force with the datagram `number`. A WAV file cannot turn stereo,
    /// so Opus that does is so at once.
    pub fn formats_from(&self, number: u64) -> impl Iterator<Item = (u8, PayloadFormat)> {
        let found = self
            .parts
            .binary_search_by_key(&number, |part| part.first_datagram);
        let formats = found
            .into_iter()
            .flat_map(|index| &self.parts[index].formats);
        formats.map(|(&number, format)| {
            let is_stereo =
                self.stereo_payload_types >> number & 1 == 1 && encoding_name(format) == "opus";
            let stereo = is_stereo.then(|| format!("{format};stereo=1").parse().ok());
            (number, stereo.flatten().unwrap_or_else(|| format.clone()))
        })
    }

    pub fn header<'a>(&self, packet: &'a [u8]) -> Option<LenientHeader<'a>> {
        LenientHeader::parse(packet, |number| self.named >> number & 1 == 1)
    }

    pub(super) fn set_listed(&mut self, listed: Rc<HashSet<(Flow, u32)>>) {
        self.listed = listed;
    }

    /// Whether the datagram is on the stream's addresses, while that lasts.
    pub fn covers(&self, number: u64, datagram: &Datagram) -> bool {
        self.span.contains(&number) && self.uses(datagram.flow)
    }

    /// Whether the datagram goes to the engine. Strays on the stream's addresses do, as they
    /// would live, but the packets of streams listed apart do not.
    pub fn includes(&self, number: u64, datagram: &Datagram) -> bool {
        if !self.covers(number, datagram) {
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
        let started = self
            .parts
            .partition_point(|part| part.first_datagram <= number);
        let part = self.parts[..started].last();
        part.is_some_and(|part| (part.unsupported & self.named) >> payload_type & 1 == 1)
    }

    pub fn obstacle(&self) -> Option<Unplayable> {
        let count = |is_wanted: fn(&PayloadKind) -> bool| -> u64 {
            let wanted = self
                .contents
                .iter()
                .filter(|(_, content, _)| is_wanted(content));
            wanted.map(|(.., packets)| packets).sum()
        };
        let is_majority = |packets: u64| packets * 2 > self.packets;
        let has_only_dtmf = count(|content| content.is_named("telephone-event")) > 0
            && count(|content| content.format().is_none()) == 0;
        if is_majority(count(|content| matches!(content, PayloadKind::NotAudio(_)))) {
            Some(Unplayable::NotAudio)
        } else if is_majority(count(|content| {
            matches!(content, PayloadKind::LikeVideo(_))
        })) {
            Some(Unplayable::LikeVideo)
        } else if is_majority(self.cut_packets) {
            Some(Unplayable::SnapLength)
        } else if is_majority(self.encrypted_packets) {
            Some(Unplayable::Encrypted)
        } else if self.has_codec() || has_only_dtmf {
            None
        } else {
            Some(Unplayable::NoKnownCodec)
        }
    }
}
