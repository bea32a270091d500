// SPDX-License-Identifier: MPL-2.0

//! Notices a queue that is building up on the path, which shows as ever longer transit times.

use crate::delay::Arrival;
use crate::time::Time;

/// The fastest packet of each such stretch of media stands for it, which hides the jitter.
const STEP: Time = Time::ms(80);
/// A slower rise is left to the policy's own learning.
const LEAST_SLOPE: f64 = 0.03;

#[derive(Default)]
pub struct Ramp {
    /// Where the current step began, and its least transit time.
    step: Option<(Time, Time)>,
    /// The least transit time of the step before, and its rise over the one before that.
    previous: Option<(Time, f64)>,
    slope: f64,
}

impl Ramp {
    pub fn observe(&mut self, arrival: &Arrival) {
        let transit = arrival.transit;
        let (began, least) = self.step.get_or_insert((arrival.start, transit));
        let length = arrival.start - *began;
        if length < STEP {
            *least = transit.min(*least);
            return;
        }
        let (before, earlier_rise) = self.previous.unwrap_or((*least, 0.0));
        let rise = (*least - before).seconds() / length.seconds();
        // A stall is one rise, and a ramp is one after another.
        let slope = rise.min(earlier_rise);
        self.slope = if slope >= LEAST_SLOPE && transit >= *least {
            slope
        } else {
            0.0
        };
        self.previous = Some((*least, rise));
        self.step = Some((arrival.start, transit));
    }

    /// By how much transit times will have risen after `time`, up to `most`.
    pub fn rise(&self, (time, most): (Time, Time)) -> Time {
        time.scaled(self.slope).min(most)
    }
}
