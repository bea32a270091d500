// SPDX-License-Identifier: MPL-2.0

//! Payload formats as SDP and caps name them.

use crate::FormatError;

/// The parts of an SDP `rtpmap` and `fmtp`, whether or not the engine can play them. A caller with
/// decoders of its own looks here to choose between
/// [`PayloadFormat::built_in`](crate::PayloadFormat::built_in) and
/// [`PayloadFormat::external`](crate::PayloadFormat::external).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FormatName<'a> {
    /// The encoding's name, in any letter case.
    pub encoding: &'a str,
    /// The clock rate of the RTP timestamps, in Hz.
    pub clock_rate: u32,
    /// The channel count, if it is given.
    pub channels: Option<u32>,
    /// The names and values of the `fmtp` parameters.
    pub parameters: Vec<(&'a str, &'a str)>,
}

impl<'a> FormatName<'a> {
    /// The encodings that need no decoder from the caller.
    pub const BUILT_IN: &'static [&'static str] = &[
        #[cfg(has_opus)]
        "OPUS",
        #[cfg(has_opus)]
        "X-GST-OPUS-DRAFT-SPITTKA-00",
        #[cfg(has_opus)]
        "MULTIOPUS",
        "PCMU",
        "PCMA",
        "G722",
        "L16",
        "L24",
        "RED",
        "RTX",
        "CN",
        "TELEPHONE-EVENT",
    ];

    /// Reads `name/clock-rate[/channels][;parameter=value]...`. A clock rate that the encoding
    /// fixes may be left out.
    pub fn parse(text: &'a str) -> Result<Self, FormatError> {
        let malformed = || {
            FormatError(format!(
                "{text:?} is not a payload format: write name/clock-rate[/channels], as in \
                 opus/48000/2"
            ))
        };
        let number = |field: &str| field.trim().parse::<u32>().map_err(|_| malformed());
        let (rtpmap, parameters) = text.split_once(';').unwrap_or((text, ""));
        let (name, clock_rate, channels) = match *rtpmap.split('/').collect::<Vec<_>>() {
            [name] => (
                name,
                Self::fixed_clock_rate(name).ok_or_else(malformed)?,
                None,
            ),
            [name, rate] => (name, number(rate)?, None),
            [name, rate, channels] => (name, number(rate)?, Some(number(channels)?)),
            _ => return Err(malformed()),
        };
        let parameters = parameters.split(';').filter_map(|p| p.split_once('='));
        Ok(Self {
            encoding: name,
            clock_rate,
            channels,
            parameters: parameters.collect(),
        })
    }

    /// The audio format that RFC 3551 assigns to `payload_type`, if any.
    pub fn of_static(payload_type: u8) -> Option<Self> {
        Self::parse(Self::static_text(payload_type)?).ok()
    }

    /// The format that RFC 3551 assigns to `payload_type`, as text that [`FormatName::parse`]
    /// takes.
    pub fn static_text(payload_type: u8) -> Option<&'static str> {
        Some(match payload_type {
            0 => "PCMU/8000",
            3 => "GSM/8000",
            4 => "G723/8000",
            5 => "DVI4/8000",
            6 => "DVI4/16000",
            7 => "LPC/8000",
            8 => "PCMA/8000",
            9 => "G722/8000",
            10 => "L16/44100/2",
            11 => "L16/44100",
            12 => "QCELP/8000",
            13 => "CN/8000",
            14 => "MPA/90000",
            15 => "G728/8000",
            16 => "DVI4/11025",
            17 => "DVI4/22050",
            18 => "G729/8000",
            _ => return None,
        })
    }

    /// The clock rate of an encoding that has only one.
    pub fn fixed_clock_rate(name: &str) -> Option<u32> {
        match name.trim().to_ascii_uppercase().as_str() {
            "OPUS" | "X-GST-OPUS-DRAFT-SPITTKA-00" | "MULTIOPUS" => Some(48_000),
            "PCMU" | "PCMA" | "G722" | "G723" | "G729" | "GSM" | "AMR" | "ILBC" => Some(8_000),
            "AMR-WB" => Some(16_000),
            "MPA" => Some(90_000),
            name if name.trim_start_matches("AAL2-").starts_with("G726") => Some(8_000),
            _ => None,
        }
    }

    /// Whether the encoding is among [`FormatName::BUILT_IN`].
    pub fn is_built_in(&self) -> bool {
        let name = self.encoding.trim();
        Self::BUILT_IN
            .iter()
            .any(|built_in| built_in.eq_ignore_ascii_case(name))
    }
}
