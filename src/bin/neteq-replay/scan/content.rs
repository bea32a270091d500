// SPDX-License-Identifier: MPL-2.0

//! What a payload type carries: as the user or SDP says, and as its packets suggest.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};

use gstneteq::engine::PayloadFormat;
use gstneteq::installed;

use super::evidence::{PayloadClues, encoding_name};
use super::source::Source;

use crate::sdp::{Mapping, Media};

/// RFC 3551 assigns no payload type from this one on.
const FIRST_UNASSIGNED: u8 = 35;

#[derive(Debug, Clone, PartialEq)]
pub enum PayloadKind {
    Playable(PayloadFormat),
    Unsupported {
        name: String,
        reason: String,
    },
    NotAudio(String),
    /// The timestamps run as those of video do, whatever format has been named.
    LikeVideo(Option<PayloadFormat>),
    /// No SDP names the payload type. `guess` has the flags to try.
    Unknown {
        guess: String,
    },
}

impl PayloadKind {
    pub fn format(&self) -> Option<&PayloadFormat> {
        match self {
            Self::Playable(format) | Self::LikeVideo(Some(format)) => Some(format),
            _ => None,
        }
    }

    /// Whether it is a codec that can be played, or may hold one.
    pub fn has_codec(&self) -> bool {
        self.format().is_some_and(PayloadFormat::is_codec) || self.is_named("red")
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.format()
            .is_some_and(|format| encoding_name(format) == name)
    }
}

/// The formats from the command line.
pub struct GivenFormats {
    pub payload_types: BTreeMap<u8, PayloadFormat>,
    pub sdp: Vec<Media>,
    /// What GStreamer's registry has said of each format that is not built in.
    looked_up: RefCell<HashMap<(u8, Option<String>), PayloadKind>>,
}

impl GivenFormats {
    pub fn new(payload_types: BTreeMap<u8, PayloadFormat>, sdp: Vec<Media>) -> Self {
        Self {
            payload_types,
            sdp,
            looked_up: RefCell::default(),
        }
    }

    /// `text` is `None` for a static payload type that nobody has named.
    fn look_up(&self, payload_type: u8, text: Option<&str>) -> PayloadKind {
        let find = || match installed::numbered_format(payload_type, text) {
            Ok(format) => PayloadKind::Playable(format),
            Err(error) => PayloadKind::Unsupported {
                name: short_name(text.or(installed::static_name(payload_type)).unwrap_or("")),
                reason: error.to_string().replace(char::is_control, "?"),
            },
        };
        let mut looked_up = self.looked_up.borrow_mut();
        let key = (payload_type, text.map(String::from));
        looked_up.entry(key).or_insert_with(find).clone()
    }

    pub fn names(&self, payload_type: u8) -> bool {
        self.payload_types.contains_key(&payload_type)
            || self.sdp.iter().any(|media| media.offers(payload_type))
    }
}

/// The descriptions of one source's payload types, in order of precedence.
pub struct FormatSources<'a> {
    given: &'a GivenFormats,
    sections: Vec<&'a Media>,
}

impl<'a> FormatSources<'a> {
    pub fn new(given: &'a GivenFormats, source: &'a Source) -> Self {
        let ports = [source.flow.destination.port(), source.flow.source.port()];
        let mut sections: Vec<&Media> = given.sdp.iter().collect();
        sections.sort_by_key(|media| (!ports.contains(&media.port), !media.is_audio));
        sections.extend(source.descriptions.iter().map(|found| &found.media));
        Self { given, sections }
    }

    /// Every built-in format, seen or not, and the others for which `may_occur`.
    pub fn playable(&self, may_occur: impl Fn(u8) -> bool) -> BTreeMap<u8, PayloadFormat> {
        let mappings = self.sections.iter().rev().flat_map(|media| &media.mappings);
        let built_in = mappings.filter_map(|(number, mapping)| match mapping {
            Mapping::BuiltIn(format) => Some((number, format)),
            Mapping::Other(_) => None,
        });
        let named = built_in.chain(&self.given.payload_types);
        let occurring = (0..128).filter(|&number| may_occur(number));
        let found =
            occurring.filter_map(|number| Some((number, self.declared(number)?.format()?.clone())));
        let named = named.map(|(number, format)| (*number, format.clone()));
        named.chain(found).collect()
    }

    pub fn is_secure(&self, payload_type: u8) -> bool {
        let mut sections = self.sections.iter();
        let section = sections.find(|media| media.offers(payload_type));
        section.is_some_and(|media| media.is_secure)
    }

    pub fn content(&self, evidence: &PayloadClues) -> PayloadKind {
        let declared = self.declared(evidence.payload_type);
        // Dynamic numbers are often used for both the audio and the video of a capture.
        let is_video = evidence.has_video_clock() && evidence.payload_type >= FIRST_UNASSIGNED;
        match declared {
            Some(PayloadKind::Playable(format)) if is_video && format.clock_rate() <= 48_000 => {
                PayloadKind::LikeVideo(Some(format))
            }
            Some(content) => content,
            None if is_video => PayloadKind::LikeVideo(None),
            None => PayloadKind::Unknown {
                guess: evidence.guess(),
            },
        }
    }

    fn declared(&self, payload_type: u8) -> Option<PayloadKind> {
        if let Some(format) = self.given.payload_types.get(&payload_type) {
            return Some(PayloadKind::Playable(format.clone()));
        }
        let described = self.sections.iter().find_map(|media| {
            Some(match media.mappings.get(&payload_type)? {
                Mapping::BuiltIn(format) => PayloadKind::Playable(format.clone()),
                Mapping::Other(text) if media.is_audio => {
                    self.given.look_up(payload_type, Some(text))
                }
                Mapping::Other(text) => PayloadKind::NotAudio(short_name(text)),
            })
        });
        // RFC 3551, section 6.
        described.or_else(|| match payload_type {
            25 | 26 | 28 | 31..=34 => Some(PayloadKind::NotAudio("video".into())),
            _ => {
                installed::static_name(payload_type).map(|_| self.given.look_up(payload_type, None))
            }
        })
    }
}

/// A format without its parameters, safe to print.
pub fn short_name(format: &str) -> String {
    let name = format.split(';').next().unwrap_or_default();
    name.escape_default().take(64).collect()
}
