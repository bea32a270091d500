// SPDX-License-Identifier: MPL-2.0

//! Noise of a given spectrum, and the measure of a call's own background.

use super::lpc::{ORDER, Predictor};
use super::{Layout, power};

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

/// The loudest sound that can be a background: −40 dBFS.
pub const LOUDEST_BACKGROUND: f32 = 1e-4;

/// Keeps the quietest recent stretch of the signal as an example of its background.
pub struct Background {
    layout: Layout,
    example: Vec<f32>,
    /// A stretch under this power replaces the example. It rises, to follow a louder room.
    bar: f32,
}

impl Background {
    pub const EXAMPLE_MS: usize = 20;
    /// The bar's rise for each stretch: 4 dB a second.
    const RISE: f32 = 1.0186;

    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            example: layout.buffer(Self::EXAMPLE_MS),
            bar: f32::MAX,
        }
    }

    /// Takes the next `EXAMPLE_MS` of the signal.
    pub fn observe(&mut self, stretch: &[f32]) {
        let power = power(stretch);
        if power <= self.bar {
            // Digital silence would hold the bar down for ever.
            self.bar = power.max(1e-8);
            self.example.clear();
            self.example.extend_from_slice(stretch);
        }
        self.bar *= Self::RISE;
    }

    /// Sets `noise` to sound like `channel`'s background.
    pub fn shape(&self, noise: &mut ShapedNoise, channel: usize, scratch: &mut Vec<f32>) {
        scratch.clear();
        scratch.extend(
            self.example
                .iter()
                .skip(channel)
                .step_by(self.layout.channels),
        );
        let measured = power(scratch).max(1e-14);
        // Sustained sound has no quiet moment: the louder the example, the less it is believed.
        noise.imitate(scratch, measured.min(LOUDEST_BACKGROUND.powi(2) / measured));
    }
}
