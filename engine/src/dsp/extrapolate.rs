// SPDX-License-Identifier: MPL-2.0

//! Continues one channel past its end: the last pitch period of the prediction residual, turning
//! into noise, through the signal's own spectral envelope.

use super::lpc::{ORDER, Predictor};
use super::noise::White;
use super::pitch::best_match;
use super::{Layout, power};

/// The longest pitch period: 57 Hz.
const MAX_PERIOD_MS: usize = 17;
const ENVELOPE_MS: usize = 20;
/// The end of the signal that is matched against its past. It is short, so that it has the latest
/// pitch.
const TEMPLATE_MS: usize = 7;
/// Between these similarities, the excitation turns from noise into a repeat.
const UNVOICED: f32 = 0.3;
const VOICED: f32 = 0.7;
/// The noise's share of the residual's level. A little too quiet is heard less than too loud.
const NOISE_LEVEL: f32 = 0.85;
/// The time constant with which noise replaces the repeated period, which would else sound like a
/// buzzer.
const PERIODIC_DECAY_MS: usize = 2000;
/// Each further period falls in level by the last period's fall, raised to this power.
const TREND_SHARE: f32 = 0.2;

/// How a signal repeats at its end.
#[derive(Debug, Clone, Copy)]
pub struct Pitch {
    pub period: usize,
    /// 0 for noise, 1 for an exact repeat.
    voicing: f32,
}

impl Pitch {
    /// `signal` holds at least 10 ms.
    pub fn at_end_of(signal: &[f32], layout: Layout) -> Self {
        let length = signal.len() / layout.channels;
        let window = layout.ms(TEMPLATE_MS).min(length / 3);
        let at = length - window;
        let longest = layout.ms(MAX_PERIOD_MS).min(at - ORDER);
        let shortest = layout.ms(5) / 2;
        let template = &signal[at * layout.channels..];
        let found = best_match(template, signal, at - longest..=at - shortest, layout);
        Self {
            period: at - found.offset,
            voicing: found.similarity.clamp(0.0, 1.0),
        }
    }
}

pub struct Extrapolator {
    envelope: Predictor,
    past: [f32; ORDER],
    cycle: Vec<f32>,
    phase: usize,
    white: White,
    noise_level: f32,
    /// The periodic part's share of the excitation's amplitude, and its decay for each sample.
    periodic: f32,
    periodic_decay: f32,
    gain: f32,
    gain_decay: f32,
}

impl Extrapolator {
    pub fn new(rate: usize, seed: u32) -> Self {
        Self {
            envelope: Predictor::default(),
            past: [0.0; ORDER],
            cycle: Layout::mono(rate).buffer(MAX_PERIOD_MS),
            phase: 0,
            white: White::new(seed),
            noise_level: 0.0,
            periodic: 0.0,
            periodic_decay: 0.0,
            gain: 0.0,
            gain_decay: 0.0,
        }
    }

    /// Prepares to continue the mono `signal`, whose `pitch` has been measured.
    pub fn start(&mut self, signal: &[f32], pitch: Pitch, rate: usize) {
        let layout = Layout::mono(rate);
        let end = signal.len();
        self.envelope = Predictor::fit(&signal[end.saturating_sub(layout.ms(ENVELOPE_MS))..]);
        self.past.copy_from_slice(&signal[end - ORDER..]);
        self.cycle.clear();
        for window in signal[end - pitch.period - ORDER..].windows(ORDER + 1) {
            if let Some((past, next)) = window.split_first_chunk() {
                self.cycle.push(next[0] - self.envelope.predict(past));
            }
        }
        self.phase = 0;
        self.noise_level = power(&self.cycle).sqrt() * NOISE_LEVEL;

        self.periodic = ((pitch.voicing - UNVOICED) / (VOICED - UNVOICED)).clamp(0.0, 1.0);
        self.periodic_decay = (-1.0 / layout.ms(PERIODIC_DECAY_MS) as f32).exp();

        // A sound that was dying away goes on doing so.
        let recent = power(&signal[end - pitch.period..]);
        let earlier = &signal[end.saturating_sub(2 * pitch.period)..end - pitch.period];
        let trend = (recent / (power(earlier) + 1e-12)).clamp(0.5, 1.0);
        self.gain = 1.0;
        self.gain_decay = trend.powf(TREND_SHARE / pitch.period.max(layout.ms(5)) as f32);
    }

    pub fn fill(&mut self, out: &mut [f32]) {
        for out in out {
            let noise = (1.0 - self.periodic * self.periodic).sqrt() * self.noise_level;
            let excitation = self.cycle[self.phase] * self.periodic + self.white.sample() * noise;
            *out = self.envelope.synthesize(&mut self.past, excitation) * self.gain;
            self.phase += 1;
            if self.phase == self.cycle.len() {
                self.phase = 0;
            }
            self.periodic *= self.periodic_decay;
            self.gain *= self.gain_decay;
        }
    }
}
