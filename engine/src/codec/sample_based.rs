// SPDX-License-Identifier: MPL-2.0

//! Sample-based encodings (RFC 3551, 4.3), with PLC added.

use super::{Codec, Contents, MAX_PACKET_MS, Missing, Undecodable};
use crate::dsp::Layout;
use crate::dsp::plc::{MAX_BRIDGE_MS, Plc};
use crate::dsp::remix::Speakers;

/// How much of the packet after a gap guides the interpolation.
const PEEK_MS: usize = 40;

/// A codec with a fixed number of samples to the byte.
pub trait SampleCodec: Clone + Send {
    /// This many bytes decode to this many samples.
    const BYTES_TO_SAMPLES: (usize, usize);

    /// Sees each payload as it arrives, and says whether it is decoded as little-endian.
    fn is_byte_swapped(&mut self, _payload: &[u8], _channels: usize) -> bool {
        false
    }

    /// The speakers of its channels, if they are named.
    fn speakers(&self) -> Option<Speakers> {
        None
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>);
}

pub struct SampleDecoder<C> {
    codec: C,
    layout: Layout,
    plc: Plc,
    future: Vec<f32>,
}

impl<C: SampleCodec> SampleDecoder<C> {
    pub fn new(codec: C, layout: Layout) -> Self {
        Self {
            codec,
            layout,
            plc: Plc::new(layout),
            future: layout.buffer(PEEK_MS),
        }
    }
}

impl<C: SampleCodec> Codec for SampleDecoder<C> {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn speakers(&self) -> Option<Speakers> {
        self.codec.speakers()
    }

    fn inspect(&mut self, payload: &[u8]) -> Result<Contents, Undecodable> {
        let (bytes, samples) = C::BYTES_TO_SAMPLES;
        let length = payload.len() / bytes * samples / self.layout.channels;
        let whole = payload.len().is_multiple_of(bytes * self.layout.channels);
        if !whole || length == 0 || length > self.layout.ms(MAX_PACKET_MS) {
            return Err(Undecodable);
        }
        Ok(Contents {
            is_byte_swapped: self.codec.is_byte_swapped(payload, self.layout.channels),
            ..Contents::audio(length, self.layout)
        })
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        let start = out.len();
        self.codec.decode(payload, out);
        self.plc.observe(&out[start..]);
        Ok(())
    }

    fn conceal(&mut self, missing: Missing<'_>, out: &mut Vec<f32>) -> bool {
        if let Missing::Before(next) = missing
            && next.gap <= self.layout.ms(MAX_BRIDGE_MS)
        {
            let (bytes, samples) = C::BYTES_TO_SAMPLES;
            let peeked = self.layout.ms(PEEK_MS) * self.layout.channels / samples * bytes;
            self.future.clear();
            let near = &next.payload[..peeked.min(next.payload.len())];
            self.codec.clone().decode(near, &mut self.future);
            if self.plc.bridge(next.gap, &self.future, out) {
                return true;
            }
        }
        self.plc.conceal(self.layout.ms(10), out);
        false
    }

    fn interpolates(&self) -> bool {
        true
    }

    fn rewind(&mut self) {
        self.plc.rewind();
    }
}
