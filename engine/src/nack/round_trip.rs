// SPDX-License-Identifier: MPL-2.0

//! Measures how long the sender takes to answer a request.
//!
//! The first answers can be far too slow: `rtpsession` sends no request before its first report,
//! and holds the first packet of a retransmission stream until the second comes.

use crate::time::Time;

const WINDOW: usize = 7;
const MIN_SAMPLES: usize = 3;
/// Answers that come this close together may have been held up together, and count as one.
const SAME_BURST: Time = Time::ms(15);
/// An estimate this old is tested again, or one that stops all requests would never be corrected.
const STALE_AFTER: Time = Time::ms(1000);

#[derive(Default)]
pub struct RoundTrip {
    samples: [Time; WINDOW],
    added: usize,
    last_added: Time,
    estimate: Option<Time>,
    slowest: Time,
}

impl RoundTrip {
    pub fn estimate(&self) -> Option<Time> {
        self.estimate
    }

    /// The slowest of the recent answers to first tries.
    pub fn slowest(&self) -> Time {
        self.slowest
    }

    pub fn is_reliable(&self) -> bool {
        self.added >= MIN_SAMPLES
    }

    /// An answer that `is_ambiguous` may be to a later try, so `sample` is only an upper bound.
    pub fn add(&mut self, sample: Time, is_ambiguous: bool, now: Time) {
        // A much quicker answer disproves the estimate. An old one has less to be said for it.
        let share = if self.is_stale(now) { 0.75 } else { 1.0 / 3.0 };
        if self
            .estimate
            .is_some_and(|estimate| sample < estimate.scaled(share))
        {
            self.added = 0;
        }
        if !is_ambiguous {
            self.slowest = sample.max(self.slowest * 15 / 16);
        }
        let is_same_burst = now - std::mem::replace(&mut self.last_added, now) < SAME_BURST;
        if is_same_burst && self.added > 0 {
            let latest = &mut self.samples[(self.added - 1) % WINDOW];
            *latest = sample.min(*latest);
        } else {
            self.samples[self.added % WINDOW] = sample;
            self.added += 1;
        }
        let mut sorted = self.samples;
        let sorted = &mut sorted[..self.added.min(WINDOW)];
        sorted.sort_unstable();
        // Below the median, since ambiguous samples are too long where answers are lost.
        self.estimate = Some(sorted[(sorted.len() - 1) / 3]);
    }

    pub fn is_stale(&self, now: Time) -> bool {
        now - self.last_added > STALE_AFTER
    }
}
