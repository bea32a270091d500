// SPDX-License-Identifier: MPL-2.0

//! Packet loss concealment (PLC) for codecs that have none. It extrapolates from the past, or
//! interpolates ("bridges") between both sides of a gap.

use super::Layout;
use super::background::Background;
use super::cross_fade::cross_fade;
use super::extrapolate::{Extrapolator, Pitch};
use super::pitch::best_match;

/// The past that is analysed: two of the longest pitch periods, and some.
const HISTORY_MS: usize = 40;
/// The longest stretch that is interpolated from both sides.
pub const MAX_BRIDGE_MS: usize = 40;
/// The least audio after a gap from which a pitch can be told.
const MIN_FUTURE_MS: usize = 10;
/// Audio after a gap that is shorter than this may be too short to fade into. The concealment is
/// bent to meet its first sample instead, over at most `BEND_MS`.
const MIN_FADE_MS: usize = 5;
const BEND_MS: usize = 3;
/// How far the two sides of a bridge may be shifted into phase: half the longest period.
const MAX_SHIFT_MS: usize = 8;
/// A shift of more than 1/12 of the gap would be heard as a bend in pitch.
const LENGTH_PER_SHIFT: usize = 12;
/// Sides less similar than this are different sounds, with no phase in common.
const SAME_SOUND: f32 = 0.6;
/// A continuation is trusted at first, and has given way to noise after about a syllable.
const FADE_START_MS: usize = 10;
const FADE_END_MS: usize = 150;

struct Channel {
    forward: Extrapolator,
    backward: Extrapolator,
}

pub struct Plc {
    layout: Layout,
    /// The latest audio, real or made up; at least `HISTORY_MS` of it.
    history: Vec<f32>,
    /// The end of the real audio, kept while a gap lasts.
    before_gap: Vec<f32>,
    background: Background,
    channels: Vec<Channel>,
    /// The samples made up in this gap so far.
    concealed: usize,
    period: usize,
    mono: Vec<f32>,
    forward: Vec<f32>,
    backward: Vec<f32>,
}

impl Plc {
    pub fn new(layout: Layout) -> Self {
        let channel = |index: usize| Channel {
            forward: Extrapolator::new(layout.rate, 3 * index as u32 + 1),
            backward: Extrapolator::new(layout.rate, 3 * index as u32 + 2),
        };
        let longest = HISTORY_MS.max(MAX_BRIDGE_MS + MAX_SHIFT_MS + 1);
        let mut history = layout.buffer(2 * HISTORY_MS);
        history.resize(layout.ms(HISTORY_MS) * layout.channels, 0.0);
        Self {
            layout,
            history,
            before_gap: layout.buffer(HISTORY_MS),
            background: Background::new(layout),
            channels: (0..layout.channels).map(channel).collect(),
            concealed: 0,
            period: 0,
            mono: Layout::mono(layout.rate).buffer(longest),
            forward: layout.buffer(longest),
            backward: layout.buffer(longest),
        }
    }

    /// Takes real audio, which ends any gap.
    pub fn observe(&mut self, audio: &[f32]) {
        self.concealed = 0;
        self.background.observe(audio);
        for part in audio.chunks(self.layout.ms(HISTORY_MS) * self.layout.channels) {
            self.remember(part);
        }
    }

    /// Forgets what was made up in this gap: the audio that was missing follows after all.
    pub fn rewind(&mut self) {
        if std::mem::take(&mut self.concealed) > 0 {
            self.history.clone_from(&self.before_gap);
        }
    }

    /// Appends `length`, at most `MAX_BRIDGE_MS`, of the signal's likely continuation, which
    /// fades into its background noise.
    pub fn conceal(&mut self, length: usize, out: &mut Vec<f32>) {
        self.extend_forward(length);
        self.concealed += length;
        let start = out.len();
        out.extend_from_slice(&self.forward);
        self.remember(&out[start..]);
    }

    /// Appends the `length`, at most `MAX_BRIDGE_MS`, that leads from the past into `future`.
    /// Appends nothing, and returns false, if there is too little `future` to go by.
    pub fn bridge(&mut self, length: usize, future: &[f32], out: &mut Vec<f32>) -> bool {
        let Layout { channels, .. } = self.layout;
        if (channels..self.layout.ms(MIN_FADE_MS) * channels).contains(&future.len()) {
            self.lead_up_to(&future[..channels], length, out);
            return true;
        }
        if future.len() < self.layout.ms(MIN_FUTURE_MS) * channels {
            return false;
        }
        let spare = self.layout.ms(MAX_SHIFT_MS) + 1;
        self.extend_forward(length + spare);
        self.extend_backward(length + spare, future);

        // Each side is read a little fast or slow, so that the two are in phase throughout.
        let shift = self.shift_into_phase(length, spare);
        let start = out.len();
        let rate = (length as f32 + shift) / length as f32;
        read_at_rate(
            &self.backward,
            spare as f32 - shift,
            rate,
            length,
            channels,
            out,
        );
        self.backward.clear();
        read_at_rate(
            &self.forward,
            0.0,
            rate,
            length,
            channels,
            &mut self.backward,
        );
        cross_fade(&self.backward, &mut out[start..], channels);
        self.concealed += length;
        self.remember(&out[start..]);
        true
    }

    /// Appends `length` of the continuation, bent so that `next` would follow it.
    fn lead_up_to(&mut self, next: &[f32], length: usize, out: &mut Vec<f32>) {
        let channels = next.len();
        let bent = length.min(self.layout.ms(BEND_MS));
        self.extend_forward(length + 1);
        let (audio, guess) = self.forward.split_at_mut(length * channels);
        let end = audio[(length - bent) * channels..].chunks_exact_mut(channels);
        for (index, instant) in end.enumerate() {
            let share = (index + 1) as f32 / (bent + 1) as f32;
            for ((sample, next), guess) in instant.iter_mut().zip(next).zip(&*guess) {
                *sample += (next - guess) * share;
            }
        }
        let start = out.len();
        out.extend_from_slice(audio);
        // If the gap is made to last longer, it must go on from the bent audio.
        self.concealed = 0;
        self.remember(&out[start..]);
    }

    /// How much later the forward side reaches the phase that the backward side has.
    fn shift_into_phase(&self, length: usize, spare: usize) -> f32 {
        let Layout { channels, .. } = self.layout;
        let reach = (self.period / 2)
            .min(length / LENGTH_PER_SHIFT)
            .min(spare - 1);
        let template = &self.backward[(spare + reach) * channels..];
        let found = best_match(template, &self.forward, 0..=2 * reach, self.layout);
        if found.similarity < SAME_SOUND {
            return 0.0;
        }
        found.offset as f32 - reach as f32
    }

    fn begin_gap(&mut self) {
        let Layout { rate, channels } = self.layout;
        let recent = &self.history[self.history.len() - self.layout.ms(HISTORY_MS) * channels..];
        self.before_gap.clear();
        self.before_gap.extend_from_slice(recent);
        let pitch = Pitch::at_end_of(recent, self.layout);
        self.period = pitch.period;
        self.background.start_noise(f32::MAX);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            take_channel(recent, index, channels, &mut self.mono);
            channel.forward.start(&self.mono, pitch, rate);
        }
    }

    fn extend_forward(&mut self, length: usize) {
        if self.concealed == 0 {
            self.begin_gap();
        }
        let channels = self.layout.channels;
        let fading = Fading::new(self.layout);
        self.forward.clear();
        self.forward.resize(length * channels, 0.0);
        self.mono.resize(length, 0.0);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            if fading.gain(self.concealed) > 0.0 {
                channel.forward.fill(&mut self.mono);
            }
            let own = self.forward.iter_mut().skip(index).step_by(channels);
            for (i, (out, voice)) in own.zip(&self.mono).enumerate() {
                let gain = fading.gain(self.concealed + i);
                *out = voice * gain + self.background.sample(index) * (1.0 - gain);
            }
        }
    }

    /// Extrapolates backwards in time, from the start of `future`.
    fn extend_backward(&mut self, length: usize, future: &[f32]) {
        let Layout { rate, channels } = self.layout;
        let near = &future[..future.len().min(self.layout.ms(HISTORY_MS) * channels)];
        self.backward.clear();
        self.backward
            .extend(near.chunks_exact(channels).rev().flatten());
        let pitch = Pitch::at_end_of(&self.backward, self.layout);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            take_channel(&self.backward, index, channels, &mut self.mono);
            channel.backward.start(&self.mono, pitch, rate);
        }
        self.backward.resize(length * channels, 0.0);
        self.mono.resize(length, 0.0);
        for (index, channel) in self.channels.iter_mut().enumerate() {
            channel.backward.fill(&mut self.mono);
            let own = self.backward.iter_mut().skip(index).step_by(channels);
            own.zip(self.mono.iter().rev())
                .for_each(|(out, sample)| *out = *sample);
        }
    }

    /// Takes at most `HISTORY_MS` at a time.
    fn remember(&mut self, audio: &[f32]) {
        let kept = self.layout.ms(HISTORY_MS) * self.layout.channels;
        if self.history.len() + audio.len() > 2 * kept {
            self.history.drain(..self.history.len() - kept);
        }
        self.history.extend_from_slice(audio);
    }
}

/// How a continuation gives way to noise, as it grows ever less likely to be right.
struct Fading {
    end: f32,
    slope: f32,
}

impl Fading {
    fn new(layout: Layout) -> Self {
        let start = layout.ms(FADE_START_MS) as f32;
        let end = layout.ms(FADE_END_MS) as f32;
        Self {
            end,
            slope: 1.0 / (end - start),
        }
    }

    fn gain(&self, concealed: usize) -> f32 {
        ((self.end - concealed as f32) * self.slope).clamp(0.0, 1.0)
    }
}

fn take_channel(audio: &[f32], channel: usize, channels: usize, out: &mut Vec<f32>) {
    out.clear();
    out.extend(audio.iter().skip(channel).step_by(channels));
}

/// Appends `length` read from position `start` on in steps of `rate`, by cubic interpolation.
fn read_at_rate(
    audio: &[f32],
    start: f32,
    rate: f32,
    length: usize,
    channels: usize,
    out: &mut Vec<f32>,
) {
    let last = audio.len() / channels - 1;
    for i in 0..length {
        let position = start + rate * i as f32;
        let whole = position as usize;
        let t = position - whole as f32;
        let around = [whole.saturating_sub(1), whole, whole + 1, whole + 2];
        for channel in 0..channels {
            let [a, b, c, d] = around.map(|at| audio[at.min(last) * channels + channel]);
            let curve = 2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a);
            out.push(b + 0.5 * t * (c - a + t * curve));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::power;
    use crate::dsp::test_signals::{snr_db, steepest_step, vowel, white};

    #[test]
    fn a_vowel_goes_on_at_its_pitch() {
        for rate in [8_000, 16_000, 48_000] {
            let layout = Layout::mono(rate);
            let signal = vowel(rate, 125.0, layout.ms(110));
            let (past, lost) = signal.split_at(layout.ms(100));
            let mut plc = Plc::new(layout);
            plc.observe(past);
            let mut played = past.to_vec();
            plc.conceal(lost.len(), &mut played);
            assert!(snr_db(lost, &played[past.len()..]) > 20.0, "at {rate} Hz");
            assert!(steepest_step(&played) < 1.1 * steepest_step(&signal));
        }
    }

    #[test]
    fn a_long_gap_fades_into_the_measured_background() {
        let mut plc = Plc::new(Layout::mono(8_000));
        plc.observe(&white(4000, 0.003));
        plc.observe(&vowel(8_000, 125.0, 1600));
        let mut played = Vec::new();
        (0..100).for_each(|_| plc.conceal(80, &mut played));
        let level_db = 10.0 * (power(&played[4000..]) / 0.003_f32.powi(2)).log10();
        assert!(level_db.abs() < 3.0, "{level_db} dB");
    }

    #[test]
    fn a_bridge_meets_both_sides_though_the_phase_has_slipped() {
        let signal = vowel(8_000, 125.0, 2000);
        let past = &signal[..800];
        let future = &signal[972..1132];
        let mut plc = Plc::new(Layout::mono(8_000));
        plc.observe(past);
        let mut played = past.to_vec();
        assert!(plc.bridge(160, future, &mut played));
        assert_eq!(played.len(), 960);
        played.extend(future);
        assert!(steepest_step(&played) < 1.2 * steepest_step(&signal));
        assert!(
            power(&played[848..912]) > 0.7 * power(&signal),
            "the sides cancel"
        );
    }
}
