// SPDX-License-Identifier: MPL-2.0

//! Measures the round-trip time (RTT), from a NACK to its retransmission.
//!
//! The first samples can be far too long: `rtpsession` sends no NACK before its first report, and
//! holds the first packet of an RTX stream until the second comes.

use crate::time::Time;

const WINDOW: usize = 7;
const MIN_SAMPLES: usize = 3;
/// Retransmissions that come this close together may have been held up together, and count as one.
const SAME_BURST: Time = Time::ms(15);
/// An estimate this old is tested again. Otherwise one that stops all NACKs would never be
/// corrected.
const STALE_AFTER: Time = Time::ms(1000);

#[derive(Default)]
pub struct RttEstimator {
    samples: [Time; WINDOW],
    added: usize,
    last_added: Time,
    estimate: Option<Time>,
    slowest: Time,
}

impl RttEstimator {
    pub fn estimate(&self) -> Option<Time> {
        self.estimate
    }

    /// The slowest of the recent retransmissions that needed one NACK.
    pub fn slowest(&self) -> Time {
        self.slowest
    }

    pub fn is_reliable(&self) -> bool {
        self.added >= MIN_SAMPLES
    }

    /// If `is_ambiguous`, the retransmission may be for a later NACK, so `sample` is only an upper
    /// bound.
    pub fn add(&mut self, sample: Time, is_ambiguous: bool, now: Time) {
        // A much shorter sample disproves the estimate, and an old estimate is disproved more
        // easily.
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
        // Below the median, since ambiguous samples are too long where retransmissions are lost.
        self.estimate = Some(sorted[(sorted.len() - 1) / 3]);
    }

    pub fn is_stale(&self, now: Time) -> bool {
        now - self.last_added > STALE_AFTER
    }
}
