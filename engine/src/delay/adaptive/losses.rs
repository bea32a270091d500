// SPDX-License-Identifier: MPL-2.0

//! Predicts how much audio will be missing, and how much of that each delay would repair.

use super::bins::{BINS, bin_of, power_law_step};
use super::event_rate::{EventRate, Prior, Step};
use crate::delay::Repair;
use crate::time::Time;

/// Loss is steadier than jitter, and is believed sooner.
const PRIOR: Prior = Prior {
    episode: 100.0,
    memory: 60.0,
    calm: 4.0,
};
/// The most that counts as missing, or as repaired, in one step, so that one outage does not set
/// the delay.
const MOST_IN_A_STEP: Time = Time::ms(200);
/// The sums are over about this many of the latest steps with loss.
const STEPS: f32 = 60.0;
/// The next repair may be the slowest so far. That counts as this many seconds of audio, and
/// falls as this power of the delay, which leaves little after this many bins.
const UNSEEN: f32 = 0.02;
const UNSEEN_POWER: f32 = 5.0;
const UNSEEN_BINS: usize = 8;

pub struct Losses {
    step: Step,
    /// Of the steps in which something was missing.
    rate: EventRate,
    /// Sums over those steps: their number, the seconds missing, and those repaired at each bin.
    steps: f32,
    missing: f32,
    repaired: Vec<f32>,
    missing_in_step: Time,
    repaired_in_step: Time,
}

impl Losses {
    pub fn new() -> Self {
        Self {
            step: Step::new(PRIOR),
            rate: EventRate::NONE,
            steps: 0.0,
            missing: 0.0,
            repaired: Vec::with_capacity(BINS),
            missing_in_step: Time::ZERO,
            repaired_in_step: Time::ZERO,
        }
    }

    pub fn add_missing(&mut self, duration: Time) {
        self.missing_in_step = (self.missing_in_step + duration).min(MOST_IN_A_STEP);
    }

    pub fn add_repair(&mut self, repair: &Repair) {
        let duration = repair.duration.min(MOST_IN_A_STEP - self.repaired_in_step);
        self.repaired_in_step += duration.scaled(repair.quality.into());
        let bin = bin_of(repair.delay);
        if self.repaired.len() <= bin {
            self.repaired.resize(bin + 1, 0.0);
        }
        self.repaired[bin] += repair.quality * duration.seconds() as f32;
    }

    pub fn end_step(&mut self, seconds: f32) {
        self.step.advance(seconds);
        self.rate.pass(&self.step);
        self.repaired_in_step = Time::ZERO;
        let missing = std::mem::take(&mut self.missing_in_step);
        if missing > Time::ZERO {
            self.rate.add(&self.step);
            let kept = 1.0 - 1.0 / STEPS;
            self.steps = self.steps * kept + 1.0;
            self.missing = self.missing * kept + missing.seconds() as f32;
            for seconds in &mut self.repaired {
                *seconds = if *seconds > 1e-4 {
                    *seconds * kept
                } else {
                    0.0
                };
            }
            while self.repaired.pop_if(|seconds| *seconds == 0.0).is_some() {}
        }
    }

    /// Appends the share of the audio that would stay missing at each bin, for as far as that
    /// falls. Returns the share that no delay repairs.
    pub fn predict(&self, shares: &mut Vec<f32>) -> f32 {
        let rate = self.rate.within_episode() + self.rate.between_episodes(0.0, &self.step);
        let per_step = rate / self.steps.max(1.0);
        let (mut later, mut unseen) = (self.repaired.iter().sum::<f32>(), 0.0_f32);
        let unrepairable = (self.missing - later).max(0.0);
        if later > 0.0 {
            let top = (self.repaired.len() + UNSEEN_BINS).min(BINS - 1);
            shares.extend((0..top).map(|bin| {
                later -= self.repaired.get(bin).unwrap_or(&0.0);
                unseen = unseen.max(later.min(UNSEEN));
                let missing = unrepairable + later.max(unseen);
                unseen *= power_law_step(bin, UNSEEN_POWER);
                missing * per_step
            }));
        }
        unrepairable * per_step
    }
}
