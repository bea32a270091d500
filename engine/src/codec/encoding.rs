// SPDX-License-Identifier: MPL-2.0

//! The kinds of payload that can be played.

use std::sync::Arc;

use super::ChannelOrder;
use super::external::ExternalEncoding;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Encoding {
    Opus {
        stereo: bool,
    },
    MultiOpus(OpusLayout),
    Pcmu,
    Pcma,
    G722,
    L16(Option<&'static ChannelOrder>),
    L24(Option<&'static ChannelOrder>),
    External(Arc<ExternalEncoding>),
    ComfortNoise,
    TelephoneEvent,
    Red,
    /// RFC 4588 retransmissions of the payload type `apt`.
    Rtx {
        apt: u8,
    },
}

impl Encoding {
    pub fn name(&self) -> &str {
        match self {
            Self::Opus { .. } => "opus",
            Self::MultiOpus(_) => "multiopus",
            Self::Pcmu => "PCMU",
            Self::Pcma => "PCMA",
            Self::G722 => "G722",
            Self::L16(_) => "L16",
            Self::L24(_) => "L24",
            Self::External(external) => &external.name,
            Self::ComfortNoise => "CN",
            Self::TelephoneEvent => "telephone-event",
            Self::Red => "red",
            Self::Rtx { .. } => "rtx",
        }
    }

    pub fn is_codec(&self) -> bool {
        !matches!(
            self,
            Self::ComfortNoise | Self::TelephoneEvent | Self::Red | Self::Rtx { .. }
        )
    }
}

/// How the streams of a multistream Opus packet make up its channels (RFC 7845, 5.1.1).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OpusLayout {
    pub streams: u8,
    pub coupled_streams: u8,
    /// The decoded channel for each output channel, in Vorbis order.
    pub mapping: Vec<u8>,
}

impl OpusLayout {
    const SILENT_CHANNEL: u8 = 255;
    /// Each stream costs a decoder, and more streams than channels would go unheard.
    const MAX_STREAMS: u8 = 8;

    pub fn new(streams: u8, coupled_streams: u8, mapping: Vec<u8>) -> Option<Self> {
        let exists =
            |&index: &u8| index < streams + coupled_streams || index == Self::SILENT_CHANNEL;
        let valid = (1..=Self::MAX_STREAMS).contains(&streams)
            && coupled_streams <= streams
            && mapping.len() <= usize::from(Self::MAX_STREAMS)
            && mapping.iter().all(exists);
        valid.then_some(Self {
            streams,
            coupled_streams,
            mapping,
        })
    }
}
