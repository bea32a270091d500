// SPDX-License-Identifier: MPL-2.0

//! Predicts how often each delay would be exceeded.

use std::ops::RangeInclusive;

use super::bins::{BINS, bin_of, power_law_step};
use super::event_rate::{EventRate, Prior, Step};
use crate::time::Time;

const PRIOR: Prior = Prior {
    episode: 40.0,
    memory: 120.0,
    calm: 17.0,
};
/// The next peak may be the highest so far. That counts as this part of an event. It falls as a
/// power of the height, which leaves next to nothing after this many bins.
const UNSEEN: f32 = 0.3;
const UNSEEN_BINS: usize = 16;
/// That power starts low, since the first peaks say little of the highest, and rises by this each
/// second.
const POWER: RangeInclusive<f32> = 2.5..=7.0;
const POWER_RISE: f32 = 0.2;
/// Peaks in these first bins come from scheduling rather than from queues, and do not grow.
const CALM_BINS: usize = 14;
/// A lone peak of up to 56 ms is as likely a busy machine's as the network's, so in these bins the
/// first does not count. Early in a call it does, since nothing yet shows that it is alone.
const HICCUP_BINS: usize = 44;
const YOUNG_SECONDS: f32 = 5.0;

pub struct Underruns {
    step: Step,
    /// For each bin up to the highest that was exceeded, the times that delays rose past it.
    crossings: Vec<EventRate>,
    /// The bins under this one were not watched in the latest step.
    low: usize,
    /// The seconds observed.
    age: f32,
}

impl Underruns {
    pub fn new() -> Self {
        Self {
            step: Step::new(PRIOR),
            crossings: Vec::with_capacity(BINS),
            low: 0,
            age: 0.0,
        }
    }

    /// Within the last `seconds`, the relative delay rose from `low` to `peak`.
    pub fn observe(&mut self, seconds: f32, low: Time, peak: Time) {
        self.step.advance(seconds);
        self.age += seconds;
        let (low, peak) = (bin_of(low), bin_of(peak));
        if self.crossings.len() < peak {
            self.crossings.resize(peak, EventRate::NONE);
        }
        // Bins under `low` were exceeded throughout, which is no new event and no silence either.
        for rate in &mut self.crossings[low..] {
            rate.pass(&self.step);
        }
        for rate in &mut self.crossings[low..peak] {
            rate.add(&self.step);
        }
        self.low = low;
        while self.crossings.pop_if(|rate| rate.is_forgotten()).is_some() {}
    }

    /// Appends the underruns a second at each bin, for as far as there are any.
    pub fn predict(&self, rates: &mut Vec<f32>) {
        let (mut within_episode, mut unseen) = (f32::MAX, 0.0_f32);
        let power = (POWER.start() + POWER_RISE * self.age).min(*POWER.end());
        let top = (self.crossings.len() + UNSEEN_BINS).min(BINS - 1);
        rates.extend((0..top).map(|bin| {
            let seen = self.crossings.get(bin).map_or(0.0, |rate| {
                // An episode that is over for a low delay is over for a high one too.
                let own = within_episode.min(rate.within_episode());
                if bin >= self.low {
                    within_episode = own;
                }
                let is_hiccup = bin < HICCUP_BINS && self.age > YOUNG_SECONDS;
                let seen = own + rate.between_episodes(f32::from(is_hiccup), &self.step);
                unseen = unseen.max(seen.min(UNSEEN * rate.resolution(&self.step)));
                seen
            });
            let rate = seen.max(unseen);
            unseen *= match bin < CALM_BINS {
                true => 0.0,
                false => power_law_step(bin, power),
            };
            rate
        }));
    }
}
