// SPDX-License-Identifier: MPL-2.0

//! The media sections of SDP, read leniently: users paste it from logs and save it from editors.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Result, ensure};
use gstneteq::engine::PayloadFormat;

const MAX_FILE: u64 = 1024 * 1024;
const MAX_SECTIONS: usize = 64;
/// Longer values are cut, so that a capture's SDP cannot fill the memory.
const MAX_FORMAT: usize = 16 * 1024;

/// What a payload type is said to carry.
#[derive(Debug, Clone, PartialEq)]
pub enum Mapping {
    BuiltIn(PayloadFormat),
    /// The `rtpmap` and `fmtp` of a format that is not built in. A decoder is looked for only if
    /// packets need it.
    Other(String),
}

/// One `m=` section.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Media {
    pub is_audio: bool,
    pub is_secure: bool,
    pub address: Option<IpAddr>,
    pub port: u16,
    /// The payload types of the `m=` line, a bit each.
    listed: u128,
    pub mappings: BTreeMap<u8, Mapping>,
}

impl Media {
    pub fn offers(&self, payload_type: u8) -> bool {
        self.listed >> payload_type & 1 == 1 || self.mappings.contains_key(&payload_type)
    }

    fn from_line(line: &str, address: Option<IpAddr>) -> Self {
        let mut words = line.split_whitespace();
        let is_audio = words.next() == Some("audio");
        let port = words.next().and_then(|ports| ports.split('/').next());
        Self {
            is_audio,
            is_secure: words.next().is_some_and(|profile| profile.contains("savp")),
            address,
            port: port.and_then(|port| port.parse().ok()).unwrap_or(0),
            listed: (words.filter_map(payload_type)).fold(0, |set, number| set | 1 << number),
            mappings: BTreeMap::new(),
        }
    }
}

pub fn read_file(path: &Path) -> Result<Vec<Media>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE).read_to_end(&mut bytes)?;
    let sections = parse(&decode(&bytes));
    ensure!(
        sections.iter().any(|media| media.is_audio),
        "there is no m=audio or a=rtpmap line in it"
    );
    Ok(sections)
}

/// All that matters in SDP is ASCII, which UTF-16 and UTF-32 of either byte order only pad with
/// zeros. So no encoding needs to be guessed, and byte-order marks go with the other non-ASCII.
fn decode(bytes: &[u8]) -> String {
    let ascii = bytes.iter().filter(|byte| (1..0x80).contains(*byte));
    ascii.map(|&byte| char::from(byte)).collect()
}

/// Lines that are not SDP are skipped, so `text` may be a whole SIP or RTSP message.
pub fn parse(text: &str) -> Vec<Media> {
    let mut sections = Vec::new();
    let mut session_address = None;
    // Attributes before any m= line are taken as a fragment of an audio section.
    let mut section = Section::default();
    section.media.is_audio = true;
    for line in text.split(['\r', '\n']) {
        let Some((kind, value)) = line.split_once('=') else {
            continue;
        };
        match kind.trim().to_ascii_lowercase().as_str() {
            "m" if sections.len() == MAX_SECTIONS => break,
            "m" => {
                sections.extend(section.finish());
                section = Section {
                    media: Media::from_line(&value.to_ascii_lowercase(), session_address),
                    has_media_line: true,
                    ..Section::default()
                };
            }
            "c" if section.has_media_line => section.media.address = connection_address(value),
            "c" => session_address = connection_address(value),
            "a" => section.add_attribute(value),
            _ => {}
        }
    }
    sections.extend(section.finish());
    sections
}

#[derive(Default)]
struct Section<'a> {
    media: Media,
    has_media_line: bool,
    rtpmaps: BTreeMap<u8, &'a str>,
    parameters: BTreeMap<u8, &'a str>,
}

impl<'a> Section<'a> {
    fn add_attribute(&mut self, attribute: &'a str) {
        let Some((name, value)) = attribute.split_once(':') else {
            return;
        };
        let table = match name.trim().to_ascii_lowercase().as_str() {
            "rtpmap" => &mut self.rtpmaps,
            "fmtp" => &mut self.parameters,
            _ => return,
        };
        if let Some((number, rest)) = value.trim().split_once([' ', '\t']) {
            table.extend(payload_type(number).map(|number| (number, rest.trim())));
        }
    }

    fn finish(mut self) -> Option<Media> {
        // Some cameras give their only format's parameters another number.
        let has_one_format = self.rtpmaps.len() == 1 && self.media.listed.count_ones() <= 1;
        let only = if has_one_format && self.parameters.len() == 1 {
            self.parameters.values().next()
        } else {
            None
        };
        for (&number, rtpmap) in &self.rtpmaps {
            let parameters = self.parameters.get(&number).or(only).unwrap_or(&"");
            let text = format!("{rtpmap};{parameters}");
            let mapping = match text.parse() {
                Ok(format) if self.media.is_audio => Mapping::BuiltIn(format),
                _ => Mapping::Other(text.chars().take(MAX_FORMAT).collect()),
            };
            self.media.mappings.insert(number, mapping);
        }
        (self.has_media_line || !self.rtpmaps.is_empty()).then_some(self.media)
    }
}

pub fn payload_type(text: &str) -> Option<u8> {
    text.trim().parse().ok().filter(|&number| number < 128)
}

/// The address in a value such as `IN IP4 224.2.1.1/127`.
fn connection_address(value: &str) -> Option<IpAddr> {
    let address = value.split_whitespace().nth(2)?;
    address.split('/').next()?.parse().ok()
}
