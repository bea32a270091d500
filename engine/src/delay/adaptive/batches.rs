// SPDX-License-Identifier: MPL-2.0

//! Notices a sender, or a link, that releases its packets in batches.
//!
//! Each batch looks like a stall, and a few long stalls are cheaper to ride out than to cover. But
//! when one stall follows right on another, there is no calm in which a lower delay would pay.

use crate::delay::Arrival;
use crate::time::Time;

/// A silence this long comes before a batch.
const LEAST_SILENCE: Time = Time::ms(90);
/// The packets of a batch come within this time, or within a quarter of the silence.
const SPREAD: Time = Time::ms(70);
/// The next batch may be later than any so far. This, over their number, allows for that.
const MARGIN: Time = Time::ms(100);
/// What each batch takes off the peak, so that one late batch is forgotten.
const FORGETTING: f64 = 0.004;

#[derive(Default)]
pub struct Batches {
    last_arrival: Option<Time>,
    /// When the latest batch must be complete.
    complete_by: Time,
    /// How many have come in a row, and their greatest relative delay.
    run: i64,
    peak: Time,
    target: Time,
}

impl Batches {
    /// Goes by arrival times alone, so that loss and reordering within a batch do not matter.
    pub fn observe(&mut self, arrival: &Arrival) {
        let last = self.last_arrival.replace(arrival.at);
        let silence = last.map_or(Time::ZERO, |last| arrival.at - last);
        if silence >= LEAST_SILENCE.max(arrival.spacing * 2) {
            self.complete_by = arrival.at + SPREAD.max(silence / 4);
            self.run += 1;
            self.peak = self.peak.scaled(1.0 - FORGETTING);
        } else if self.run == 0 {
            return;
        } else if arrival.at > self.complete_by {
            (self.run, self.peak, self.target) = Default::default();
            return;
        }
        self.peak = self.peak.max(arrival.delay);
        if self.run >= 2 {
            self.target = self.peak + (MARGIN / self.run).min(self.peak / 4);
        }
    }

    /// The delay that covers the batches, or zero.
    pub fn target(&self) -> Time {
        self.target
    }
}
