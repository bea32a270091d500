// SPDX-License-Identifier: MPL-2.0

//! The default policy: the delay at which waiting, underruns and loss together cost least.
//!
//! `underruns` and `losses` predict what each delay would leave of the network's trouble, and
//! `cost` weighs that against the delay. `ramp` and `batches` notice two patterns sooner.

mod batches;
mod bins;
mod cost;
mod event_rates;
mod losses;
mod ramp;
mod underruns;

use self::batches::Batches;
use self::bins::BIN_MS;
use self::losses::Losses;
use self::ramp::Ramp;
use self::underruns::Underruns;
use super::{Adaptation, PacketArrival, Policy, Repair};
use crate::time::Time;
use crate::{FRAME_TIME, Settings};

/// The costs are weighed after this much audio, and at once if the target proves too low.
const STEP: Time = Time::ms(500);
/// The least target. Even a network that has shown no jitter has some.
const LEAST: Time = Time::ms(2);
/// The least target on a network with this many recent delay spikes over `LEAST_SPIKE`.
const MARGIN: Time = Time::ms(40);
const SPIKES_FOR_MARGIN: f32 = 2.5;
const LEAST_SPIKE: Time = Time::ms(20);
/// How far ahead a rising queue is extrapolated, and the most that this adds: for the target, and
/// for the urgent minimum.
const TARGET_LOOKAHEAD: (Time, Time) = (Time::ms(1000), Time::ms(100));
const MINIMUM_LOOKAHEAD: (Time, Time) = (Time::ms(100), Time::ms(40));
/// Whoever turns NACK on expects loss. So if the RTT is known, the call starts as if this much
/// audio had just been retransmitted.
const EXPECTED_LOSS: Time = Time::ms(120);

pub struct Adaptive {
    underruns: Underruns,
    losses: Losses,
    ramp: Ramp,
    batches: Batches,
    is_music: bool,
    /// The bin of the cheapest delay.
    bin: usize,
    /// The audio seen since the costs were last weighed, and `None` until the first packet.
    elapsed: Option<Time>,
    /// A packet has needed more than the target since the costs were last weighed.
    is_exceeded: bool,
    /// The relative delay of the newest packet.
    latest: Time,
}

impl Adaptive {
    pub fn new() -> Self {
        Self {
            underruns: Underruns::new(),
            losses: Losses::new(),
            ramp: Ramp::new(),
            batches: Batches::default(),
            is_music: false,
            bin: 0,
            elapsed: None,
            is_exceeded: true,
            latest: Time::ZERO,
        }
    }

    fn cheapest(&self) -> Time {
        Time::ms(BIN_MS[self.bin] as i64)
    }

    /// A network that has shown jitter more than once is likely to show worse, and a small margin
    /// costs a conversation nothing that can be heard.
    fn margin(&self) -> Time {
        let spikes = self.underruns.count_above(LEAST_SPIKE);
        // The count decays, so the margin fades over one spike's worth, and does not flap.
        let share = spikes - (SPIKES_FOR_MARGIN - 1.0);
        MARGIN.scaled(share.clamp(0.0, 1.0).into())
    }

    fn expect_loss(&mut self, ptime: Time, settings: &Settings) {
        self.losses.add_missing(EXPECTED_LOSS);
        self.losses.add_repair(&Repair {
            delay: Time::from(settings.round_trip_time) + ptime + FRAME_TIME,
            duration: EXPECTED_LOSS,
            quality: 1.0,
            is_retransmission: true,
        });
    }
}

impl Policy for Adaptive {
    fn packet(&mut self, arrival: &PacketArrival, settings: &Settings) {
        if self.elapsed.is_none()
            && settings.do_retransmission
            && !settings.round_trip_time.is_zero()
        {
            self.expect_loss(arrival.ptime, settings);
        }
        self.batches.observe(arrival);
        // Later packets are here, so a reordered one makes no underrun. It is reported as a repair.
        if !arrival.is_reordered {
            self.is_exceeded |= arrival.delay > self.latest.max(self.cheapest());
            self.underruns.observe(self.latest, arrival.delay);
            self.latest = arrival.delay;
            self.ramp.observe(arrival);
        }
        let elapsed = self.elapsed.get_or_insert_default();
        *elapsed += arrival.ptime;
        if *elapsed >= STEP {
            let seconds = std::mem::take(elapsed).seconds() as f32;
            self.underruns.pass(seconds);
            self.losses.pass(seconds);
        } else if !self.is_exceeded {
            return;
        }
        self.is_exceeded = false;
        self.bin = cost::cheapest_bin(
            &self.underruns,
            &self.losses,
            self.bin,
            self.is_music,
            settings,
        );
    }

    fn loss(&mut self, duration: Time) {
        self.losses.add_missing(duration);
    }

    fn repair(&mut self, repair: &Repair) {
        self.losses.add_repair(repair);
        self.is_exceeded |= repair.delay > self.cheapest();
    }

    fn set_music(&mut self, is_music: bool) {
        self.is_music = is_music;
    }

    fn target(&self) -> Time {
        self.cheapest()
            .max(LEAST)
            .max(self.margin())
            .max(self.batches.target())
            .max(self.latest + self.ramp.rise(TARGET_LOOKAHEAD))
    }

    fn urgent_minimum(&self) -> Time {
        let rise = self.ramp.rise(MINIMUM_LOOKAHEAD);
        if rise > Time::ZERO {
            self.latest + rise
        } else {
            Time::ZERO
        }
    }

    fn adaptation(&self) -> Adaptation {
        Adaptation::InSilence
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::delay::test_call::TestCall;

    fn target_after(round_trip_ms: u64, spikes: usize, ms: i64, period_ms: i64) -> i64 {
        let mut test_call = TestCall::new(Adaptive::new());
        test_call.settings.round_trip_time = Duration::from_millis(round_trip_ms);
        test_call.calm(20_000);
        test_call.spikes(spikes, ms, period_ms);
        test_call.target_ms()
    }

    #[test]
    fn rides_out_a_rare_spike_and_covers_those_that_recur() {
        assert!(target_after(0, 1, 600, 20_000) <= 80);
        assert_eq!(target_after(0, 10, 160, 2000), 160);
    }

    #[test]
    fn one_hiccup_is_forgotten_and_several_are_not() {
        assert!(target_after(0, 1, 40, 15_000) <= 10);
        assert!(target_after(0, 6, 40, 10_000) >= 40);
    }

    #[test]
    fn delay_costs_more_on_a_long_round_trip() {
        let near = target_after(0, 20, 70, 15_000);
        let far = target_after(600, 20, 70, 15_000);
        assert!(near >= 70 && far <= 40, "{near} {far}");
    }

    #[test]
    fn forgets_dense_jitter_within_90_seconds_and_covers_sparse_jitter() {
        for ms in [60, 100, 160, 300] {
            let mut dense = TestCall::new(Adaptive::new());
            dense.calm(5000);
            dense.spikes(15, ms, 1000);
            assert!(dense.target_ms() >= ms, "{ms}: {}", dense.target_ms());
            dense.calm(90_000);
            assert!(dense.target_ms() <= 10, "{ms}: {}", dense.target_ms());
        }
        assert!(target_after(0, 8, 60, 10_000) >= 60);
    }
}
