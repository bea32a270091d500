// SPDX-License-Identifier: MPL-2.0

//! Counts events for each bin of delay, forgets them little by little, and gives their rates.

use super::bins::BINS;
use crate::fitted;

/// A count this small is dropped.
const FORGOTTEN: f32 = 1e-3;

pub struct EventRates {
    /// The count of each bin, up to the highest that has one.
    counts: Vec<f32>,
    /// The seconds in which the events were counted, which are forgotten at the same pace.
    seconds: f32,
    /// The time constant of forgetting, in seconds.
    span: f32,
    /// A bin stops at this count, which bounds the time that it takes to forget.
    most: f32,
}

impl EventRates {
    pub fn new(span: f32, most: f32) -> Self {
        Self {
            counts: Vec::with_capacity(BINS),
            seconds: fitted::CALM_SECONDS,
            span,
            most,
        }
    }

    pub fn add(&mut self, bins: std::ops::Range<usize>, count: f32) {
        if self.counts.len() < bins.end {
            self.counts.resize(bins.end, 0.0);
        }
        for sum in self.counts[bins].iter_mut() {
            *sum = self.most.min(*sum + count);
        }
    }

    /// `seconds` have passed. Returns the share of each count that is kept.
    pub fn pass(&mut self, seconds: f32) -> f32 {
        let kept = self.span / (self.span + seconds);
        self.seconds = (self.seconds + seconds) * kept;
        for count in &mut self.counts {
            *count = if *count < FORGOTTEN {
                0.0
            } else {
                *count * kept
            };
        }
        while self.counts.pop_if(|count| *count == 0.0).is_some() {}
        kept
    }

    /// The first bin from which on nothing is remembered.
    pub fn end(&self) -> usize {
        self.counts.len()
    }

    pub fn count(&self, bin: usize) -> f32 {
        self.counts.get(bin).copied().unwrap_or(0.0)
    }

    pub fn per_second(&self, count: f32) -> f32 {
        count / self.seconds
    }
}
