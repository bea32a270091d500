// SPDX-License-Identifier: MPL-2.0

//! Measures how fast the sender runs against our clock, from the slope of transit times.
//!
//! A clock's drift is small and shows over many seconds. A sender that paces itself with `sleep` is
//! off by percents, which must be noticed within a second.

use std::collections::VecDeque;

use super::block_minimum::BlockMinimum;
use crate::time::Time;

/// Only the fastest packet of each block counts. Long blocks show a clock's drift, and short ones a
/// wrong pace.
const LONG_BLOCK: Time = Time::ms(500);
const SHORT_BLOCK: Time = Time::ms(80);
const BLOCKS: usize = 64;
/// Each slope spans this many blocks. A short span keeps a route change out of most slopes.
const SPAN: usize = 3;
const MIN_SLOPES: usize = 4;
/// Slower drift needs no correction.
const LEAST_DRIFT: f64 = 20e-6;
/// A greater rate is not clock drift: it is the sender's pace, or a queue on the path.
pub const MOST_CLOCK_DRIFT: f64 = 2500e-6;
/// The errors of pace that short blocks can tell. A greater one is a queue, or audio that is sent
/// ahead.
const LEAST_PACE_ERROR: f64 = 0.01;
const MOST_PACE_ERROR: f64 = 0.12;
/// A wrong pace adds up. The mean slope may differ from the median by this share.
const PACE_AGREEMENT: f64 = 0.3;

pub struct Drift {
    long_term: Slope,
    short_term: Slope,
}

impl Default for Drift {
    fn default() -> Self {
        Self {
            long_term: Slope::new(LONG_BLOCK),
            short_term: Slope::new(SHORT_BLOCK),
        }
    }
}

impl Drift {
    /// How fast transit times grow, in seconds a second: positive for a slow sender. It is 0
    /// unless it stands out from the jitter.
    pub fn rate(&self) -> f64 {
        // Only a slow sender causes underruns, so only that must be noticed at once.
        if self.short_term.rate >= LEAST_PACE_ERROR {
            self.short_term.rate
        } else {
            self.long_term.rate
        }
    }

    pub fn observe(&mut self, arrival: Time, transit: Time) {
        if self.long_term.observe(arrival, transit) {
            self.long_term.update();
        }
        if self.short_term.observe(arrival, transit) {
            // The medians are costly, and the mean must agree with them anyway.
            if self.short_term.mean() > LEAST_PACE_ERROR * (1.0 - PACE_AGREEMENT) {
                self.short_term.update();
            } else {
                self.short_term.rate = 0.0;
            }
        }
    }
}

/// The fastest packet of a block. Packets are ordered by transit time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fastest {
    transit: Time,
    arrival: Time,
}

impl Fastest {
    fn slope_to(&self, later: &Self) -> f64 {
        (later.transit - self.transit).seconds() / (later.arrival - self.arrival).seconds()
    }
}

/// The slope of the fastest transit times of the latest blocks.
struct Slope {
    fastest: BlockMinimum<Fastest>,
    blocks: VecDeque<Fastest>,
    rate: f64,
}

impl Slope {
    fn new(block_length: Time) -> Self {
        Self {
            fastest: BlockMinimum::new(block_length),
            blocks: VecDeque::with_capacity(BLOCKS),
            rate: 0.0,
        }
    }

    /// Returns whether a block has ended.
    fn observe(&mut self, arrival: Time, transit: Time) -> bool {
        let Some(block) = self.fastest.add(arrival, Fastest { transit, arrival }) else {
            return false;
        };
        if self.blocks.len() == BLOCKS {
            self.blocks.pop_front();
        }
        self.blocks.push_back(block.minimum);
        true
    }

    fn update(&mut self) {
        self.rate = self.estimate().unwrap_or(0.0);
    }

    /// The slope from the first block to the last.
    fn mean(&self) -> f64 {
        match (self.blocks.front(), self.blocks.back()) {
            (Some(first), Some(last)) if first != last => first.slope_to(last),
            _ => 0.0,
        }
    }

    fn estimate(&self) -> Option<f64> {
        let count = self.blocks.len().checked_sub(SPAN)?;
        if count < MIN_SLOPES {
            return None;
        }
        let mean = self.mean();
        let mut slopes = [0.0; BLOCKS];
        let slopes = &mut slopes[..count];
        let pairs = self.blocks.iter().zip(self.blocks.range(SPAN..));
        for (slope, (earlier, later)) in slopes.iter_mut().zip(pairs) {
            *slope = earlier.slope_to(later);
        }
        let rate = median(slopes);
        for slope in slopes.iter_mut() {
            *slope = (*slope - rate).abs();
        }
        // About three standard errors, and more while there are few slopes to judge the spread by.
        let noise = 4.5 * median(slopes) / ((count - 3) as f64).sqrt();
        let is_significant = rate.abs() > noise.max(LEAST_DRIFT);
        // A queue that fills and empties has a steady slope too, but gets nowhere.
        let is_pace =
            rate.abs() < MOST_PACE_ERROR && (mean - rate).abs() < PACE_AGREEMENT * rate.abs();
        (is_significant && (rate.abs() < MOST_CLOCK_DRIFT || is_pace)).then_some(rate)
    }
}

fn median(values: &mut [f64]) -> f64 {
    *values
        .select_nth_unstable_by(values.len() / 2, f64::total_cmp)
        .1
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measure(ppm: f64, step_ms: i64) -> f64 {
        let mut drift = Drift::default();
        let mut random = fastrand::Rng::with_seed(1);
        for i in 0..1500 {
            let jitter = Time::us(random.i64(0..10_000));
            let route = Time::ms(if i > 800 { step_ms } else { 0 });
            let transit = Time::ms(20 * i).scaled(ppm * 1e-6) + jitter + route;
            drift.observe(Time::ms(20 * i) + transit, transit);
        }
        drift.rate() * 1e6
    }

    #[test]
    fn drift_is_told_from_jitter_and_from_a_change_of_route() {
        assert!((measure(1000.0, 0) - 1000.0).abs() < 100.0);
        assert!((measure(-1000.0, 30) + 1000.0).abs() < 100.0);
        assert_eq!(measure(0.0, 30), 0.0);
    }
}
