// SPDX-License-Identifier: MPL-2.0

//! RedPhone's policy: the smallest delay that would have kept recent dropouts rare.

use super::{PacketArrival, Policy, Settings, Time};

const BIN: Time = Time::ms(40);
const LONGEST: Time = Time::ms(500);
const BINS: usize = 13;
/// The counts roll over 30 s, in steps of a second.
const STEP: Time = Time::ms(1000);
const STEPS: usize = 30;
/// The dropouts that are tolerated in 30 s.
const ALLOWED: u16 = 2;
/// The target closes on the wanted delay with this time constant.
const SMOOTHING: Time = Time::ms(1000);
/// Lateness that the least delay covers anyway.
const LEAST: Time = Time::ms(20);

pub struct Dropout {
    /// For each step, how many dropouts of each length there would have been with no buffer.
    counts: [[u16; BINS]; STEPS],
    step: usize,
    in_step: Time,
    /// The greatest lateness of the dropout under way.
    depth: Time,
    wanted: Time,
    target: Time,
}

impl Dropout {
    pub fn new() -> Self {
        Self {
            counts: [[0; BINS]; STEPS],
            step: 0,
            in_step: Time::ZERO,
            depth: Time::ZERO,
            wanted: LEAST,
            target: LEAST,
        }
    }

    fn smallest_sufficient_delay(&self) -> Time {
        let mut dropouts = 0;
        let too_many = (0..BINS).rev().find(|&bin| {
            dropouts += self.counts.iter().map(|counts| counts[bin]).sum::<u16>();
            dropouts > ALLOWED
        });
        too_many.map_or(LEAST, |bin| (BIN * (bin as i64 + 1)).min(LONGEST))
    }

    fn end_dropout(&mut self) {
        let depth = std::mem::take(&mut self.depth);
        // No delay that this policy would choose helps against a longer one.
        if depth > LEAST && depth <= LONGEST {
            let count = &mut self.counts[self.step][(depth.ceil_to(BIN) / BIN - 1) as usize];
            *count = (*count + 1).min(ALLOWED + 1);
        }
    }
}

impl Policy for Dropout {
    fn packet(&mut self, arrival: &PacketArrival, _settings: &Settings) {
        self.depth = self.depth.max(arrival.delay);
        self.in_step += arrival.ptime;
        if arrival.delay <= LEAST || self.in_step >= STEP {
            self.end_dropout();
        }
        if self.in_step >= STEP {
            self.wanted = self.smallest_sufficient_delay();
            self.step = (self.step + 1) % STEPS;
            self.in_step = Time::ZERO;
            self.counts[self.step] = [0; BINS];
        }
        let share = arrival.ptime.seconds() / SMOOTHING.seconds();
        self.target += (self.wanted - self.target).scaled(share);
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
    fn tolerates_two_dropouts_and_moves_smoothly_to_cover_the_third_longest() {
        let mut test_call = TestCall::new(Dropout::new());
        test_call.spikes(2, 300, 2000);
        assert_eq!(test_call.target_ms(), 20);
        test_call.spikes(1, 140, 1500);
        assert!(
            (50..120).contains(&test_call.target_ms()),
            "{}",
            test_call.target_ms()
        );
        test_call.calm(10_000);
        assert_eq!(test_call.target_ms(), 160);
        test_call.calm(30_000);
        assert_eq!(test_call.target_ms(), 20);
    }
}
