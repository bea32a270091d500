// SPDX-License-Identifier: MPL-2.0

//! What a payload type carries: as the user or SDP says, and as its packets suggest.

use std::collections::BTreeMap;
use std::time::Duration;

use gstneteq::engine::PayloadFormat;

use super::source::Source;
use crate::rtp::Header;
use crate::sdp::{Mapping, Media};

const VIDEO_CLOCK_RATE: u32 = 90_000;

#[derive(Debug, Clone, PartialEq)]
pub enum Content {
    Playable(PayloadFormat),
    /// Audio in the named format.
    Unsupported(String),
    NotAudio(String),
    /// No SDP names it. `guess` is a format to try.
    Unknown {
        guess: String,
    },
}

/// The formats from the command line.
pub struct GivenFormats {
    pub payload_types: BTreeMap<u8, PayloadFormat>,
    pub sdp: Vec<Media>,
}

/// All that is said about one source, the most binding first.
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
        let said = self.said(evidence.payload_type);
        // Dynamic numbers are often used for both the audio and the video of a capture.
        let is_video = evidence.nearest_clock_rate() == Some(VIDEO_CLOCK_RATE);
        match said {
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

    fn said(&self, payload_type: u8) -> Option<Content> {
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

/// Measurements of one payload type's packets.
#[derive(Debug, Default)]
pub struct Evidence {
    pub payload_type: u8,
    pub packets: u64,
    /// Packets that have a payload, and those among them of a telephone event's size.
    filled: u64,
    four_bytes_long: u64,
    /// The values of the payload's first byte, a bit each, and how often it stayed the same.
    first_bytes: [u64; 4],
    last_first_byte: u8,
    repeated_first_bytes: u64,
    /// Packets with a byte for each tick of the clock, and those with an SRTP tag on top.
    byte_per_tick: u64,
    tagged: u64,
    ticks: i64,
    time: Duration,
}

impl Evidence {
    pub fn new(payload_type: u8) -> Self {
        Self {
            payload_type,
            ..Self::default()
        }
    }

    pub fn add(&mut self, header: &Header) {
        self.packets += 1;
        if let Some(&first) = header.payload.first() {
            self.filled += 1;
            self.four_bytes_long += u64::from(header.payload.len() == 4);
            self.first_bytes[usize::from(first / 64)] |= 1 << (first % 64);
            self.repeated_first_bytes += u64::from(first == self.last_first_byte);
            self.last_first_byte = first;
        }
    }

    /// Takes the step from the previous packet, unless it is a pause or a leap.
    pub fn add_timing(&mut self, ticks: i32, waited: Duration) {
        if ticks.unsigned_abs() < VIDEO_CLOCK_RATE && waited < Duration::from_secs(1) {
            self.ticks += i64::from(ticks);
            self.time += waited;
        }
    }

    pub fn add_length(&mut self, ticks: i32, header: &Header) {
        match header.payload.len() as i64 - i64::from(ticks) {
            0 => self.byte_per_tick += 1,
            // The tags of HMAC-SHA1-32, HMAC-SHA1-80 and AES-GCM.
            4 | 10 | 16 if !header.has_padding => self.tagged += 1,
            _ => {}
        }
    }

    /// Whether the packets are SRTP, if they tell. They outrank SDP, which stays the same when a
    /// capture is decrypted.
    pub fn is_encrypted(&self, content: &Content) -> Option<bool> {
        let is_most = |count: u64| count * 2 > self.filled;
        let name = match content {
            Content::Playable(format) => format.to_string(),
            _ => String::new(),
        };
        match name.split('/').next() {
            Some("PCMU" | "PCMA" | "G722") if is_most(self.tagged) => Some(true),
            Some("PCMU" | "PCMA" | "G722") if is_most(self.byte_per_tick) => Some(false),
            // These start with a header that seldom changes.
            Some("opus" | "multiopus" | "red") if self.starts_at_random() => Some(true),
            _ if is_most(self.repeated_first_bytes) => Some(false),
            _ => None,
        }
    }

    fn starts_at_random(&self) -> bool {
        let values: u32 = self.first_bytes.iter().map(|set| set.count_ones()).sum();
        // Random bytes take 101 values in 128 draws, and repeat once in 256.
        self.filled >= 20
            && u64::from(values) * 5 > self.filled.min(128) * 3
            && self.repeated_first_bytes * 10 < self.filled
    }

    fn nearest_clock_rate(&self) -> Option<u32> {
        const USUAL: [u32; 7] = [8_000, 16_000, 32_000, 44_100, 48_000, 90_000, 96_000];
        if self.time < Duration::from_millis(500) {
            return None;
        }
        let measured = self.ticks as f64 / self.time.as_secs_f64();
        let error = |rate: &u32| (measured / f64::from(*rate) - 1.0).abs();
        let nearest = USUAL
            .into_iter()
            .min_by(|a, b| error(a).total_cmp(&error(b)));
        nearest.filter(|rate| error(rate) < 0.05)
    }

    fn guess(&self) -> String {
        match self.nearest_clock_rate() {
            _ if self.four_bytes_long * 2 > self.filled => "telephone-event/8000".into(),
            None | Some(48_000) => "opus/48000/2".into(),
            Some(rate) => format!("CODEC/{rate}"),
        }
    }
}
