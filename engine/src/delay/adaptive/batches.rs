// SPDX-License-Identifier: MPL-2.0

//! Notices a sender, or a link, that releases its packets in batches.
//!
//! Each batch looks like a delay spike, and a few long spikes cost less to conceal than to cover.
//! But when one follows right on another, there is no time in which a lower delay would pay.

use crate::delay::PacketArrival;
use crate::time::Time;

/// No packet comes for at least this long before a batch.
const LEAST_WAIT: Time = Time::ms(90);
/// The packets of a batch come within this time, or within a quarter of the wait before it.
const SPREAD: Time = Time::ms(70);
/// The next batch may be later than any so far. This margin, divided by the number of batches,
/// allows for that.
const MARGIN: Time = Time::ms(100);
/// The share that each batch takes off the peak, so that one late batch is forgotten.
const FORGETTING: f64 = 0.004;

#[derive(Default)]
pub struct Batches {
    last_arrival: Option<Time>,
    /// When the latest batch must be complete.
    complete_by: Time,
    /// How many batches have come in a row, and their greatest relative delay.
    run: i64,
    peak: Time,
    target: Time,
}

impl Batches {
    /// Goes by arrival times alone, so that loss and reordering within a batch do not matter.
    pub fn observe(&mut self, arrival: &PacketArrival) {
        let last = self.last_arrival.replace(arrival.at);
        let wait = last.map_or(Time::ZERO, |last| arrival.at - last);
        if wait >= LEAST_WAIT.max(arrival.ptime * 2) {
            self.complete_by = arrival.at + SPREAD.max(wait / 4);
            self.run += 1;
            self.peak = self.peak.scaled(1.0 - FORGETTING);
        } else if self.run == 0 {
            return;
        } else if arrival.at > self.complete_by {
            self.run = 0;
            self.peak = Time::ZERO;
            self.target = Time::ZERO;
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
