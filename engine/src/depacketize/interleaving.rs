// SPDX-License-Identifier: MPL-2.0

//! Takes apart a stream whose packets hold frames from different times.
//!
//! Each frame becomes a packet, with a sequence number made from its timestamp. To the later stages
//! that is a stream like any other, on a network that reorders.

use super::incoming::Incoming;
use crate::RtpHeader;
use crate::decode::{Decoders, Inspected};
use crate::time::Time;

/// Packets of one frame each, with their payloads, in the order in which to insert them.
pub type SingleFrames = Vec<(Incoming, Vec<u8>)>;

#[derive(Default)]
pub struct Deinterleaver {
    /// The latest packet's timestamp and its frame's number, while the stream is interleaved.
    anchor: Option<(u32, u16)>,
}

impl Deinterleaver {
    /// `None` for a packet that is not interleaved. A packet without `audio` gives no frames, since
    /// its sequence number has no place among theirs.
    #[inline]
    pub fn take_apart(
        &mut self,
        packet: &Incoming,
        audio: Option<&Inspected<'_>>,
        decoders: &mut Decoders,
    ) -> Option<SingleFrames> {
        if packet.interleaving.is_some() {
            return None;
        }
        if packet.switch.is_some() {
            self.anchor = None;
        }
        let Some(audio) = audio else {
            return self.anchor.map(|_| Vec::new());
        };
        let frames = match decoders.external(audio.decoder) {
            Some(decoder) => decoder.deinterleave(audio.payload),
            None => Vec::new(),
        };
        if frames.is_empty() {
            self.anchor = None;
            return None;
        }
        Some(self.number(packet, audio, frames))
    }

    #[cold]
    fn number(
        &mut self,
        packet: &Incoming,
        audio: &Inspected<'_>,
        mut frames: Vec<(i16, Vec<u8>)>,
    ) -> SingleFrames {
        let header = packet.header;
        let duration = audio.contents.duration / frames.len() as i64;
        let first = self
            .anchor
            .map_or(header.sequence_number, |(timestamp, number)| {
                let ticks = header.timestamp.wrapping_sub(timestamp) as i32;
                let step = Time::of_ticks(ticks.into(), audio.clock_rate);
                number.wrapping_add((step.seconds() / duration.seconds()).round() as i64 as u16)
            });
        self.anchor = Some((header.timestamp, first));

        frames.sort_by_key(|&(place, _)| place);
        let span = duration * (i64::from(frames[frames.len() - 1].0) - i64::from(frames[0].0));
        // A stream's first frame would look stale if a far newer one came at the same time. After a
        // switch, nothing can be placed before the first.
        if packet.switch.is_none() {
            frames.reverse();
        }
        let mut switch = packet.switch;
        let as_packet = |(place, payload): (i16, Vec<u8>)| {
            let ticks = (duration * place.into()).ticks(audio.clock_rate);
            let frame = Incoming {
                header: RtpHeader {
                    payload_type: audio.payload_type,
                    sequence_number: first.wrapping_add_signed(place),
                    timestamp: header.timestamp.wrapping_add(ticks as u32),
                    ..header
                },
                switch: switch.take(),
                is_counted: true,
                interleaving: Some(span),
                ..*packet
            };
            (frame, payload)
        };
        frames.into_iter().map(as_packet).collect()
    }
}
