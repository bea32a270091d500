// SPDX-License-Identifier: MPL-2.0

//! Band-limited interpolation, and sample-rate conversion with it.

use std::f64::consts::PI;

use super::Layout;
use super::simd::dot;

/// The taps of an interpolating kernel. One that also lowers the rate is longer by the ratio.
pub const TAPS: usize = 32;
/// The phases tabulated; a multiple of the common ratios, which then need no blending.
const PHASES: usize = 48;
/// The share of the lower Nyquist frequency at which a conversion cuts off.
const CUTOFF: f64 = 0.92;

/// A windowed sinc at every phase between two samples.
pub struct Kernel {
    taps: usize,
    table: Vec<f32>,
}

impl Kernel {
    /// `bandwidth` is the share of the input's Nyquist frequency that passes.
    pub fn new(taps: usize, bandwidth: f64) -> Self {
        let half = (taps / 2) as f64;
        let tap = |distance: f64| {
            let angle = PI * distance * bandwidth;
            let turn = PI * distance / half;
            let sinc = if angle == 0.0 {
                1.0
            } else {
                angle.sin() / angle
            };
            let blackman = 0.42 + 0.5 * turn.cos() + 0.08 * (2.0 * turn).cos();
            (sinc * bandwidth * blackman) as f32
        };
        let row = |phase: usize| {
            let centre = half - 1.0 + phase as f64 / PHASES as f64;
            (0..taps).map(move |index| tap(index as f64 - centre))
        };
        Self {
            taps,
            table: (0..=PHASES).flat_map(row).collect(),
        }
    }

    /// The mono signal at `fraction`, 0 to 1, of the way between the middle two of `window`.
    pub fn interpolate(&self, window: &[f32], fraction: f64) -> f32 {
        let position = fraction * PHASES as f64 + 1e-9;
        let phase = (position as usize).min(PHASES - 1);
        let row = |phase: usize| dot(&self.table[phase * self.taps..][..self.taps], window);
        let first = row(phase);
        let blend = (position - phase as f64) as f32;
        if blend < 1e-6 {
            first
        } else {
            first + (row(phase + 1) - first) * blend
        }
    }
}

/// Converts a stream between two rates, exactly in step, delayed by half the kernel.
pub struct Resampler {
    kernel: Kernel,
    from: usize,
    to: usize,
    /// The next output's place in the input to come, in 1/`to` of a sample.
    position: usize,
    /// Each channel's last inputs.
    lines: Vec<Vec<f32>>,
}

impl Resampler {
    /// Longer input is worked through in blocks of this length.
    const BLOCK: usize = 256;

    pub fn new(from: Layout, to: usize) -> Self {
        let ratio = (from.rate as f64 / to as f64).max(1.0);
        let taps = ((TAPS as f64 * ratio) as usize).next_multiple_of(8);
        Self {
            kernel: Kernel::new(taps, CUTOFF / ratio),
            from: from.rate,
            to,
            position: 0,
            lines: vec![vec![0.0; taps + Self::BLOCK]; from.channels],
        }
    }

    pub fn reset(&mut self) {
        for line in self.lines.iter_mut() {
            line.fill(0.0);
        }
    }

    pub fn process(&mut self, input: &[f32], out: &mut Vec<f32>) {
        let channels = self.lines.len();
        let taps = self.kernel.taps;
        for block in input.chunks(Self::BLOCK * channels) {
            let length = block.len() / channels;
            for (channel, line) in self.lines.iter_mut().enumerate() {
                let own = block.iter().skip(channel).step_by(channels);
                line[taps..]
                    .iter_mut()
                    .zip(own)
                    .for_each(|(slot, sample)| *slot = *sample);
            }
            while self.position < length * self.to {
                let first = self.position / self.to + 1;
                let fraction = (self.position % self.to) as f64 / self.to as f64;
                for line in &self.lines {
                    out.push(self.kernel.interpolate(&line[first..], fraction));
                }
                self.position += self.from;
            }
            self.position -= length * self.to;
            for line in &mut self.lines {
                line.copy_within(length..length + taps, 0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::power;
    use crate::dsp::test_signals::sine;

    fn convert(input: &[f32], from: usize, to: usize) -> Vec<f32> {
        let mut resampler = Resampler::new(Layout::mono(from), to);
        let mut out = Vec::new();
        input
            .chunks(333)
            .for_each(|part| resampler.process(part, &mut out));
        out
    }

    #[test]
    fn a_tone_stays_pure_and_in_step() {
        for (from, to) in [
            (8_000, 48_000),
            (44_100, 48_000),
            (96_000, 11_025),
            (48_000, 8_000),
        ] {
            let out = convert(&sine(from, 1000.0, from), from, to);
            assert_eq!(out.len(), to);
            // What a 1 kHz sinusoid of any phase would not predict.
            let weight = 2.0 * (std::f32::consts::TAU * 1000.0 / to as f32).cos();
            let impurity = out[500..].windows(3).map(|w| w[0] - weight * w[1] + w[2]);
            assert!(
                power(&impurity.collect::<Vec<_>>()) < 1e-7,
                "{from} to {to}"
            );
            assert!((power(&out[500..]) - 0.125).abs() < 0.002);
        }
    }

    #[test]
    fn what_the_lower_rate_cannot_hold_is_removed() {
        let out = convert(&sine(48_000, 5000.0, 9600), 48_000, 8_000);
        assert!(power(&out[100..]) < 1e-7);
    }
}
