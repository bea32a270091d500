// SPDX-License-Identifier: MPL-2.0

//! A depayloader and a parser if need be, a decoder and converters, from payloads to samples.

use gst::prelude::*;

use super::CAT;
use super::driven_element::{DrivenElement, Item};
use super::factories::{self, Decoding};
use crate::engine::{AudioFormat, PayloadFormat};
use crate::util::speakers;

pub const PAYLOAD_TYPE: u8 = 96;
pub const CONVERTERS: [&str; 2] = ["audioconvert", "audioresample"];

const MAX_PACKETS_TO_SYNCHRONISE: usize = 6;

pub struct ElementChain {
    /// Each element is plugged when the one before it gives its caps.
    elements: Vec<DrivenElement>,
    /// The index of the first converter, once it is plugged.
    converters_from: Option<usize>,
    /// The decoder has gone over to another rate or other channels.
    has_changed_format: bool,
    /// The index of the parser, if there is one.
    parser: Option<usize>,
    takes_rtp: bool,
    wanted: Option<AudioFormat>,
    format: Option<AudioFormat>,
    sequence: u16,
    timestamp: u32,
}

impl ElementChain {
    /// `None` if the depayloader refuses the caps. Without a depayloader, the caps are those of the
    /// frames. With no `wanted` format, the stream's is kept.
    pub fn new(
        depayloader: Option<&gst::ElementFactory>,
        caps: &gst::Caps,
        wanted: Option<AudioFormat>,
    ) -> Option<Self> {
        let first = depayloader
            .cloned()
            .or_else(|| gst::ElementFactory::find("identity"))?;
        let mut first = DrivenElement::new(&first, &gst::Caps::new_any())?;
        first.set_caps(caps).then_some(())?;
        let mut chain = Self {
            elements: vec![first],
            converters_from: None,
            has_changed_format: false,
            parser: None,
            takes_rtp: depayloader.is_some(),
            wanted,
            format: None,
            sequence: 0,
            timestamp: 0,
        };
        chain.forward(0, None, &mut Vec::new());
        Some(chain)
    }

    pub fn has_changed_format(&self) -> bool {
        self.has_changed_format
    }

    /// The format of the latest samples.
    pub fn format(&self) -> Option<AudioFormat> {
        self.format
    }

    /// Appends what the payload, which lasts `ticks` of the RTP clock, makes the chain give.
    pub fn decode(&mut self, payload: &[u8], ticks: u32, out: &mut Vec<f32>) {
        if self.sequence == 0 {
            self.synchronise_parser(payload, ticks);
        }
        self.feed(payload, ticks);
        self.forward(0, None, out);
    }

    /// A parser holds its first frames until it has seen a few. This gets it past that point
    /// with copies of `payload` that the decoder never sees.
    fn synchronise_parser(&mut self, payload: &[u8], ticks: u32) {
        // The parser's caps come with its first output, and plug the decoder.
        let is_waiting = |chain: &Self| chain.parser == Some(chain.elements.len() - 1);
        for _ in 0..MAX_PACKETS_TO_SYNCHRONISE {
            if is_waiting(self) {
                self.feed(payload, ticks);
                self.forward(0, self.parser, &mut Vec::new());
            }
        }
    }

    /// Appends what the elements hold back. A parser in step holds only stray bytes, and `sbcparse`
    /// aborts if it is drained of those.
    pub fn drain(mut self, out: &mut Vec<f32>) {
        for index in 0..self.elements.len() {
            if self.parser != Some(index)
                && let Some(element) = self.elements.get_mut(index)
            {
                element.drain();
                self.forward(index, None, out);
            }
        }
    }

    /// The depayloader sees whole frames with no gap, so it never waits or drops anything.
    fn feed(&mut self, payload: &[u8], ticks: u32) {
        let packet = rtp_types::RtpPacketBuilder::new()
            .payload_type(PAYLOAD_TYPE)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .payload(payload);
        self.sequence = self.sequence.wrapping_add(1);
        self.timestamp = self.timestamp.wrapping_add(ticks);
        let input = if self.takes_rtp {
            packet.write_vec().ok()
        } else {
            Some(payload.to_vec())
        };
        if let Some(input) = input {
            self.elements[0].push(gst::Buffer::from_mut_slice(input));
        }
    }

    /// Passes on the output of element `index`. The buffers of `discarding` go no further.
    fn forward(&mut self, index: usize, discarding: Option<usize>, out: &mut Vec<f32>) {
        let is_last = self
            .converters_from
            .map(|first| first + CONVERTERS.len() - 1)
            == Some(index);
        for item in self.elements[index].take_output() {
            let next = self.elements.get_mut(index + 1);
            match item {
                Item::Caps(caps) if is_last => self.format = audio_format(&caps),
                Item::Buffer(buffer) if is_last => append_samples(&buffer, out),
                Item::Caps(caps) => {
                    self.has_changed_format |= self.converters_from == Some(index + 1);
                    if !next.is_some_and(|next| next.set_caps(&caps)) {
                        self.plug(index + 1, &caps);
                    }
                }
                Item::Buffer(_) if discarding == Some(index) => {}
                Item::Buffer(buffer) => {
                    if let Some(next) = next {
                        next.push(buffer);
                    }
                }
            }
            if index + 1 < self.elements.len() {
                self.forward(index + 1, discarding, out);
            }
        }
    }

    /// Replaces the elements from `index` on with the best one that takes `caps`.
    fn plug(&mut self, index: usize, caps: &gst::Caps) {
        self.elements.truncate(index);
        self.parser = self.parser.filter(|&parser| parser < index);
        self.converters_from = self.converters_from.filter(|&first| first < index);
        let start = |factory: &gst::ElementFactory, wanted: &gst::Caps| {
            let mut element = DrivenElement::new(factory, wanted)?;
            gst::debug!(CAT, "Trying {} for {caps}", factory.name());
            let caps = factories::as_named_by(factory, caps);
            element.set_caps(&caps).then_some(element)
        };
        let element = if factories::is_raw(caps) {
            let converter = index - *self.converters_from.get_or_insert(index);
            let factory = gst::ElementFactory::find(CONVERTERS[converter]);
            let wanted = raw_caps(self.wanted, converter > 0);
            factory.and_then(|factory| start(&factory, &wanted))
        } else {
            let decoding = Decoding::installed();
            let any = gst::Caps::new_any();
            let decoder = decoding
                .decoders_for(caps)
                .find_map(|factory| start(factory, &any));
            decoder.or_else(|| {
                // Only the first element's output is parsed, so that the chain has an end.
                if index != 1 {
                    return None;
                }
                let mut parsers = decoding.parsers_for(caps);
                let parser = parsers.find_map(|factory| start(factory, &any))?;
                self.parser = Some(index);
                Some(parser)
            })
        };
        self.elements.extend(element);
    }
}

fn raw_caps(wanted: Option<AudioFormat>, sets_rate: bool) -> gst::Caps {
    let mut caps = gst::Structure::builder("audio/x-raw")
        .field("format", "F32LE")
        .field("layout", "interleaved")
        .build();
    let mut limit = |name, wanted: Option<u32>, range: std::ops::RangeInclusive<u32>| match wanted {
        Some(value) => caps.set(name, value as i32),
        None => caps.set(
            name,
            gst::IntRange::new(*range.start() as i32, *range.end() as i32),
        ),
    };
    limit(
        "channels",
        wanted.map(|format| format.channels()),
        AudioFormat::CHANNELS,
    );
    if sets_rate {
        limit(
            "rate",
            wanted.map(|format| format.rate()),
            PayloadFormat::CLOCK_RATES,
        );
    }
    caps.into()
}

fn audio_format(caps: &gst::Caps) -> Option<AudioFormat> {
    let field = |name| u32::try_from(caps.structure(0)?.get::<i32>(name).ok()?).ok();
    let format = AudioFormat::new(field("rate")?, field("channels")?).ok()?;
    let mask = caps.structure(0)?.get::<gst::Bitmask>("channel-mask").ok();
    Some(mask.map_or(format, |mask| speakers::with_mask(format, *mask)))
}

fn append_samples(buffer: &gst::Buffer, out: &mut Vec<f32>) {
    if let Ok(bytes) = buffer.map_readable() {
        out.extend(bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes));
    }
}
