// SPDX-License-Identifier: MPL-2.0

//! The first pass over a capture: which RTP streams it has, and what they carry.

mod captured_stream;
mod content;
mod evidence;
mod numbering;
mod signalling;
mod source;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::rc::Rc;

use crate::capture::{Datagram, Flow};
use crate::rtp::LenientHeader;
pub use captured_stream::{Stream, Unplayable};
pub use content::{GivenFormats, PayloadKind, short_name};
use signalling::Signalling;
use source::Source;

/// When there are this many sources, the half with the fewest packets is forgotten.
const MAX_SOURCES: usize = 8192;

#[derive(Default)]
pub struct Scan {
    sources: Vec<Source>,
    by_ssrc: HashMap<(Flow, u32), usize>,
    latest_by_flow: HashMap<Flow, usize>,
    /// The source of the previous packet, which mostly saves the hashing.
    latest: usize,
    signalling: Signalling,
}

impl Scan {
    /// `number` is the datagram's place in the capture.
    pub fn add(&mut self, number: u64, datagram: &Datagram, given: &GivenFormats) {
        let is_named =
            |number| given.names(number) || self.signalling.find(&datagram.flow, number).is_some();
        let Some(header) = LenientHeader::parse(datagram.payload, is_named) else {
            return self.signalling.add(datagram);
        };
        let is_latest =
            |source: &Source| source.ssrc == header.ssrc && source.flow == datagram.flow;
        if !self.sources.get(self.latest).is_some_and(is_latest) {
            self.switch_source(number, datagram, &header, false);
        }
        if self.sources[self.latest].is_outdated(
            header.payload_type,
            datagram.time,
            &self.signalling,
        ) {
            self.switch_source(number, datagram, &header, true);
        }
        let source = &mut self.sources[self.latest];
        source.follow(header.payload_type, &self.signalling);
        source.add(number, datagram, &header);
    }

    fn switch_source(
        &mut self,
        number: u64,
        datagram: &Datagram,
        header: &LenientHeader,
        is_new: bool,
    ) {
        if self.sources.len() == MAX_SOURCES {
            self.forget_small_sources();
        }
        let key = (datagram.flow, header.ssrc);
        if is_new {
            self.by_ssrc.remove(&key);
        }
        self.latest = *self.by_ssrc.entry(key).or_insert_with(|| {
            self.sources.push(Source::new(number, datagram, header));
            self.sources.len() - 1
        });
        let previous = self.latest_by_flow.insert(datagram.flow, self.latest);
        // A stray packet does not make a source concurrent.
        let is_other_stream =
            |other: usize| other != self.latest && self.sources[other].is_confirmed();
        if previous.is_some_and(is_other_stream) {
            self.sources[self.latest].count_interleaving();
        }
    }

    fn forget_small_sources(&mut self) {
        let rank = |source: &Source| Reverse((source.packets, *source.span.end()));
        self.sources.sort_unstable_by_key(rank);
        self.sources.truncate(MAX_SOURCES / 2);
        self.latest_by_flow.clear();
        self.by_ssrc.clear();
        let keys = self.sources.iter().map(|source| (source.flow, source.ssrc));
        self.by_ssrc.extend(keys.zip(0..));
    }

    /// The streams in the order of their start. With `only`, that SSRC's and nothing joined to it.
    pub fn into_streams(mut self, given: &GivenFormats, only: Option<u32>) -> Vec<Stream> {
        self.sources.retain(|source| match only {
            Some(ssrc) => source.ssrc == ssrc,
            None => source.is_confirmed(),
        });
        self.sources.sort_by_key(|source| *source.span.start());

        let mut streams: Vec<Stream> = Vec::new();
        let mut open_calls: HashMap<Flow, usize> = HashMap::new();
        for source in self.sources.iter_mut() {
            source.describe_late(&self.signalling);
        }
        let mut side_streams = Vec::new();
        for source in &self.sources {
            let is_single_ssrc = only.is_some() || source.is_concurrent();
            let stream = Stream::new(source, given, &self.signalling, is_single_ssrc);
            if stream.is_side_stream() {
                side_streams.push(stream);
                continue;
            }
            let can_join = stream.can_join();
            let open = open_calls.get(&source.flow).copied();
            let continued =
                (open.filter(|&call| streams[call].is_continued_by(&stream))).or_else(|| {
                    streams
                        .iter()
                        .rposition(|earlier| earlier.has_moved_to(&stream))
                });
            if can_join {
                open_calls.insert(source.flow, continued.unwrap_or(streams.len()));
            }
            match continued {
                Some(call) => streams[call].join(stream),
                None => streams.push(stream),
            }
        }
        for side in side_streams {
            let on_flow = |stream: &&mut Stream| stream.uses(side.flow) && stream.can_carry_audio();
            let hosts = streams.iter_mut().filter(on_flow);
            match hosts.min_by_key(|host| (host.distance_to(&side), Reverse(host.packets))) {
                Some(host) => host.join(side),
                None => streams.push(side),
            }
        }
        streams.sort_by_key(Stream::first_datagram);
        let listed = Rc::new(
            self.sources
                .iter()
                .map(|source| (source.flow, source.ssrc))
                .collect(),
        );
        for stream in &mut streams {
            stream.set_listed(Rc::clone(&listed));
        }
        streams
    }
}
