// SPDX-License-Identifier: MPL-2.0

//! Comfort noise generation (CNG, RFC 3389). A payload is a level, then the reflection coefficients
//! of the spectrum.

use super::{Codec, Contents, Kind, Missing, Undecodable};
use crate::dsp::Layout;
use crate::dsp::noise::ShapedNoise;

pub struct ComfortNoise {
    layout: Layout,
    noise: ShapedNoise,
}

impl ComfortNoise {
    pub fn new(rate: usize) -> Self {
        Self {
            layout: Layout::mono(rate),
            noise: ShapedNoise::new(1),
        }
    }
}

impl Codec for ComfortNoise {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn native_layout(&self, _payload: &[u8]) -> Option<Layout> {
        None
    }

    fn inspect(&mut self, _payload: &[u8]) -> Result<Contents, Undecodable> {
        Ok(Contents::without_audio(Kind::Dtx))
    }

    fn decode(&mut self, payload: &[u8], _out: &mut Vec<f32>) -> Result<(), Undecodable> {
        let (level, spectrum) = payload.split_first().ok_or(Undecodable)?;
        let power = 10_f32.powf(f32::from(level & 0x7F) / -10.0);
        let reflection = |&byte: &u8| (f32::from(byte) - 127.0) * 258.0 / 32768.0;
        self.noise
            .set_reflections(spectrum.iter().map(reflection), power);
        Ok(())
    }

    fn conceal(&mut self, _missing: Missing<'_>, out: &mut Vec<f32>) -> bool {
        out.extend((0..self.layout.ms(10)).map(|_| self.noise.sample()));
        false
    }
}
