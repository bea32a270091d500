// SPDX-License-Identifier: MPL-2.0

//! The delay that an interleaved stream needs. A policy would weigh that against the audio, and
//! might choose to lose a part of every interleave group.

use crate::time::Time;

/// A need is remembered for one to two periods. A period is longer than an interleave group.
const PERIOD: Time = Time::ms(4000);

#[derive(Default)]
pub struct Interleaving {
    /// The greatest need of the period that began at `since`, and of the one before.
    peaks: (Time, Time),
    since: Time,
}

impl Interleaving {
    pub fn pass(&mut self, now: Time) {
        if now - self.since >= PERIOD {
            self.peaks = (Time::ZERO, self.peaks.0);
            self.since = now;
        }
    }

    /// Takes a frame that needed `delay`, from a packet whose frames lie `span` apart.
    pub fn observe(&mut self, delay: Time, span: Time) {
        // The span is known from the first packet on. A group takes about that long to be
        // collected, and as long to be sent.
        self.peaks.0 = self.peaks.0.max(delay).max(span * 2);
    }

    pub fn need(&self) -> Time {
        self.peaks.0.max(self.peaks.1)
    }
}
