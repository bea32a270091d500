// SPDX-License-Identifier: MPL-2.0

//! Audio to send, on the 16-bit grid so that L16 carries it exactly, and measures of it.

use std::f64::consts::TAU;

/// The rate of the L16 calls that most tests use.
pub const RATE: usize = 16_000;
/// `talk` is a word and then a pause, over and over.
pub const WORD_MS: usize = 700;
pub const TURN_MS: usize = 1200;
pub const NO_WORDS: [usize; 0] = [];

/// The length of `ms` at `RATE`.
pub const fn samples(ms: usize) -> usize {
    RATE / 1000 * ms
}

fn quantised(sample: f64) -> f32 {
    ((sample * 32768.0).round() / 32768.0) as f32
}

pub fn tone(rate: usize, hz: f64, ms: usize) -> Vec<f32> {
    let sample = |i: usize| quantised(0.4 * (TAU * hz * i as f64 / rate as f64).sin());
    (0..rate * ms / 1000).map(sample).collect()
}

/// Voiced words, each of its own gliding pitch, over a faint noise.
pub fn talk(rate: usize, ms: usize) -> Vec<f32> {
    let mut noise = fastrand::Rng::with_seed(1);
    let mut turns = 0.0;
    let sample = |i: usize| {
        let at = i as f64 * 1000.0 / rate as f64;
        let word = (at / TURN_MS as f64).floor();
        let within = at % TURN_MS as f64;
        turns += (110.0 + word * 37.0 % 90.0 + within / 40.0) / rate as f64;
        let envelope = (within.min(WORD_MS as f64 - within) / 20.0).clamp(0.0, 1.0);
        let harmonic = |n: u8| (TAU * turns * f64::from(n)).sin() / f64::from(n);
        let voice: f64 = (1..=6).map(harmonic).sum();
        quantised(0.2 * envelope * voice + (noise.f64() - 0.5) * 1e-3)
    };
    (0..rate * ms / 1000).map(sample).collect()
}

pub fn rms(audio: &[f32]) -> f32 {
    (audio.iter().map(|sample| sample * sample).sum::<f32>() / audio.len() as f32).sqrt()
}

pub fn steepest_step(audio: &[f32]) -> f32 {
    let steps = audio.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    steps.fold(0.0, f32::max)
}

/// The amplitude of the sine of `hz` in `audio`.
pub fn amplitude(audio: &[f32], rate: usize, hz: f64) -> f32 {
    let project = |wave: fn(f64) -> f64| -> f64 {
        let term = |(i, &sample): (usize, &f32)| {
            f64::from(sample) * wave(TAU * hz * i as f64 / rate as f64)
        };
        audio.iter().enumerate().map(term).sum()
    };
    (2.0 * project(f64::sin).hypot(project(f64::cos)) / audio.len() as f64) as f32
}

/// The frequency of a tone, by its upward zero crossings.
pub fn frequency(audio: &[f32], rate: usize) -> f64 {
    let crossings = audio
        .windows(2)
        .filter(|pair| pair[0] < 0.0 && pair[1] >= 0.0);
    crossings.count() as f64 * rate as f64 / audio.len() as f64
}

/// Where `audio` has exactly `part`.
pub fn find(audio: &[f32], part: &[f32]) -> Option<usize> {
    audio
        .windows(part.len())
        .position(|window| window[0] == part[0] && window == part)
}

/// The numbers of the words of `sent`, a `talk` at `RATE`, that are not in `played` bit for bit.
pub fn damaged_words(sent: &[f32], played: &[f32]) -> Vec<usize> {
    // A word's very start may be blended with the noise of the pause before it.
    let words = sent
        .chunks_exact(samples(TURN_MS))
        .map(|turn| &turn[samples(5)..samples(WORD_MS)]);
    let damaged = words
        .enumerate()
        .filter(|(_, word)| find(played, word).is_none());
    damaged.map(|(number, _)| number).collect()
}
