// SPDX-License-Identifier: MPL-2.0

//! Predicts how much audio will be missing, and how much of that each delay would repair.

use super::bins::bin_of;
use super::event_rates::EventRates;
use crate::delay::Repair;
use crate::fitted;
use crate::time::Time;

/// The most that counts as missing, or as repaired, in one step, so that one outage does not set
/// the delay.
const MOST_IN_A_STEP: Time = Time::ms(200);

pub struct Losses {
    /// The seconds of audio that went missing, forgotten at the pace of the repairs.
    missing: f32,
    /// The seconds whose repair would have come too late for each bin.
    repaired_later: EventRates,
    missing_in_step: Time,
    repaired_in_step: Time,
}

impl Losses {
    pub fn new() -> Self {
        Self {
            missing: 0.0,
            repaired_later: EventRates::new(fitted::LOSS_MEMORY_SECONDS, f32::INFINITY),
            missing_in_step: Time::ZERO,
            repaired_in_step: Time::ZERO,
        }
    }

    pub fn add_missing(&mut self, duration: Time) {
        let duration = duration.min(MOST_IN_A_STEP - self.missing_in_step);
        self.missing_in_step += duration;
        self.missing += duration.seconds() as f32;
    }

    pub fn add_repair(&mut self, repair: &Repair) {
        let duration = repair.duration.min(MOST_IN_A_STEP - self.repaired_in_step);
        let repaired = duration.scaled(repair.quality.into());
        self.repaired_in_step += repaired;
        self.repaired_later
            .add(0..bin_of(repair.delay), repaired.seconds() as f32);
    }

    /// Ends a step.
    pub fn pass(&mut self, seconds: f32) {
        self.missing *= self.repaired_later.pass(seconds);
        self.missing_in_step = Time::ZERO;
        self.repaired_in_step = Time::ZERO;
    }

    /// The first bin beyond which nothing more is repaired.
    pub fn end(&self) -> usize {
        self.repaired_later.end()
    }

    /// The share of the audio that would stay missing.
    pub fn share(&self, bin: usize) -> f32 {
        let unrepairable = (self.missing - self.repaired_later.count(0)).max(0.0);
        self.repaired_later
            .per_second(unrepairable + self.repaired_later.count(bin))
    }
}
