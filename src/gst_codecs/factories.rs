// SPDX-License-Identifier: MPL-2.0

//! Finds depayloaders, parsers and decoders in the registry, without loading their plugins.

use gst::prelude::*;
use gst::{ElementFactory, ElementFactoryType as Kind, PadDirection};

/// The factories of a kind: the best first, and by name within a rank, as `decodebin` has them.
fn ranked(kind: Kind) -> Vec<ElementFactory> {
    let found = ElementFactory::factories_with_type(kind, gst::Rank::MARGINAL);
    let mut found: Vec<_> = found.into_iter().collect();
    found.sort_by_cached_key(|factory| (std::cmp::Reverse(factory.rank()), factory.name()));
    found
}

pub fn template(factory: &ElementFactory, direction: PadDirection) -> gst::Caps {
    let mut templates = factory.static_pad_templates().into_iter();
    let found = templates.find(|template| template.direction() == direction);
    found.map_or_else(gst::Caps::new_empty, |template| template.caps())
}

/// What a decoder takes. libav's for iLBC has no caps of its own, and says `unknown/unknown`.
fn input(decoder: &ElementFactory) -> gst::Caps {
    match decoder.name().as_str() {
        "avdec_ilbc" => gst::Caps::new_empty_simple("audio/x-iLBC"),
        _ => template(decoder, PadDirection::Sink),
    }
}

/// `caps` under the name that the element knows them by.
pub fn as_named_by(factory: &ElementFactory, caps: &gst::Caps) -> gst::Caps {
    const NAMELESS: &str = "unknown/unknown";
    let mut caps = caps.clone();
    let template = template(factory, PadDirection::Sink);
    if template
        .iter()
        .any(|structure| structure.has_name(NAMELESS))
    {
        for structure in caps.make_mut().iter_mut() {
            structure.set_name(NAMELESS);
        }
    }
    caps
}

pub fn depayloaders() -> Vec<ElementFactory> {
    let mut found = ranked(Kind::DEPAYLOADER);
    found.retain(|factory| factory.name() != "neteqsrc");
    found
}

/// A field that is a string, or a list of them.
pub fn strings(structure: &gst::StructureRef, field: &str) -> Vec<String> {
    match structure.get::<gst::List>(field) {
        Ok(list) => list.iter().filter_map(|value| value.get().ok()).collect(),
        Err(_) => structure.get(field).into_iter().collect(),
    }
}

/// The encoding names of the audio that a depayloader takes.
pub fn audio_encodings(depayloader: &ElementFactory) -> Vec<String> {
    let audio = gst::Caps::builder("application/x-rtp").field("media", "audio");
    let caps = template(depayloader, PadDirection::Sink).intersect(&audio.build());
    (caps
        .iter()
        .flat_map(|structure| strings(structure, "encoding-name")))
    .collect()
}

pub fn audio_output(depayloader: &ElementFactory) -> gst::Caps {
    let caps = template(depayloader, PadDirection::Src);
    let audio = caps
        .iter()
        .filter(|structure| structure.name().starts_with("audio/"));
    audio.map(ToOwned::to_owned).collect()
}

pub fn is_raw(caps: &gst::CapsRef) -> bool {
    caps.iter()
        .any(|structure| structure.has_name("audio/x-raw"))
}

pub struct Decoding {
    decoders: Vec<ElementFactory>,
    parsers: Vec<ElementFactory>,
}

impl Decoding {
    pub fn installed() -> Self {
        let mut decoders = ranked(Kind::DECODER | Kind::MEDIA_AUDIO);
        // This leaves out bins, and elements that take RTP themselves.
        decoders.retain(|factory| {
            let input = template(factory, PadDirection::Sink);
            let output = template(factory, PadDirection::Src);
            is_raw(&output) && !input.is_any() && !factory.klass().contains("RTP")
        });
        let parsers = ranked(Kind::PARSER | Kind::MEDIA_AUDIO);
        Self { decoders, parsers }
    }

    /// The decoders that take `caps` as they are.
    pub fn decoders_for(&self, caps: &gst::CapsRef) -> impl Iterator<Item = &ElementFactory> {
        let takes = |decoder: &&ElementFactory| caps.is_subset(&input(decoder));
        self.decoders.iter().filter(takes)
    }

    /// The parsers that turn `caps` into something that a decoder may take.
    pub fn parsers_for(&self, caps: &gst::CapsRef) -> impl Iterator<Item = &ElementFactory> {
        self.parsers.iter().filter(|parser| {
            // A parser keeps the codec, though it may name it otherwise.
            let output = template(parser, PadDirection::Src);
            let same = output.intersect(caps);
            parser.can_sink_any_caps(caps)
                && self.decodes(if same.is_empty() { &output } else { &same })
        })
    }

    /// Whether audio with these caps can become raw.
    pub fn plays(&self, caps: &gst::Caps) -> bool {
        !caps.is_empty()
            && (is_raw(caps) || self.decodes(caps) || self.parsers_for(caps).next().is_some())
    }

    fn decodes(&self, caps: &gst::Caps) -> bool {
        !caps.is_any()
            && self
                .decoders
                .iter()
                .any(|decoder| input(decoder).can_intersect(caps))
    }
}
