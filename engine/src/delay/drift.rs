// SPDX-License-Identifier: MPL-2.0

//! Measures the sender's clock against ours, from the fastest packet of each half second.

use std::collections::VecDeque;

use crate::time::Time;

const BLOCK: Time = Time::ms(500);
const BLOCKS: usize = 64;
/// Each slope spans this many blocks. A short span keeps a route change out of most slopes.
const SPAN: usize = 3;
const MIN_SLOPES: usize = 4;
/// Slower drift needs no resampling. A faster change comes from a queue, not from a clock.
const PLAUSIBLE: std::ops::Range<f64> = 20e-6..2500e-6;

#[derive(Debug, Clone, Copy)]
struct Fastest {
    arrival: Time,
    transit: Time,
}

#[derive(Default)]
pub struct Drift {
    /// When the current block began, and its fastest packet.
    block: Option<(Time, Fastest)>,
    blocks: VecDeque<Fastest>,
    rate: f64,
}

impl Drift {
    /// How fast transit times grow, in seconds a second: positive for a slow sender. It is 0
    /// unless it stands out from the jitter.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    pub fn observe(&mut self, arrival: Time, transit: Time) {
        let packet = Fastest { arrival, transit };
        let (began, fastest) = self.block.get_or_insert((arrival, packet));
        if arrival - *began < BLOCK {
            if transit < fastest.transit {
                *fastest = packet;
            }
            return;
        }
        if self.blocks.len() == BLOCKS {
            self.blocks.pop_front();
        }
        self.blocks.push_back(*fastest);
        self.block = Some((arrival, packet));
        self.rate = self.estimate().unwrap_or(0.0);
    }

    fn estimate(&self) -> Option<f64> {
        let mut slopes = [0.0; BLOCKS];
        let count = self
            .blocks
            .len()
            .checked_sub(SPAN)
            .filter(|&count| count >= MIN_SLOPES)?;
        let slopes = &mut slopes[..count];
        for (slope, (a, b)) in slopes
            .iter_mut()
            .zip(self.blocks.iter().zip(self.blocks.range(SPAN..)))
        {
            *slope = (b.transit - a.transit).seconds() / (b.arrival - a.arrival).seconds();
        }
        let rate = median(slopes);
        slopes
            .iter_mut()
            .for_each(|slope| *slope = (*slope - rate).abs());
        // About three standard errors, and more while there are few slopes to judge the spread by.
        let noise = 4.5 * median(slopes) / ((count - 3) as f64).sqrt();
        (PLAUSIBLE.contains(&rate.abs()) && rate.abs() > noise).then_some(rate)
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
        let (mut drift, mut random) = (Drift::default(), fastrand::Rng::with_seed(1));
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
