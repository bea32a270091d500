// SPDX-License-Identifier: MPL-2.0

//! Tells what a payload holds, by the format of its payload type.

use crate::PayloadFormat;
use crate::buffer::DecoderId;
use crate::codec::red::Red;
use crate::codec::{self, Encoding};
use crate::playout::Playout;
use crate::time::Time;

const PAYLOAD_TYPES: u8 = 128;

/// A payload that a decoder takes.
#[derive(Debug, Clone, Copy)]
pub struct Audio<'a> {
    pub payload: &'a [u8],
    pub payload_type: u8,
    pub decoder: DecoderId,
    pub clock_rate: u32,
    pub duration: Time,
    pub is_pause: bool,
    /// It has audio, after which the sender may pause.
    pub ends_in_pause: bool,
    /// The duration of its in-band copy of the audio before it.
    pub fec: Time,
}

#[derive(Debug, Clone, Copy)]
pub enum Content<'a> {
    Audio(Audio<'a>),
    /// Part of a frame, with no duration yet.
    Fragment(Audio<'a>),
    Keys {
        payload: &'a [u8],
        clock_rate: u32,
    },
    Empty,
    Undecodable(u8),
    Unknown(u8),
}

impl Audio<'_> {
    /// A cheap hash: the payload's size and its last bytes.
    pub fn fingerprint(&self) -> u64 {
        let last = self
            .payload
            .last_chunk()
            .copied()
            .map_or(0, u64::from_le_bytes);
        last.wrapping_add(self.payload.len() as u64)
    }
}

impl<'a> Content<'a> {
    pub fn audio(&self) -> Option<&Audio<'a>> {
        match self {
            Self::Audio(audio) => Some(audio),
            _ => None,
        }
    }
}

pub struct PayloadTypes {
    formats: Vec<Option<PayloadFormat>>,
}

impl PayloadTypes {
    pub fn new() -> Self {
        Self {
            formats: (0..PAYLOAD_TYPES).map(PayloadFormat::from_static).collect(),
        }
    }

    pub fn map(&mut self, payload_type: u8, format: PayloadFormat) {
        if let Some(slot) = self.formats.get_mut(usize::from(payload_type)) {
            *slot = Some(format);
        }
    }

    pub fn format(&self, payload_type: u8) -> Option<&PayloadFormat> {
        self.formats.get(usize::from(payload_type))?.as_ref()
    }

    pub fn unmapped(&self, payload_type: u8, payload: &[u8]) -> impl Iterator<Item = u8> {
        let is_red = self.is(payload_type, &Encoding::Red);
        let red = is_red.then(|| Red::parse(payload).ok()).flatten();
        let blocks = red
            .into_iter()
            .flat_map(|red| red.copies().chain([red.primary]));
        let inner = blocks.map(|block| block.payload_type);
        std::iter::once(payload_type)
            .chain(inner)
            .filter(|&number| self.format(number).is_none())
    }

    /// The payload type that packets of this one repeat, if it is RTX.
    pub fn repeated_type(&self, payload_type: u8) -> Option<u8> {
        match self.format(payload_type)?.encoding {
            Encoding::Rtx { apt } => Some(apt),
            _ => None,
        }
    }

    pub fn is_keys(&self, payload_type: u8) -> bool {
        self.is(payload_type, &Encoding::TelephoneEvent)
    }

    /// Whether a packet's own content is telephone events, plain or in RED.
    pub fn holds_keys(&self, payload_type: u8, payload: &[u8]) -> bool {
        match self.is(payload_type, &Encoding::Red) {
            true => Red::parse(payload).is_ok_and(|red| self.is_keys(red.primary.payload_type)),
            false => self.is_keys(payload_type),
        }
    }

    fn is(&self, payload_type: u8, encoding: &Encoding) -> bool {
        self.format(payload_type)
            .is_some_and(|format| format.encoding == *encoding)
    }

    /// A packet's own content, and its redundancy if it is RED.
    pub fn unpack<'a>(
        &self,
        payload_type: u8,
        payload: &'a [u8],
        playout: &mut Playout,
    ) -> (Content<'a>, Option<Red<'a>>) {
        let is_red = self
            .format(payload_type)
            .is_some_and(|format| matches!(format.encoding, Encoding::Red));
        if !is_red || payload.is_empty() {
            return (self.read(payload_type, payload, playout), None);
        }
        match Red::parse(payload) {
            Ok(red) => (
                self.read(red.primary.payload_type, red.primary.payload, playout),
                Some(red),
            ),
            Err(_) => (Content::Undecodable(payload_type), None),
        }
    }

    pub fn read<'a>(
        &self,
        payload_type: u8,
        payload: &'a [u8],
        playout: &mut Playout,
    ) -> Content<'a> {
        if payload.is_empty() {
            return Content::Empty;
        }
        let Some(Some(format)) = self.formats.get(usize::from(payload_type)) else {
            return Content::Unknown(payload_type);
        };
        let clock_rate = format.clock_rate();
        if matches!(format.encoding, Encoding::TelephoneEvent) {
            return match codec::telephone_event::parse(payload) {
                Ok(_) => Content::Keys {
                    payload,
                    clock_rate,
                },
                Err(_) => Content::Undecodable(payload_type),
            };
        }
        let Some(info) = playout.inspect(format, payload) else {
            return Content::Undecodable(payload_type);
        };
        let audio = Audio {
            payload,
            payload_type,
            decoder: info.decoder,
            clock_rate,
            duration: info.duration,
            is_pause: info.is_pause,
            ends_in_pause: info.ends_in_pause,
            fec: info.fec,
        };
        if info.duration > Time::ZERO || info.is_pause {
            Content::Audio(audio)
        } else if info.is_fragment {
            Content::Fragment(audio)
        } else {
            Content::Empty
        }
    }
}
