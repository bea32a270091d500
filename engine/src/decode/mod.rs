// SPDX-License-Identifier: MPL-2.0

//! The decoders in use: they tell what a payload holds, and decode it to the output format.

mod chain;
mod payload_types;

pub use chain::{DecoderChain, USUAL_MAX_PACKET_MS};
pub use payload_types::PayloadTypes;

use crate::codec::{Contents, Encoding, Kind, telephone_event};
use crate::{AudioFormat, Concealment, Decoder, PayloadFormat, RtpHeader, Warning};

/// The most decoders: more than any real stream uses at once. Beyond it, the least recently used
/// goes.
const MAX_DECODERS: usize = 8;

/// Names the decoder that a payload is for. The default names none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DecoderId(u64);

/// A payload, and what it holds.
#[derive(Debug, Clone, Copy)]
pub struct Inspected<'a> {
    pub payload: &'a [u8],
    pub payload_type: u8,
    pub clock_rate: u32,
    pub decoder: DecoderId,
    pub contents: Contents,
}

impl Inspected<'_> {
    pub fn is(&self, kind: Kind) -> bool {
        self.contents.kind == kind
    }

    /// Whether the payload has a place in media time: audio, DTX or comfort noise.
    pub fn is_timed(&self) -> bool {
        matches!(
            self.contents.kind,
            Kind::Audio | Kind::AudioThenDtx | Kind::Dtx
        )
    }
}

struct Entry {
    id: DecoderId,
    format: PayloadFormat,
    chain: DecoderChain,
}

pub struct Decoders {
    pub types: PayloadTypes,
    /// The most recently used is last.
    entries: Vec<Entry>,
    created: u64,
    output: Option<AudioFormat>,
    concealment: Concealment,
}

impl Decoders {
    pub fn new(concealment: Concealment) -> Self {
        Self {
            types: PayloadTypes::new(),
            entries: Vec::new(),
            created: 0,
            output: None,
            concealment,
        }
    }

    pub fn output(&self) -> Option<AudioFormat> {
        self.output
    }

    /// Shows a packet to a caller's decoder, and returns the frames that it has split it into.
    #[inline]
    pub fn split(&mut self, header: &RtpHeader, payload: &[u8]) -> Vec<(u32, Vec<u8>)> {
        if let Some(format) = self.types.format(header.payload_type)
            && matches!(format.encoding, Encoding::External(_))
            && !payload.is_empty()
            && let Some(decoder) = self.open(format.clone()).and_then(DecoderChain::external)
        {
            return decoder.split(header, payload);
        }
        Vec::new()
    }

    /// What a payload holds, or why it cannot be played.
    #[inline]
    pub fn inspect<'a>(
        &mut self,
        payload_type: u8,
        payload: &'a [u8],
    ) -> Result<Inspected<'a>, Warning> {
        let mut inspected = Inspected {
            payload,
            payload_type,
            clock_rate: 0,
            decoder: DecoderId::default(),
            contents: Contents::without_audio(Kind::Empty),
        };
        if payload.is_empty() {
            return Ok(inspected);
        }
        let format =
            (self.types.format(payload_type)).ok_or(Warning::UnknownPayloadType(payload_type))?;
        let undecodable = Warning::UndecodablePayload(payload_type);
        inspected.clock_rate = format.clock_rate();
        if matches!(format.encoding, Encoding::TelephoneEvent) {
            inspected.contents.kind = Kind::TelephoneEvents;
            return telephone_event::parse(payload).map_or(Err(undecodable), |_| Ok(inspected));
        }
        if self
            .entries
            .last()
            .is_none_or(|entry| entry.format != *format)
        {
            self.open(format.clone()).ok_or(undecodable)?;
        }
        let output = self.output;
        let entry = self.entries.last_mut().ok_or(undecodable)?;
        inspected.decoder = entry.id;
        inspected.contents = entry.chain.inspect(payload, output).or(Err(undecodable))?;
        Ok(inspected)
    }

    /// The format that suits a payload best, if it is a codec's.
    pub fn native_format(&mut self, decoder: DecoderId, payload: &[u8]) -> Option<AudioFormat> {
        self.get(decoder)?.native_format(payload)
    }

    pub fn get(&mut self, id: DecoderId) -> Option<&mut DecoderChain> {
        let entry = self.entries.iter_mut().rfind(|entry| entry.id == id)?;
        Some(&mut entry.chain)
    }

    /// The caller's decoder that `id` names, if its codec is not built in.
    pub fn external(&mut self, id: DecoderId) -> Option<&mut dyn Decoder> {
        self.get(id)?.external()
    }

    pub fn set_concealment(&mut self, concealment: Concealment) {
        self.concealment = concealment;
        for entry in &mut self.entries {
            entry.chain.set_concealment(concealment);
        }
    }

    pub fn set_output(&mut self, format: AudioFormat) {
        let is_first = self.output.replace(format).is_none();
        // A decoder is costly to make, and one that has only inspected is as good as new.
        if !is_first
            || self
                .entries
                .iter()
                .any(|entry| !entry.chain.decodes_to(format))
        {
            self.restart();
        }
    }

    /// Starts each decoder afresh, under the same identity.
    pub fn restart(&mut self) {
        let output = self.output;
        let concealment = self.concealment;
        let restarted = self.entries.drain(..).filter_map(|entry| {
            let chain = entry.chain.restarted(&entry.format, output, concealment)?;
            Some(Entry { chain, ..entry })
        });
        self.entries = restarted.collect();
    }

    /// Makes the decoder for `format` the most recently used.
    #[cold]
    fn open(&mut self, format: PayloadFormat) -> Option<&mut DecoderChain> {
        if let Some(index) = self.entries.iter().position(|entry| entry.format == format) {
            self.entries[index..].rotate_left(1);
        } else {
            let chain = DecoderChain::new(&format, self.output, self.concealment)?;
            if self.entries.len() == MAX_DECODERS {
                self.entries.remove(0);
            }
            self.created += 1;
            let id = DecoderId(self.created);
            self.entries.push(Entry { id, format, chain });
        }
        self.entries.last_mut().map(|entry| &mut entry.chain)
    }
}
