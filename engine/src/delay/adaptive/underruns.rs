// SPDX-License-Identifier: MPL-2.0

//! Predicts how often each delay would be exceeded.

use super::bins::{BIN_MS, bin_of};
use super::event_rates::EventRates;
use crate::fitted;
use crate::time::Time;

pub struct Underruns {
    /// How often the relative delay has risen past each bin.
    crossings: EventRates,
}

impl Underruns {
    pub fn new() -> Self {
        Self {
            crossings: EventRates::new(fitted::SPIKE_MEMORY_SECONDS, fitted::MOST_SPIKES),
        }
    }

    /// Takes the relative delays of two packets in a row.
    pub fn observe(&mut self, before: Time, delay: Time) {
        let crossed = bin_of(before)..bin_of(delay);
        if !crossed.is_empty() {
            self.crossings.add(crossed, 1.0);
        }
    }

    pub fn pass(&mut self, seconds: f32) {
        self.crossings.pass(seconds);
    }

    /// The first bin from which on no underrun is expected.
    pub fn end(&self) -> usize {
        let longest_spike = Time::from_ms(fitted::LONGEST_SPIKE_MS.into());
        self.crossings.end().max(bin_of(longest_spike))
    }

    /// How often delays have lately risen past `delay`.
    pub fn count_above(&self, delay: Time) -> f32 {
        self.crossings.count(bin_of(delay))
    }

    /// The underruns a second.
    pub fn rate(&self, bin: usize) -> f32 {
        let count = self.crossings.count(bin);
        let discounted = count * count / (count + fitted::DISCOUNTED_SPIKES);
        let unseen = fitted::SPIKE_RATE * (1.0 - BIN_MS[bin] / fitted::LONGEST_SPIKE_MS).max(0.0);
        self.crossings.per_second(discounted) + unseen
    }
}
