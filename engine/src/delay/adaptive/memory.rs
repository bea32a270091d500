// SPDX-License-Identifier: MPL-2.0

//! Turns what has been counted at each delay into a rate, and forgets it little by little.

use super::bins::BINS;
use crate::fitted;

/// A count this small is dropped.
const FORGOTTEN: f32 = 1e-3;

pub struct Memory {
    /// For each bin, up to the highest that has a count.
    counts: Vec<f32>,
    /// The time in which they were counted, which is forgotten as they are.
    seconds: f32,
}

impl Memory {
    pub fn new() -> Self {
        Self {
            counts: Vec::with_capacity(BINS),
            seconds: fitted::CALM_SECONDS,
        }
    }

    /// A bin stops at `most`, which bounds the time that it takes to forget.
    pub fn add(&mut self, bins: std::ops::Range<usize>, count: f32, most: f32) {
        if self.counts.len() < bins.end {
            self.counts.resize(bins.end, 0.0);
        }
        self.counts[bins]
            .iter_mut()
            .for_each(|sum| *sum = most.min(*sum + count));
    }

    /// `seconds` have passed, in a memory that lasts for `span`.
    pub fn pass(&mut self, seconds: f32, span: f32) {
        let kept = span / (span + seconds);
        self.seconds = (self.seconds + seconds) * kept;
        for count in &mut self.counts {
            *count = if *count < FORGOTTEN {
                0.0
            } else {
                *count * kept
            };
        }
        while self.counts.pop_if(|count| *count == 0.0).is_some() {}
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
