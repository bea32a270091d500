// SPDX-License-Identifier: MPL-2.0

//! Signal processing on slices of interleaved `f32` samples.
//!
//! A *length* or *lag* counts samples of one channel. An *instant* is one sample of each channel.

pub mod background;
pub mod cross_fade;
mod extrapolate;
mod lpc;
pub mod music;
pub mod noise;
pub mod partials;
pub mod pitch;
pub mod plc;
pub mod remix;
pub mod resample;
pub mod simd;
pub mod stretch;
#[cfg(test)]
pub mod test_signals;
pub mod tone;
pub mod vad;

/// The rate and channel count of some audio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Layout {
    pub rate: usize,
    pub channels: usize,
}

impl Layout {
    pub const fn mono(rate: usize) -> Self {
        Self { rate, channels: 1 }
    }

    /// The length of `ms` milliseconds.
    pub const fn ms(self, ms: usize) -> usize {
        self.rate * ms / 1000
    }

    /// An empty buffer with room for `ms` milliseconds.
    pub fn buffer(self, ms: usize) -> Vec<f32> {
        Vec::with_capacity((self.ms(ms) + 1) * self.channels)
    }
}

/// The nearest 16-bit sample. One beyond ±1, as in a mix, is clipped.
#[inline]
pub fn to_s16(sample: f32) -> i16 {
    // Floats near this are 1/32768 apart, so adding it leaves the result in the low 16 bits. Unlike
    // `round() as i16`, that vectorises.
    const ALIGN: f32 = 384.0;
    (sample.clamp(-1.0, 32767.0 / 32768.0) + ALIGN).to_bits() as i16
}

/// Writes each sample as the two little-endian bytes of [`to_s16`], for as many as `bytes` has room.
/// This is faster than converting them one by one.
pub fn write_s16le(samples: &[f32], bytes: &mut [u8]) {
    simd::vectorised(
        #[inline(always)]
        || {
            for (slot, &sample) in bytes.as_chunks_mut().0.iter_mut().zip(samples) {
                *slot = to_s16(sample).to_le_bytes();
            }
        },
    );
}

/// The mean square.
pub fn power(samples: &[f32]) -> f32 {
    simd::dot(samples, samples) / samples.len().max(1) as f32
}

/// The normalised correlation, −1 to 1, over the shorter slice; 0 where either is silent.
pub fn similarity(a: &[f32], b: &[f32]) -> f32 {
    let shared = a.len().min(b.len());
    let a = &a[..shared];
    let b = &b[..shared];
    simd::dot(a, b) / (simd::dot(a, a) * simd::dot(b, b) + 1e-24).sqrt()
}

/// Scales by a gain that moves evenly from `from` to `to`.
pub fn ramp(samples: &mut [f32], channels: usize, from: f32, to: f32) {
    let step = (to - from) / (samples.len() / channels).max(1) as f32;
    for (i, instant) in samples.chunks_exact_mut(channels).enumerate() {
        let gain = from + step * (i + 1) as f32;
        for sample in instant.iter_mut() {
            *sample *= gain;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{to_s16, write_s16le};

    #[test]
    fn sixteen_bit_samples_come_back_exactly() {
        assert!((i16::MIN..=i16::MAX).all(|value| to_s16(f32::from(value) / 32768.0) == value));
    }

    #[test]
    fn a_slice_is_written_as_its_samples_are_converted() {
        let samples = super::test_signals::white(101, 1.5);
        let expected = samples
            .iter()
            .flat_map(|&sample| to_s16(sample).to_le_bytes());
        let mut bytes = [7; 203];
        write_s16le(&samples, &mut bytes);
        assert!(bytes.into_iter().eq(expected.chain([7])));
    }

    #[test]
    fn other_samples_are_rounded_and_clipped() {
        let samples = [0.4, 0.6, -0.4, -0.6, 32767.9, 32768.0, -49152.0];
        let rounded = samples.map(|sample| to_s16(sample / 32768.0));
        assert_eq!(rounded, [0, 1, 0, -1, 32767, 32767, -32768]);
    }
}
