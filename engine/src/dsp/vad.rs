// SPDX-License-Identifier: MPL-2.0

//! Voice activity detection (VAD), by the signal-to-noise ratio in two bands.
//!
//! Vowels stand out in the whole band. Consonants are weaker than most room noise, but stand out
//! above 2 kHz, where that noise is low.

use super::Layout;
use super::simd::dot;

/// Sound is taken to be at least this loud, so that a quiet room alone is silence: −38 dBFS.
const QUIETEST_SOUND: f32 = 1.6e-4;
/// The loud level's fall for each frame: 1 dB a second.
const LOUD_FALL: f32 = 0.9977;
/// The noise floor's rise for each frame: 3 dB a second.
const FLOOR_RISE: f32 = 1.007;
/// Frames within 6 dB of the floor are taken as examples of the noise.
const NEAR_FLOOR: f32 = 4.0;
/// The weight of each example in the mean noise power.
const NOISE_LEARNING: f32 = 0.1;
/// Anything 33 dB under the loud level is silence, however low the noise.
const MASKED: f32 = 5e-4;

/// Silence is within these factors of the noise power, in the whole band and in the high one.
const SNR: (f32, f32) = (2.6, 3.35);
/// Silence is also 9 dB under the loud level, so that sustained sound is not taken for noise.
const UNDER_LOUD: f32 = 8.0;
/// A level up to this factor over the threshold may be a swell in the noise.
const DOUBTFUL: f32 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameClass {
    Silence,
    Doubtful,
    Sound,
}

/// Follows the levels of a signal, given one 10 ms frame at a time.
pub struct Vad {
    /// The distance between the two samples whose difference is the high band.
    lag: usize,
    loud: f32,
    floor: f32,
    smoothed: f32,
    /// Every second frame near the floor is an example, which halves the work.
    skips: bool,
    /// The mean power of the noise, in the whole band and in the high one.
    noise: (f32, f32),
}

impl Vad {
    pub fn new(layout: Layout) -> Self {
        Self {
            lag: layout.rate / 8000 * layout.channels,
            loud: QUIETEST_SOUND,
            floor: QUIETEST_SOUND,
            smoothed: QUIETEST_SOUND,
            skips: false,
            noise: (QUIETEST_SOUND, QUIETEST_SOUND),
        }
    }

    /// Takes a frame of the given power, and classifies it.
    pub fn observe(&mut self, frame: &[f32], power: f32) -> FrameClass {
        self.smoothed += (power - self.smoothed) * 0.5;
        self.loud = (self.loud * LOUD_FALL)
            .max(self.smoothed)
            .max(QUIETEST_SOUND);
        self.floor = (self.floor * FLOOR_RISE).min(self.smoothed).max(1e-8);
        let most = self.floor * NEAR_FLOOR;
        self.skips = !self.skips;
        if self.smoothed < most && !self.skips {
            let (whole, high) = &mut self.noise;
            *whole = (*whole + (power - *whole) * NOISE_LEARNING).clamp(1e-9, most);
            let sample = high_band(frame, power, self.lag);
            *high = (*high + (sample - *high) * NOISE_LEARNING).clamp(1e-9, 2.0 * most);
        }
        self.classify(frame, power)
    }

    pub fn classify(&self, audio: &[f32], power: f32) -> FrameClass {
        let level = (power / (self.noise.0 * SNR.0)).max(power * UNDER_LOUD / self.loud);
        let masked = power / (self.loud * MASKED);
        // The high band costs more to measure, and matters only near the threshold.
        let level = if masked >= 1.0 && level < DOUBTFUL {
            level.max(high_band(audio, power, self.lag) / (self.noise.1 * SNR.1))
        } else {
            level
        };
        match level.min(masked) {
            ..1.0 => FrameClass::Silence,
            ..DOUBTFUL => FrameClass::Doubtful,
            _ => FrameClass::Sound,
        }
    }

    pub fn has_heard_sound(&self) -> bool {
        self.loud > QUIETEST_SOUND
    }

    /// `power` as a share of the loud level.
    pub fn prominence(&self, power: f32) -> f32 {
        (power / self.loud).min(1.0)
    }
}

/// Half the power of the difference between samples `lag` apart.
fn high_band(audio: &[f32], power: f32, lag: usize) -> f32 {
    let later = audio.get(lag..).unwrap_or_default();
    // The samples at the two ends have no partner, and count half in the power.
    let ends = audio.iter().take(lag).chain(audio.iter().rev().take(lag));
    let unpaired: f32 = ends.map(|sample| sample * sample).sum();
    (power - (dot(audio, later) + unpaired / 2.0) / audio.len().max(1) as f32).max(0.0)
}
