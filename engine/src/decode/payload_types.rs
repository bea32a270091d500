// SPDX-License-Identifier: MPL-2.0

//! The format of each payload type.

use crate::PayloadFormat;
use crate::codec::red::Red;
use crate::codec::{Encoding, Undecodable};

const PAYLOAD_TYPES: u8 = 128;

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
        let red = self.red(payload_type, payload).and_then(Result::ok);
        let blocks = red
            .into_iter()
            .flat_map(|red| red.redundant_blocks().chain([red.primary]));
        let inner = blocks.map(|block| block.payload_type);
        std::iter::once(payload_type)
            .chain(inner)
            .filter(|&number| self.format(number).is_none())
    }

    /// The payload type that this one retransmits, if it is RTX.
    pub fn rtx_original_type(&self, payload_type: u8) -> Option<u8> {
        match self.format(payload_type)?.encoding {
            Encoding::Rtx { apt } => Some(apt),
            _ => None,
        }
    }

    /// The blocks of a payload, if it is RED.
    pub fn red<'a>(
        &self,
        payload_type: u8,
        payload: &'a [u8],
    ) -> Option<Result<Red<'a>, Undecodable>> {
        let is_red = matches!(self.format(payload_type)?.encoding, Encoding::Red);
        (is_red && !payload.is_empty()).then(|| Red::parse(payload))
    }

    pub fn is_dtmf(&self, payload_type: u8) -> bool {
        self.format(payload_type)
            .is_some_and(|format| matches!(format.encoding, Encoding::TelephoneEvent))
    }

    /// Whether a packet's own content is telephone events, plain or in RED.
    pub fn holds_dtmf(&self, payload_type: u8, payload: &[u8]) -> bool {
        let red = self.red(payload_type, payload).and_then(Result::ok);
        self.is_dtmf(red.map_or(payload_type, |red| red.primary.payload_type))
    }
}
