// SPDX-License-Identifier: MPL-2.0

//! What a payload type carries: as the user or SDP says, and as its packets suggest.

use std::collections::BTreeMap;

use gstneteq::engine::PayloadFormat;

use super::evidence::{Evidence, encoding_name};
use super::source::Source;

use crate::sdp::{Mapping, Media};

#[derive(Debug, Clone, PartialEq)]
pub enum Content {
    Playable(PayloadFormat),
    /// Audio in the named format.
    Unsupported(String),
    NotAudio(String),
    /// No SDP names it. `guess` has the flags to try.
    Unknown {
        guess: String,
    },
}

impl Content {
    pub fn format(&self) -> Option<&PayloadFormat> {
        match self {
            Self::Playable(format) => Some(format),
            _ => None,
        }
    }

    /// Whether it is a codec that can be played, or may hold one.
    pub fn has_codec(&self) -> bool {
        self.format().is_some_and(PayloadFormat::is_codec) || self.is_named("red")
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.format().is_some_and(|it| encoding_name(it) == name)
    }
}

/// The formats from the command line.
pub struct GivenFormats {
    pub payload_types: BTreeMap<u8, PayloadFormat>,
    pub sdp: Vec<Media>,
}

impl GivenFormats {
    pub fn names(&self, payload_type: u8) -> bool {
        self.payload_types.contains_key(&payload_type)
            || self.sdp.iter().any(|media| media.offers(payload_type))
    }
}

/// The descriptions of one source's payload types, in order of precedence.
pub struct Formats<'a> {
    payload_types: &'a BTreeMap<u8, PayloadFormat>,
    sections: Vec<&'a Media>,
}

impl<'a> Formats<'a> {
    pub fn new(given: &'a GivenFormats, source: &'a Source) -> Self {
        let ports = [source.flow.destination.port(), source.flow.source.port()];
        let mut sections: Vec<&Media> = given.sdp.iter().collect();
        sections.sort_by_key(|media| (!ports.contains(&media.port), !media.is_audio));
        sections.extend(source.descriptions.iter().map(|found| &found.media));
        Self {
            payload_types: &given.payload_types,
            sections,
        }
    }

    /// Every format, seen or not: a payload type may occur only inside RED.
    pub fn playable(&self) -> BTreeMap<u8, PayloadFormat> {
        let mappings = self.sections.iter().rev().flat_map(|media| &media.mappings);
        let playable = mappings.filter_map(|(number, mapping)| match mapping {
            Mapping::Playable(format) => Some((number, format)),
            Mapping::Unsupported(_) => None,
        });
        let all = playable.chain(self.payload_types);
        all.map(|(number, it)| (*number, it.clone())).collect()
    }

    pub fn is_secure(&self, payload_type: u8) -> bool {
        let mut sections = self.sections.iter();
        let section = sections.find(|media| media.offers(payload_type));
        section.is_some_and(|media| media.is_secure)
    }

    pub fn content(&self, evidence: &Evidence) -> Content {
        let declared = self.declared(evidence.payload_type);
        // Dynamic numbers are often used for both the audio and the video of a capture.
        let is_video =
            evidence.has_video_clock() && static_content(evidence.payload_type).is_none();
        match declared {
            Some(Content::Playable(format)) if is_video && format.clock_rate() <= 48_000 => {
                Content::NotAudio("video".into())
            }
            Some(content) => content,
            None if is_video => Content::NotAudio("video".into()),
            None => Content::Unknown {
                guess: evidence.guess(),
            },
        }
    }

    fn declared(&self, payload_type: u8) -> Option<Content> {
        if let Some(format) = self.payload_types.get(&payload_type) {
            return Some(Content::Playable(format.clone()));
        }
        let described = self.sections.iter().find_map(|media| {
            Some(match media.mappings.get(&payload_type)? {
                Mapping::Playable(format) => Content::Playable(format.clone()),
                Mapping::Unsupported(name) if media.is_audio => Content::Unsupported(name.clone()),
                Mapping::Unsupported(name) => Content::NotAudio(name.clone()),
            })
        });
        described.or_else(|| static_content(payload_type))
    }
}

/// RFC 3551, section 6.
fn static_content(payload_type: u8) -> Option<Content> {
    let name = match payload_type {
        3 => "GSM",
        4 => "G723",
        5 | 6 | 16 | 17 => "DVI4",
        7 => "LPC",
        12 => "QCELP",
        14 => "MPA",
        15 => "G728",
        18 => "G729",
        25 | 26 | 28 | 31..=34 => return Some(Content::NotAudio("video".into())),
        _ => return PayloadFormat::from_static(payload_type).map(Content::Playable),
    };
    Some(Content::Unsupported(name.into()))
}
