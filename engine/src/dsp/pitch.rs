// SPDX-License-Identifier: MPL-2.0

//! Finds where a waveform repeats.

use std::ops::RangeInclusive;

use super::simd::dot;
use super::{Layout, similarity};

/// The first pass runs near this rate, which keeps the lowest harmonics of any voice.
const COARSE_RATE: usize = 4000;
/// Room at the coarse rate, which is under twice `COARSE_RATE`, for a search over 100 ms.
const COARSE_ROOM: usize = 800;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Match {
    pub offset: usize,
    /// −1 to 1.
    pub similarity: f32,
}

/// The offset into `signal` at which it is most like `template`. All channels vote on one offset.
/// `signal` must hold the template's length beyond the last of `offsets`.
pub fn best_match(
    template: &[f32],
    signal: &[f32],
    offsets: RangeInclusive<usize>,
    layout: Layout,
) -> Match {
    let (first, last) = offsets.into_inner();
    let factor = (layout.rate / COARSE_RATE).max(1);
    let searched = &signal[first * layout.channels..last * layout.channels + template.len()];
    let channel = loudest_channel(template, layout.channels);
    let mut short = [0.0; COARSE_ROOM];
    let mut long = [0.0; COARSE_ROOM];
    let short = decimate(template, layout.channels, channel, factor, &mut short);
    let long = decimate(searched, layout.channels, channel, factor, &mut long);
    let centre = first + coarse_offset(short, long) * factor;

    let nearby = centre.saturating_sub(factor).max(first)..=(centre + factor).min(last);
    let scored = nearby.map(|offset| Match {
        offset,
        similarity: similarity(template, &signal[offset * layout.channels..]),
    });
    let best = scored.max_by(|a, b| a.similarity.total_cmp(&b.similarity));
    best.unwrap_or(Match {
        offset: first,
        similarity: 0.0,
    })
}

/// One channel stands for all, since a sum of channels in opposite phase would be silent.
fn loudest_channel(samples: &[f32], channels: usize) -> usize {
    if channels == 1 {
        return 0;
    }
    let level = |channel: &usize| -> f32 {
        let own = samples.iter().skip(*channel).step_by(channels);
        own.map(|sample| sample.abs()).sum()
    };
    let loudest = (0..channels).max_by(|a, b| level(a).total_cmp(&level(b)));
    loudest.unwrap_or(0)
}

fn decimate<'a>(
    samples: &[f32],
    channels: usize,
    channel: usize,
    factor: usize,
    out: &'a mut [f32],
) -> &'a [f32] {
    let groups = samples.chunks_exact(channels * factor);
    let length = groups.len().min(out.len());
    for (out, group) in out.iter_mut().zip(groups) {
        *out = group[channel..].iter().step_by(channels).sum();
    }
    &out[..length]
}

fn coarse_offset(template: &[f32], signal: &[f32]) -> usize {
    let mut best = (0, f32::MIN);
    for (offset, window) in signal.windows(template.len().max(1)).enumerate() {
        let score = dot(template, window) / (dot(window, window) + 1e-12).sqrt();
        if score > best.1 {
            best = (offset, score);
        }
    }
    best.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::test_signals::vowel;

    #[test]
    fn finds_the_period_at_any_rate() {
        for rate in [8_000, 11_025, 48_000, 96_000] {
            let layout = Layout::mono(rate);
            let signal = vowel(rate, 110.0, layout.ms(40));
            let lags = layout.ms(3)..=layout.ms(15);
            let found = best_match(&signal[..layout.ms(10)], &signal, lags, layout);
            assert!((found.offset as f32 - rate as f32 / 110.0).abs() <= 0.6);
            assert!(found.similarity > 0.99);
        }
    }

    #[test]
    fn channels_in_opposite_phase_do_not_cancel() {
        let layout = Layout {
            rate: 48_000,
            channels: 2,
        };
        let mono = vowel(48_000, 100.0, 2000);
        let signal: Vec<f32> = mono.iter().flat_map(|&s| [s, -s]).collect();
        let found = best_match(&signal[..960], &signal, 120..=720, layout);
        assert_eq!(found.offset, 480);
    }
}
