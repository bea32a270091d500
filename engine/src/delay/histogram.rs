// SPDX-License-Identifier: MPL-2.0

//! Today's NetEQ: the larger of a target against underruns and one for reordered packets.

use std::cmp::Reverse;

use super::block_minimum::BlockMinimum;
use super::forgetting_histogram::ForgettingHistogram;
use super::{PacketArrival, Policy, Repair, Settings, Time};

const BUCKET: Time = Time::ms(20);
const BUCKETS: usize = 100;
const PERIOD: Time = Time::ms(500);
/// The reorder histogram is fed every packet, so it forgets more slowly for each.
const REORDER_FORGET_FACTOR: f64 = 0.9993;

pub struct Histogram {
    /// The greatest delay of each `PERIOD`.
    peak: BlockMinimum<Reverse<Time>>,
    underruns: ForgettingHistogram<BUCKETS>,
    reorders: ForgettingHistogram<BUCKETS>,
    target: Time,
}

impl Histogram {
    pub fn new() -> Self {
        Self {
            peak: BlockMinimum::new(PERIOD),
            underruns: ForgettingHistogram::new(),
            reorders: ForgettingHistogram::new(),
            target: BUCKET,
        }
    }

    fn cheapest_reorder_bucket(&self, loss_cost: Time) -> usize {
        let cost = |&(bucket, lost): &(usize, f64)| {
            BUCKET * bucket as i64 + loss_cost.scaled(100.0 * lost)
        };
        self.reorders
            .tails()
            .min_by_key(cost)
            .map_or(0, |(bucket, _)| bucket)
    }
}

fn bucket(delay: Time) -> usize {
    (delay / BUCKET).max(0) as usize
}

impl Policy for Histogram {
    fn packet(&mut self, arrival: &PacketArrival, settings: &Settings) {
        if arrival.is_reordered {
            return self
                .reorders
                .add(bucket(arrival.delay), REORDER_FORGET_FACTOR);
        }
        self.reorders.add(0, REORDER_FORGET_FACTOR);
        if let Some(period) = self.peak.add(arrival.at, Reverse(arrival.delay)) {
            let Reverse(peak) = period.minimum;
            self.underruns.add(bucket(peak), settings.forget_factor);
            let underrun = self.underruns.quantile(settings.delay_quantile);
            let reorder = self.cheapest_reorder_bucket(settings.loss_cost.into());
            self.target = BUCKET * (underrun.max(reorder) as i64 + 1);
        }
    }

    fn repair(&mut self, repair: &Repair) {
        if repair.is_retransmission && repair.quality > 0.3 {
            self.reorders
                .add(bucket(repair.delay), REORDER_FORGET_FACTOR);
        }
    }

    fn target(&self) -> Time {
        self.target
    }
}

#[cfg(test)]
mod tests {
    use super::super::test_call::TestCall;
    use super::*;

    #[test]
    fn covers_the_quantile_in_whole_buckets_and_then_forgets() {
        let mut test_call = TestCall::new(Histogram::new());
        test_call.spikes(20, 100, 2000);
        assert_eq!(test_call.target_ms(), 120);
        // A quarter of the periods had a delay spike, which takes 47 s to fade to a twentieth.
        test_call.calm(35_000);
        assert_eq!(test_call.target_ms(), 120);
        test_call.calm(25_000);
        assert_eq!(test_call.target_ms(), 20);
    }

    #[test]
    fn waits_for_reordered_packets_only_where_the_loss_costs_more() {
        let target = |one_in: usize| {
            let mut test_call = TestCall::new(Histogram::new());
            for i in 1..=3000 {
                test_call.send(if i % one_in == 0 { 90 } else { 0 }, i % one_in == 0);
            }
            test_call.target_ms()
        };
        // 80 ms more buys 5% or 2% of the packets, at 20 ms for each percent.
        assert_eq!((target(20), target(50)), (100, 20));
    }
}
