// SPDX-License-Identifier: MPL-2.0

//! Notices a queue that is building up on the path, which shows as ever longer transit times.

use crate::delay::PacketArrival;
use crate::delay::block_minimum::BlockMinimum;
use crate::time::Time;

/// Only the fastest packet of each block of media time counts, which hides the jitter.
const BLOCK: Time = Time::ms(80);
/// A slower rise is left to the policy's own learning.
const LEAST_SLOPE: f64 = 0.03;

pub struct Ramp {
    fastest: BlockMinimum<Time>,
    /// The least transit time of the block before, and its rise over the one before that.
    previous: Option<(Time, f64)>,
    slope: f64,
}

impl Ramp {
    pub fn new() -> Self {
        Self {
            fastest: BlockMinimum::new(BLOCK),
            previous: None,
            slope: 0.0,
        }
    }

    pub fn observe(&mut self, arrival: &PacketArrival) {
        let Some(block) = self.fastest.add(arrival.start, arrival.transit) else {
            return;
        };
        let (before, earlier_rise) = self.previous.unwrap_or((block.minimum, 0.0));
        let rise = (block.minimum - before).seconds() / block.length.seconds();
        // A delay spike is one rise, and a ramp is one after another.
        let slope = rise.min(earlier_rise);
        self.slope = if slope >= LEAST_SLOPE && arrival.transit >= block.minimum {
            slope
        } else {
            0.0
        };
        self.previous = Some((block.minimum, rise));
    }

    /// By how much transit times will have risen after `time`, up to `most`.
    pub fn rise(&self, (time, most): (Time, Time)) -> Time {
        time.scaled(self.slope).min(most)
    }
}
