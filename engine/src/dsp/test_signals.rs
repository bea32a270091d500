// SPDX-License-Identifier: MPL-2.0

//! Signals and measures for the tests.

use std::f32::consts::TAU;

use super::noise::White;

pub fn sine(rate: usize, hz: f32, length: usize) -> Vec<f32> {
    let phase = |i: usize| (i as f64 * f64::from(hz) / rate as f64).fract() as f32;
    (0..length).map(|i| 0.5 * (TAU * phase(i)).sin()).collect()
}

/// Five harmonics, like a vowel.
pub fn vowel(rate: usize, hz: f32, length: usize) -> Vec<f32> {
    let mut sum = vec![0.0; length];
    for harmonic in [1.0, 2.0, 3.0, 4.0, 5.0] {
        for (sum, sample) in sum.iter_mut().zip(sine(rate, hz * harmonic, length)) {
            *sum += sample / harmonic / 2.0;
        }
    }
    sum
}

pub fn white(length: usize, rms: f32) -> Vec<f32> {
    let mut source = White::new(7);
    (0..length).map(|_| source.sample() * rms).collect()
}

pub fn steepest_step(samples: &[f32]) -> f32 {
    let steps = samples.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    steps.fold(0.0, f32::max)
}

pub fn snr_db(wanted: &[f32], got: &[f32]) -> f32 {
    let error: Vec<f32> = wanted.iter().zip(got).map(|(a, b)| a - b).collect();
    10.0 * (super::power(wanted) / super::power(&error)).log10()
}
