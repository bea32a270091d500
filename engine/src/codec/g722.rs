// SPDX-License-Identifier: MPL-2.0

//! G.722 at 64 kbit/s. Its RTP clock is 8 kHz, but its audio is 16 kHz.

use nanoaudio_g722::{G722BitRate, G722Decoder};

use super::sample_based::SampleCodec;
use crate::dsp::Layout;

pub const LAYOUT: Layout = Layout::mono(16_000);

#[derive(Clone)]
pub struct G722(G722Decoder);

impl G722 {
    pub fn new() -> Self {
        Self(G722Decoder::new(G722BitRate::Rate64000))
    }
}

impl SampleCodec for G722 {
    const BYTES_TO_SAMPLES: (usize, usize) = (1, 2);

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) {
        let samples = payload.iter().flat_map(|&byte| self.0.decode_byte(byte));
        out.extend(samples.map(|sample| f32::from(sample) / 32768.0));
    }
}
