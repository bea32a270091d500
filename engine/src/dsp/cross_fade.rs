// SPDX-License-Identifier: MPL-2.0

//! Joins two signals without a click.

use super::similarity;

/// The gains of a cross-fade that keeps the level, whether the signals are alike or unrelated.
pub struct Fade {
    step: f32,
    similarity: f32,
}

impl Fade {
    pub fn new(length: usize, similarity: f32) -> Self {
        Self {
            step: 1.0 / (length + 1) as f32,
            // Making up for opposite phases would amplify whatever else is there.
            similarity: similarity.clamp(0.0, 1.0),
        }
    }

    /// The gains of the old and the new signal at `index`.
    pub fn gains(&self, index: usize) -> (f32, f32) {
        let progress = (index + 1) as f32 * self.step;
        let new = progress * progress * (3.0 - 2.0 * progress);
        let old = 1.0 - new;
        let level = (1.0 - 2.0 * old * new * (1.0 - self.similarity)).sqrt();
        (old / level, new / level)
    }
}

/// Makes `new` start as `old` does and become itself, over the shorter of the two.
pub fn cross_fade(old: &[f32], new: &mut [f32], channels: usize) {
    let fade = Fade::new(old.len().min(new.len()) / channels, similarity(old, new));
    let instants = old
        .chunks_exact(channels)
        .zip(new.chunks_exact_mut(channels));
    for (index, (old, new)) in instants.enumerate() {
        let (old_gain, new_gain) = fade.gains(index);
        for (old, new) in old.iter().zip(new) {
            *new = old * old_gain + *new * new_gain;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::power;
    use crate::dsp::test_signals::{snr_db, vowel, white};

    #[test]
    fn signals_in_phase_keep_their_waveform() {
        let signal = vowel(48_000, 125.0, 4000);
        let mut new = signal[768..].to_vec();
        cross_fade(&signal[..240], &mut new, 1);
        assert!(snr_db(&signal[..1000], &new) > 60.0);
    }

    #[test]
    fn unrelated_signals_keep_their_level() {
        let noise = white(40_000, 0.1);
        let mut new = noise[20_000..].to_vec();
        cross_fade(&noise[..20_000], &mut new, 1);
        assert!((power(&new[8000..12_000]) / 0.01 - 1.0).abs() < 0.1);
    }
}
