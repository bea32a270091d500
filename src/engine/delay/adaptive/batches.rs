// SPDX-License-Identifier: MPL-2.0

//! Notices a sender, or a link, that releases its packets in batches.
//!
//! Each batch looks like a stall, and a few long stalls are cheaper to ride out than to cover. But
//! when one stall follows right on another, there is no calm in which a lower delay would pay.

use crate::engine::delay::Arrival;
use crate::engine::time::Time;

/// A rise in relative delay from one packet to the next that starts a batch.
const LEAST_RISE: Time = Time::ms(80);
/// The next batch may be later than any so far. This, over their number, allows for that.
const MARGIN: Time = Time::ms(100);
/// What each batch takes off the peak, so that one late batch is forgotten.
const FORGETTING: f64 = 0.004;

#[derive(Default)]
pub struct Batches {
    previous_delay: Time,
    /// Where the latest batch starts in media time, and its rise.
    latest: (Time, Time),
    /// How many have come in a row, and their greatest relative delay.
    run: i64,
    peak: Time,
    target: Time,
}

impl Batches {
    pub fn observe(&mut self, arrival: &Arrival) {
        let rise = arrival.delay - std::mem::replace(&mut self.previous_delay, arrival.delay);
        if rise < LEAST_RISE && self.run == 0 {
            return;
        }
        let (start, last_rise) = self.latest;
        // A batch holds as much audio as it was held up for, give or take the jitter.
        if arrival.start - start > last_rise * 5 / 4 + arrival.spacing * 3 {
            (self.run, self.peak, self.target) = Default::default();
        }
        if rise >= LEAST_RISE {
            self.latest = (arrival.start, rise);
            self.run += 1;
            self.peak = arrival.delay.max(self.peak.scaled(1.0 - FORGETTING));
            self.target = match self.run >= 2 {
                true => self.peak + (MARGIN / self.run).min(self.peak / 4),
                false => Time::ZERO,
            };
        }
    }

    /// The delay that covers the batches, or zero.
    pub fn target(&self) -> Time {
        self.target
    }
}
