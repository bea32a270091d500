// SPDX-License-Identifier: MPL-2.0

//! Tells what a payload holds, by the format of its payload type.

use super::decoders::{DecoderId, Decoders};
use super::time::Time;
use super::{AudioFormat, Concealment, PayloadFormat};
use crate::codec::red::Red;
use crate::codec::{self, Encoding};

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
    /// The duration of its in-band copy of the audio before it.
    pub fec: Time,
}

#[derive(Debug, Clone, Copy)]
pub enum Content<'a> {
    Audio(Audio<'a>),
    Keys { payload: &'a [u8], clock_rate: u32 },
    Empty,
    Undecodable(u8),
    Unknown(u8),
}

pub struct Payloads {
    formats: Vec<Option<PayloadFormat>>,
    output: Option<AudioFormat>,
    pub decoders: Decoders,
}

impl Payloads {
    pub fn new(concealment: Concealment) -> Self {
        Self {
            formats: (0..PAYLOAD_TYPES).map(PayloadFormat::from_static).collect(),
            output: None,
            decoders: Decoders::new(concealment),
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

    pub fn output(&self) -> Option<AudioFormat> {
        self.output
    }

    pub fn set_output(&mut self, format: AudioFormat) {
        self.output = Some(format);
        self.decoders.restart(format.layout());
    }

    /// A packet's own content, and its redundancy if it is RED.
    pub fn unpack<'a>(
        &mut self,
        payload_type: u8,
        payload: &'a [u8],
    ) -> (Content<'a>, Option<Red<'a>>) {
        let is_red = self
            .format(payload_type)
            .is_some_and(|format| format.encoding == Encoding::Red);
        if !is_red || payload.is_empty() {
            return (self.read(payload_type, payload), None);
        }
        match Red::parse(payload) {
            Ok(red) => (
                self.read(red.primary.payload_type, red.primary.payload),
                Some(red),
            ),
            Err(_) => (Content::Undecodable(payload_type), None),
        }
    }

    pub fn read<'a>(&mut self, payload_type: u8, payload: &'a [u8]) -> Content<'a> {
        if payload.is_empty() {
            return Content::Empty;
        }
        let Some(Some(format)) = self.formats.get(usize::from(payload_type)) else {
            return Content::Unknown(payload_type);
        };
        let clock_rate = format.clock_rate();
        if format.encoding == Encoding::TelephoneEvent {
            return match codec::telephone_event::parse(payload) {
                Ok(_) => Content::Keys {
                    payload,
                    clock_rate,
                },
                Err(_) => Content::Undecodable(payload_type),
            };
        }
        let first = (self.output.is_none() && format.is_codec()).then(|| {
            let native = codec::native_layout(&format.encoding, format.clock.layout(), payload);
            self.decoders.restart(native);
            native
        });
        let audio = self.decoders.open(format).and_then(|(decoder, chain)| {
            let contents = chain.decoder.inspect(payload).ok()?;
            Some(Audio {
                payload,
                payload_type,
                decoder,
                clock_rate,
                duration: chain.time(contents.length),
                is_pause: contents.is_pause,
                fec: chain.time(contents.fec_length),
            })
        });
        if let Some(native) = first.filter(|_| audio.is_some()) {
            self.output = AudioFormat::new(native.rate as u32, native.channels as u32).ok();
        }
        audio.map_or(Content::Undecodable(payload_type), Content::Audio)
    }
}
