// SPDX-License-Identifier: MPL-2.0

//! Measures a call's background noise, and makes more of it to fill long gaps.

use std::collections::VecDeque;

use super::noise::ShapedNoise;
use super::{Layout, power};

const BLOCK_MS: usize = 20;
/// The level is taken from the latest 10 s.
const BLOCKS: usize = 500;
/// How fast a louder block can come to replace the quietest one: 4 dB a second.
const RISE_PER_BLOCK: f32 = 1.0186;
/// Any steady sound up to −40 dBFS may be a background.
pub const QUIET_BACKGROUND: f32 = 1e-4;
/// A louder one must be this many times weaker than the talk over it: 10 dB.
const LEAST_SNR: f32 = 10.0;

pub struct Background {
    layout: Layout,
    /// The block that is being collected.
    block: Vec<f32>,
    /// The quietest recent block, which gives the spectrum.
    example: Vec<f32>,
    /// A block under this power replaces the example.
    threshold: f32,
    powers: VecDeque<f32>,
    noise: Vec<ShapedNoise>,
    scratch: Vec<f32>,
}

impl Background {
    pub fn new(layout: Layout) -> Self {
        let noise = |channel: usize| ShapedNoise::new(3 * channel as u32 + 3);
        Self {
            layout,
            block: layout.buffer(BLOCK_MS),
            example: layout.buffer(BLOCK_MS),
            threshold: f32::MAX,
            powers: VecDeque::with_capacity(BLOCKS),
            noise: (0..layout.channels).map(noise).collect(),
            scratch: Vec::with_capacity(BLOCKS.max(layout.ms(BLOCK_MS))),
        }
    }

    /// Takes decoded audio.
    pub fn observe(&mut self, mut audio: &[f32]) {
        let block_size = self.layout.ms(BLOCK_MS) * self.layout.channels;
        while let Some((head, rest)) = audio.split_at_checked(block_size - self.block.len()) {
            self.block.extend_from_slice(head);
            self.finish_block();
            audio = rest;
        }
        self.block.extend_from_slice(audio);
    }

    fn finish_block(&mut self) {
        let power = power(&self.block);
        if self.powers.len() == BLOCKS {
            self.powers.pop_front();
        }
        self.powers.push_back(power);
        if power <= self.threshold {
            // Digital silence would hold the threshold down for ever.
            self.threshold = power.max(1e-8);
            std::mem::swap(&mut self.example, &mut self.block);
        }
        self.threshold *= RISE_PER_BLOCK;
        self.block.clear();
    }

    /// Fits the noise to what has been observed, with a power of at most `limit`.
    pub fn start_noise(&mut self, limit: f32) {
        let level = self.level().min(limit);
        let example_power = power(&self.example);
        for (channel, noise) in self.noise.iter_mut().enumerate() {
            let samples = self.example.iter().skip(channel);
            self.scratch.clear();
            self.scratch.extend(samples.step_by(self.layout.channels));
            let balance = if example_power > 0.0 {
                power(&self.scratch) / example_power
            } else {
                1.0
            };
            noise.imitate(&self.scratch, level * balance);
        }
    }

    /// The next sample of the noise.
    #[inline]
    pub fn sample(&mut self, channel: usize) -> f32 {
        self.noise[channel].sample()
    }

    /// A low percentile of the powers. The very quietest block is often a dropout or a noise gate's.
    fn level(&mut self) -> f32 {
        if self.powers.is_empty() {
            return 0.0;
        }
        self.scratch.clear();
        self.scratch.extend(&self.powers);
        let quiet = percentile(&mut self.scratch, 10).max(1e-14);
        let loud = percentile(&mut self.scratch, 90);
        // Sustained sound has no background: the further over the limit, the less of it is kept.
        let limit = QUIET_BACKGROUND.max(loud / LEAST_SNR);
        if quiet <= limit {
            quiet
        } else {
            limit * (limit / quiet).powi(4)
        }
    }
}

fn percentile(values: &mut [f32], percent: usize) -> f32 {
    let index = values.len() * percent / 100;
    *values.select_nth_unstable_by(index, f32::total_cmp).1
}
