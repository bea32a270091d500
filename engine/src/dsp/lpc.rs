// SPDX-License-Identifier: MPL-2.0

//! Linear prediction: the spectral envelope of a short signal, as an all-pole filter.

use super::simd::dot;

/// Enough poles for the formants of wideband speech.
pub const ORDER: usize = 16;
/// The longest stretch analysed: 20 ms at 96 kHz.
const MAX_ANALYSED: usize = 1920;
/// A noise floor 40 dB down keeps the filter tame on pure tones.
const NOISE_FLOOR: f32 = 1.0001;

#[derive(Debug, Clone, Copy, Default)]
pub struct Predictor {
    /// The weights of the last `ORDER` samples, oldest first.
    weights: [f32; ORDER],
    /// The prediction error's share of the signal's power.
    pub residual_share: f32,
}

impl Predictor {
    /// Fits the end of a mono `signal`.
    pub fn fit(signal: &[f32]) -> Self {
        let signal = &signal[signal.len().saturating_sub(MAX_ANALYSED)..];
        let mut windowed = [0.0; MAX_ANALYSED];
        let windowed = &mut windowed[..signal.len()];
        let step = 2.0 / signal.len() as f32;
        for (i, (out, sample)) in windowed.iter_mut().zip(signal).enumerate() {
            let from_centre = (i as f32 + 0.5) * step - 1.0;
            *out = sample * (1.0 - from_centre * from_centre);
        }
        let lagged = |lag: usize| dot(windowed, windowed.get(lag..).unwrap_or_default());
        let correlation: [f32; ORDER + 1] = std::array::from_fn(lagged);

        // Levinson-Durbin.
        let total = correlation[0] * NOISE_FLOOR + 1e-12;
        let mut predictor = Self::from_reflections([]);
        for order in 0..ORDER {
            let predicted = dot(&predictor.weights[ORDER - order..], &correlation[1..]);
            let error = total * predictor.residual_share;
            predictor.add_stage(order, (predicted - correlation[order + 1]) / error);
        }
        predictor
    }

    /// From reflection coefficients with the sign of RFC 3389: negative for a low-pass first stage.
    pub fn from_reflections(reflections: impl IntoIterator<Item = f32>) -> Self {
        let mut predictor = Self {
            weights: [0.0; ORDER],
            residual_share: 1.0,
        };
        for (order, reflection) in reflections.into_iter().take(ORDER).enumerate() {
            predictor.add_stage(order, reflection);
        }
        predictor
    }

    fn add_stage(&mut self, order: usize, reflection: f32) {
        let reflection = reflection.clamp(-0.999, 0.999);
        let before = self.weights;
        for lag in 1..=order {
            self.weights[ORDER - lag] += reflection * before[ORDER - (order + 1 - lag)];
        }
        self.weights[ORDER - (order + 1)] = -reflection;
        self.residual_share *= 1.0 - reflection * reflection;
    }

    /// What the `ORDER` samples of `past` say of the next.
    #[inline]
    pub fn predict(&self, past: &[f32; ORDER]) -> f32 {
        let mut sums = [0.0; 4];
        for (weights, past) in self.weights.chunks_exact(4).zip(past.chunks_exact(4)) {
            for lane in 0..4 {
                sums[lane] += weights[lane] * past[lane];
            }
        }
        sums.iter().sum()
    }

    /// Filters one sample of `excitation`, and moves `past` on.
    #[inline]
    pub fn synthesize(&self, past: &mut [f32; ORDER], excitation: f32) -> f32 {
        // Rounding can make a filter of extreme coefficients unstable.
        let sample = (self.predict(past) + excitation).clamp(-2.0, 2.0);
        past.copy_within(1.., 0);
        past[ORDER - 1] = sample;
        sample
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::test_signals::white;

    #[test]
    fn fitting_finds_the_filter_that_made_the_signal() {
        let made = Predictor::from_reflections([-0.8, 0.5]);
        let mut past = [0.0; ORDER];
        let excitation = white(1900, 0.05).into_iter();
        let signal: Vec<f32> = excitation.map(|e| made.synthesize(&mut past, e)).collect();
        let fitted = Predictor::fit(&signal);
        assert_eq!(made.weights[ORDER - 2..], [-0.5, 1.2]);
        for (made, fitted) in made.weights.iter().zip(fitted.weights) {
            assert!((made - fitted).abs() < 0.12, "{made} against {fitted}");
        }
    }
}
