// SPDX-License-Identifier: MPL-2.0

//! Takes the encoded frames out of RTP packets: RED and repeated frames, fragments and interleaving.

mod fragments;
mod incoming;
mod interleaving;

pub use incoming::{Incoming, Switch, has_rtcp_type, is_rtcp};

use self::fragments::Fragments;
use self::interleaving::{Deinterleaver, SingleFrames};
use crate::Warning;
use crate::codec::Kind;
use crate::codec::red::{Block, MAX_REDUNDANT_BLOCKS, Red};
use crate::decode::{Decoders, Inspected};
use crate::reporter::Reporter;

/// A packet's own frame, with the redundant blocks that it carries.
pub struct EncodedFrame<'a> {
    pub timestamp: u32,
    /// The frame, or why it cannot be played.
    pub primary: Result<Inspected<'a>, Warning>,
    red: Option<Red<'a>>,
    /// Earlier frames that the payload format itself repeats, as AMR's does, with their timestamps.
    repeated: &'a [(u32, Vec<u8>)],
    payload_type: u8,
}

impl<'a> EncodedFrame<'a> {
    /// A payload as it is, or the blocks of RED. This keeps no state, so any SSRC may use it.
    #[inline]
    pub fn parse(packet: &Incoming, payload: &'a [u8], decoders: &mut Decoders) -> Self {
        let payload_type = packet.header.payload_type;
        let red = decoders.types.red(payload_type, payload);
        let primary = match red {
            None => decoders.inspect(payload_type, payload),
            Some(Ok(red)) => decoders.inspect(red.primary.payload_type, red.primary.payload),
            Some(Err(_)) => Err(Warning::UndecodablePayload(payload_type)),
        };
        Self {
            timestamp: packet.header.timestamp,
            primary,
            red: red.and_then(Result::ok),
            repeated: &[],
            payload_type,
        }
    }

    /// The frame, if it has a place in media time: audio, DTX or comfort noise.
    pub fn audio(&self) -> Option<&Inspected<'a>> {
        self.primary.as_ref().ok().filter(|frame| frame.is_timed())
    }

    pub fn has_redundancy(&self) -> bool {
        self.red.is_some() || !self.repeated.is_empty()
    }

    pub fn redundant_blocks(&self) -> impl Iterator<Item = Block<'a>> {
        let first = self.repeated.len().saturating_sub(MAX_REDUNDANT_BLOCKS);
        let repeated = self.repeated[first..]
            .iter()
            .map(|(timestamp, payload)| Block {
                payload_type: self.payload_type,
                timestamp_offset: self.timestamp.wrapping_sub(*timestamp),
                payload,
            });
        self.red
            .iter()
            .flat_map(Red::redundant_blocks)
            .chain(repeated)
    }
}

/// Owns the bytes of an [`EncodedFrame`] that are not its packet's.
#[derive(Default)]
pub struct Storage {
    split: Vec<(u32, Vec<u8>)>,
    joined: Vec<u8>,
}

#[derive(Default)]
pub struct Depacketizer {
    fragments: Fragments,
    deinterleaver: Deinterleaver,
}

impl Depacketizer {
    /// The frame that a packet of the stream holds, or that it completes.
    #[inline]
    pub fn depacketize<'a>(
        &mut self,
        packet: &Incoming,
        payload: &'a [u8],
        storage: &'a mut Storage,
        decoders: &mut Decoders,
        reporter: &mut Reporter,
    ) -> EncodedFrame<'a> {
        let payload_type = packet.header.payload_type;
        storage.split = decoders.split(&packet.header, payload);
        let mut frame = match storage.split.split_last() {
            Some(((timestamp, own), repeated)) => EncodedFrame {
                timestamp: *timestamp,
                primary: decoders.inspect(payload_type, own),
                red: None,
                repeated,
                payload_type,
            },
            None => EncodedFrame::parse(packet, payload, decoders),
        };
        if let Ok(part) = &mut frame.primary
            && (part.is(Kind::Fragment) || !self.fragments.is_empty())
            && let Some((joined, contents)) = self.fragments.add(packet, part, decoders, reporter)
        {
            storage.joined = joined;
            let payload = &storage.joined;
            frame.primary = contents.map(|contents| Inspected {
                payload,
                contents,
                ..*part
            });
        }
        frame
    }

    /// If the stream is interleaved, the packets that are to be received in place of this one.
    #[inline]
    pub fn deinterleave(
        &mut self,
        packet: &Incoming,
        frame: &EncodedFrame<'_>,
        decoders: &mut Decoders,
    ) -> Option<SingleFrames> {
        self.deinterleaver
            .take_apart(packet, frame.audio(), decoders)
    }
}
