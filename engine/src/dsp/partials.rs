// SPDX-License-Identifier: MPL-2.0

//! Continues the sustained tones of music through a gap.
//!
//! A chord has no one period, so concealment that repeats a pitch period lets it dip. A linear
//! predictor of high order follows each partial by itself. It runs on the band under 4 kHz, where
//! the partials of most notes lie, and the codec's concealment supplies the rest.

use super::noise::White;
use super::resample::Kernel;
use super::simd::dot;
use super::{Layout, power};

/// The past that is analysed. A predictor spans a quarter of it.
pub const HISTORY_MS: usize = 128;
/// The least rate of the low band.
const BAND_RATE: usize = 8000;
/// The length of the filters to and from the low band, at its rate.
const TAPS: usize = 16;
/// More channels would cost too much time in one frame.
const MAX_CHANNELS: usize = 2;
/// The blend from the codec's concealment, which joins on exactly.
const FADE_IN_MS: usize = 2;
/// The prediction is used in full until the first of these, and not at all from the second.
const FADE_OUT_MS: (usize, usize) = (60, 140);
/// A prediction of noise or drums dies away. It is unused if less than the first share of its power
/// is left after `TEST_MS`, and used in full from the second.
const SUSTAINED: (f32, f32) = (0.3, 0.6);
/// A prediction whose power has grown by this factor is unstable.
const UNSTABLE: f32 = 3.0;
const TEST_MS: usize = 20;

#[derive(Default)]
struct Channel {
    /// The weights of the latest samples, oldest first.
    weights: Vec<f32>,
    /// The low band: its past, and then its continuation.
    band: Vec<f32>,
    /// The state of the filter that takes the low band out of the codec's concealment.
    low_pass: [f32; 2],
}

impl Channel {
    fn predict_until(&mut self, length: usize) {
        while self.band.len() < length {
            let next = dot(
                &self.weights,
                &self.band[self.band.len() - self.weights.len()..],
            );
            // Rounding can make a predictor of this order unstable.
            self.band.push(next.clamp(-2.0, 2.0));
        }
    }
}

pub struct Partials {
    layout: Layout,
    /// The layout of the low band, and how many samples each of its own stands for.
    band: Layout,
    factor: usize,
    down: Kernel,
    up: Kernel,
    channels: Vec<Channel>,
    /// Where the gap begins, in samples since the first of the low band.
    start: usize,
    made: usize,
    share: f32,
    scratch: [Vec<f32>; 2],
}

impl Partials {
    /// `None` for more channels than can be afforded.
    pub fn new(layout: Layout) -> Option<Self> {
        let factor = layout.rate / BAND_RATE;
        let band = Layout::mono(layout.rate / factor);
        let channel = |_| Channel {
            weights: band.buffer(HISTORY_MS / 4),
            band: band.buffer(HISTORY_MS + FADE_OUT_MS.1 + 5),
            low_pass: [0.0; 2],
        };
        (layout.channels <= MAX_CHANNELS).then(|| Self {
            layout,
            band,
            factor,
            down: Kernel::new(TAPS * factor, 1.0 / factor as f64),
            up: Kernel::new(TAPS, 1.0),
            channels: (0..layout.channels).map(channel).collect(),
            start: 0,
            made: 0,
            share: 0.0,
            scratch: [(); 2].map(|()| Layout::mono(layout.rate).buffer(HISTORY_MS)),
        })
    }

    /// Whether the latest gap has tones to continue.
    pub fn is_active(&self) -> bool {
        self.share > 0.0 && self.made < self.layout.ms(FADE_OUT_MS.1)
    }

    pub fn stop(&mut self) {
        self.share = 0.0;
    }

    /// Starts a gap after `past`, which holds `HISTORY_MS`.
    pub fn start(&mut self, past: &[f32]) {
        let channels = self.layout.channels;
        let taps = TAPS * self.factor;
        let tested = self.band.ms(TEST_MS);
        let half = self.band.ms(TEST_MS / 2);
        let mut before = 1e-12;
        let mut after = 0.0;
        for (index, channel) in self.channels.iter_mut().enumerate() {
            let mono = &mut self.scratch[0];
            mono.clear();
            mono.extend(past.iter().skip(index).step_by(channels));
            let windows = mono.windows(taps).step_by(self.factor);
            channel.band.clear();
            channel
                .band
                .extend(windows.map(|window| self.down.interpolate(window, 0.0)));
            burg(
                &channel.band,
                self.band.ms(HISTORY_MS / 4),
                &mut channel.weights,
                &mut self.scratch,
            );
            let end = channel.band.len();
            channel.predict_until(end + tested + half);
            before += power(&channel.band[end - tested..end]);
            after += power(&channel.band[end + half..]);
            channel.low_pass = [past[past.len() - channels + index], 0.0];
        }
        self.start = past.len() / channels + 1 - taps / 2;
        self.made = 0;
        self.share = match after / before {
            left if left < UNSTABLE => {
                ((left - SUSTAINED.0) / (SUSTAINED.1 - SUSTAINED.0)).clamp(0.0, 1.0)
            }
            _ => 0.0,
        };
    }

    /// Puts the continuation in the place of the low band of the next `concealment`.
    pub fn mix_into(&mut self, concealment: &mut [f32]) {
        let layout = self.layout;
        let fade_in = layout.ms(FADE_IN_MS);
        let fade_start = layout.ms(FADE_OUT_MS.0);
        let fade_end = layout.ms(FADE_OUT_MS.1);
        let pole = 1.0 - (-2.0 / self.factor as f32).exp();
        for instant in concealment
            .chunks_exact_mut(layout.channels)
            .take(fade_end.saturating_sub(self.made))
        {
            let rising = (self.made + 1) as f32 / fade_in as f32;
            let falling = (fade_end - self.made) as f32 / (fade_end - fade_start) as f32;
            let share = self.share * rising.min(falling).min(1.0);
            let position = self.start + self.made;
            let first = position / self.factor + 1 - TAPS / 2;
            let fraction = (position % self.factor) as f64 / self.factor as f64;
            for (sample, channel) in instant.iter_mut().zip(&mut self.channels) {
                channel.predict_until(first + TAPS);
                let [once, twice] = &mut channel.low_pass;
                *once += (*sample - *once) * pole;
                let high = *sample - *once;
                *twice += (high - *twice) * pole;
                let continued =
                    self.up.interpolate(&channel.band[first..], fraction) + high - *twice;
                *sample += (continued - *sample) * share;
            }
            self.made += 1;
        }
    }
}

/// Fits the `weights` of a predictor of `order` by Burg's method, which needs no window and so
/// keeps tones from decaying.
fn burg(
    signal: &[f32],
    order: usize,
    weights: &mut Vec<f32>,
    [forward, backward]: &mut [Vec<f32>; 2],
) {
    // On pure tones, the stages would fit rounding errors. Faint noise keeps them stable.
    let mut noise = White::new(1);
    let level = power(signal).sqrt() * 1e-2;
    forward.clear();
    forward.extend(signal.iter().map(|sample| sample + noise.sample() * level));
    backward.clone_from(forward);
    weights.clear();
    for stage in 1..=order {
        let ahead = &mut forward[stage..];
        let behind = &mut backward[..signal.len() - stage];
        let reflection =
            2.0 * dot(ahead, behind) / (dot(ahead, ahead) + dot(behind, behind) + 1e-12);
        for (ahead, behind) in ahead.iter_mut().zip(behind) {
            let before = *ahead;
            *ahead -= reflection * *behind;
            *behind -= reflection * before;
        }
        for low in 0..stage / 2 {
            let high = stage - 2 - low;
            let low_before = weights[low];
            let high_before = weights[high];
            weights[low] = low_before - reflection * high_before;
            weights[high] = high_before - reflection * low_before;
        }
        weights.push(reflection);
    }
    weights.reverse();
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::test_signals::{sine, snr_db, white};

    /// The 40 ms after `signal`'s history as continued, and as they really are.
    fn continued(signal: &[f32], rate: usize) -> (Vec<f32>, &[f32]) {
        let layout = Layout::mono(rate);
        let (past, lost) = signal[..layout.ms(HISTORY_MS + 40)].split_at(layout.ms(HISTORY_MS));
        let mut partials = Partials::new(layout).unwrap();
        let mut made = vec![0.0; lost.len()];
        partials.start(past);
        partials.mix_into(&mut made);
        let faded_in = layout.ms(FADE_IN_MS);
        (made.split_off(faded_in), &lost[faded_in..])
    }

    #[test]
    fn a_tone_and_a_chord_go_on_in_phase() {
        for rate in [8_000, 16_000, 44_100, 48_000, 96_000] {
            for notes in [
                &[213.0][..],
                &[300.0],
                &[1000.0],
                &[130.8, 329.6, 392.0, 987.8],
            ] {
                let mut chord = vec![0.0; rate / 5];
                for &hz in notes {
                    let note = sine(rate, hz, chord.len());
                    chord
                        .iter_mut()
                        .zip(note)
                        .for_each(|(sum, sample)| *sum += sample / 4.0);
                }
                let (made, lost) = continued(&chord, rate);
                let snr = snr_db(lost, &made);
                assert!(snr > 20.0, "{notes:?} at {rate} Hz: {snr} dB");
            }
        }
    }

    #[test]
    fn noise_is_left_to_the_codec() {
        assert_eq!(power(&continued(&white(9600, 0.1), 48_000).0), 0.0);
    }
}
