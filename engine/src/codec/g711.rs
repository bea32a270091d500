// SPDX-License-Identifier: MPL-2.0

//! PCMU and PCMA (ITU-T G.711).

use super::sample_based::SampleCodec;
use crate::dsp::simd::vectorised;

/// A companding law.
#[derive(Clone, Copy)]
pub enum G711 {
    MuLaw,
    ALaw,
}

/// A code is a tiny float: a sign, 3 bits of exponent and 4 of mantissa. This moves the last two into
/// an `f32`, which gives the middle of their step, from 1/256 up.
#[inline(always)]
fn magnitude(code: u8) -> f32 {
    const LOWEST: f32 = 33.0 / 8192.0;
    f32::from_bits(LOWEST.to_bits() + (u32::from(code & 0x7F) << 19))
}

#[inline(always)]
fn with_sign_of(code: u8, magnitude: f32) -> f32 {
    magnitude.copysign(f32::from_bits(u32::from(code) << 24))
}

// Both laws invert bits on the line, so that silence is no run of zeros.
#[inline(always)]
fn expand_mu_law(byte: u8) -> f32 {
    let code = !byte;
    with_sign_of(code, magnitude(code) - magnitude(0))
}

#[inline(always)]
fn expand_a_law(byte: u8) -> f32 {
    let code = byte ^ 0xD5;
    // The first segment starts at zero, with the steps of the second.
    let first_segment = 2.0 * magnitude(code) - 1.0 / 128.0;
    with_sign_of(code, magnitude(code).min(first_segment))
}

/// In vectors, this arithmetic is faster than a table.
fn expand_all(payload: &[u8], samples: &mut [f32], expand: impl Fn(u8) -> f32) {
    vectorised(
        #[inline(always)]
        || {
            for (sample, &byte) in samples.iter_mut().zip(payload) {
                *sample = expand(byte);
            }
        },
    );
}

impl SampleCodec for G711 {
    const BYTES_TO_SAMPLES: (usize, usize) = (1, 1);

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) {
        let start = out.len();
        out.resize(start + payload.len(), 0.0);
        match self {
            Self::MuLaw => expand_all(payload, &mut out[start..], expand_mu_law),
            Self::ALaw => expand_all(payload, &mut out[start..], expand_a_law),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(mut law: G711, bytes: &[u8]) -> Vec<f32> {
        let mut samples = Vec::new();
        law.decode(bytes, &mut samples);
        samples.iter().map(|sample| sample * 32768.0).collect()
    }

    #[test]
    fn the_ends_of_each_law_have_their_standard_values() {
        assert_eq!(
            values(G711::MuLaw, &[0xFF, 0xFE, 0x80, 0x00]),
            [0.0, 8.0, 32124.0, -32124.0]
        );
        assert_eq!(
            values(G711::ALaw, &[0xD5, 0x55, 0xAA, 0x2A]),
            [8.0, -8.0, 32256.0, -32256.0]
        );
    }

    #[test]
    fn each_code_has_the_value_of_its_segment_and_step() {
        for (law, inverted_bits) in [(G711::MuLaw, 0xFF), (G711::ALaw, 0xD5)] {
            let bytes: Vec<u8> = (0..=255).map(|code| code ^ inverted_bits).collect();
            for (code, value) in values(law, &bytes).into_iter().enumerate() {
                let segment = code >> 4 & 7;
                let step = code & 15;
                let magnitude = match (law, segment) {
                    (G711::MuLaw, _) => ((2 * step + 33) << (segment + 2)) - 132,
                    (G711::ALaw, 0) => (2 * step + 1) << 3,
                    (G711::ALaw, _) => (2 * step + 33) << (segment + 2),
                };
                let sign = if code < 0x80 { 1.0 } else { -1.0 };
                assert_eq!(value, sign * magnitude as f32, "{code}");
            }
        }
    }
}
