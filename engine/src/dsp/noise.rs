// SPDX-License-Identifier: MPL-2.0

//! Noise of a given spectrum.

use super::lpc::{ORDER, Predictor};

/// A seeded source of white noise with unit power.
#[derive(Debug, Clone)]
pub struct White(u32);

impl White {
    pub fn new(seed: u32) -> Self {
        Self(seed.wrapping_mul(0x9E37_79B9) | 1)
    }

    #[inline]
    pub fn sample(&mut self) -> f32 {
        const UNIT_POWER: f32 = 1.732_050_8 / i32::MAX as f32;
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 17;
        self.0 ^= self.0 << 5;
        self.0 as i32 as f32 * UNIT_POWER
    }
}

/// One channel of coloured noise.
#[derive(Debug, Clone)]
pub struct ShapedNoise {
    white: White,
    shape: Predictor,
    past: [f32; ORDER],
    gain: f32,
}

impl ShapedNoise {
    /// Silent until it is given a shape.
    pub fn new(seed: u32) -> Self {
        Self {
            white: White::new(seed),
            shape: Predictor::default(),
            past: [0.0; ORDER],
            gain: 0.0,
        }
    }

    pub fn set_reflections(&mut self, reflections: impl IntoIterator<Item = f32>, power: f32) {
        self.set_shape(Predictor::from_reflections(reflections), power);
    }

    /// Takes the spectrum of a mono `example`.
    pub fn imitate(&mut self, example: &[f32], power: f32) {
        self.set_shape(Predictor::fit(example), power);
    }

    fn set_shape(&mut self, shape: Predictor, power: f32) {
        self.shape = shape;
        self.gain = (power * shape.residual_share).sqrt();
    }

    #[inline]
    pub fn sample(&mut self) -> f32 {
        let excitation = self.white.sample() * self.gain;
        self.shape.synthesize(&mut self.past, excitation)
    }
}
