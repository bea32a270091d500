// SPDX-License-Identifier: MPL-2.0

//! Pitch-preserving time stretching (WSOLA): one splice at a time, the same on all channels.

use std::ops::RangeInclusive;

use super::cross_fade::{Fade, cross_fade};
use super::pitch::{Match, best_match};
use super::{Layout, similarity};

/// The length that is best removed at the start of `audio`, which holds `overlap` beyond `lags`.
pub fn best_removal(
    audio: &[f32],
    lags: RangeInclusive<usize>,
    overlap: usize,
    layout: Layout,
) -> Match {
    best_match(&audio[..overlap * layout.channels], audio, lags, layout)
}

/// The length that is best repeated at `at`. `audio` holds `lags` before it and `overlap` after.
pub fn best_repeat(
    audio: &[f32],
    at: usize,
    lags: RangeInclusive<usize>,
    overlap: usize,
    layout: Layout,
) -> Match {
    let template = &audio[at * layout.channels..][..overlap * layout.channels];
    let found = best_match(template, audio, at - lags.end()..=at - lags.start(), layout);
    Match {
        offset: at - found.offset,
        ..found
    }
}

/// Takes `length` out at `at`, blending over the `overlap` that follows it.
pub fn remove(audio: &mut Vec<f32>, at: usize, length: usize, overlap: usize, channels: usize) {
    let at = at * channels;
    let skip = length * channels;
    let blended = overlap * channels;
    let alike = similarity(&audio[at..at + blended], &audio[at + skip..]);
    let fade = Fade::new(overlap, alike);
    for index in 0..overlap {
        let (old, new) = fade.gains(index);
        for i in at + index * channels..at + (index + 1) * channels {
            audio[i] = audio[i] * old + audio[i + skip] * new;
        }
    }
    audio.drain(at + blended..at + blended + skip);
}

/// Plays the `length` before `at` once more, blending into it over at most `overlap`.
pub fn repeat(audio: &mut Vec<f32>, at: usize, length: usize, overlap: usize, channels: usize) {
    let at = at * channels;
    let added = length * channels;
    let end = audio.len();
    audio.resize(end + added, 0.0);
    audio.copy_within(at - added..end, at);
    let (copy, original) = audio[at..].split_at_mut(added);
    cross_fade(
        &original[..original.len().min(overlap * channels)],
        copy,
        channels,
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::test_signals::{snr_db, steepest_step, vowel};

    const LAYOUT: Layout = Layout::mono(48_000);

    #[test]
    fn splices_change_the_length_as_reported_and_keep_the_pitch() {
        for hz in [80.0, 133.0, 310.0] {
            let original = vowel(48_000, hz, 6000);
            let mut shorter = original[..4800].to_vec();
            let mut longer = original[..4800].to_vec();
            let cut = best_removal(&shorter[1000..], 120..=720, 480, LAYOUT).offset;
            remove(&mut shorter, 1000, cut, 480, 1);
            let added = best_repeat(&longer, 1000, 120..=720, 480, LAYOUT).offset;
            repeat(&mut longer, 1000, added, 480, 1);
            assert_eq!((shorter.len(), longer.len()), (4800 - cut, 4800 + added));
            for stretched in [shorter, longer] {
                // The same waveform, in phase: so the same pitch.
                assert!(snr_db(&original[..stretched.len()], &stretched) > 25.0);
                assert!(steepest_step(&stretched) < 1.05 * steepest_step(&original));
            }
        }
    }

    #[test]
    fn all_channels_get_the_same_splice() {
        let mono = vowel(48_000, 97.0, 3000);
        let mut audio: Vec<f32> = mono.iter().flat_map(|&s| [s, s / 2.0]).collect();
        remove(&mut audio, 100, 333, 240, 2);
        repeat(&mut audio, 1000, 777, 240, 2);
        assert_eq!(audio.len(), 2 * (3000 - 333 + 777));
        assert!(audio.chunks(2).all(|pair| pair[1] == pair[0] / 2.0));
    }
}
