// SPDX-License-Identifier: MPL-2.0

//! Our own policy: the delay at which waiting, gaps and unused repairs together cost least.
//!
//! Steady jitter and stalls are counted apart. Jitter is learnt and forgotten within seconds.
//! Stalls are remembered for longer, but one counts only as far as an earlier one reached, so a
//! rare stall is ridden out. All costs are in milliseconds of delay.

use std::collections::VecDeque;

use super::period_peak::PeriodPeak;
use super::ramp::Ramp;
use super::rates::{Rates, bin_ms, bin_of};
use super::{Adaptation, Arrival, Policy, Repair, Settings, Time};

const PERIOD: Time = Time::ms(250);
/// Even a network that has shown no jitter has some.
const LEAST: Time = Time::ms(2);
/// The most that counts as repaired in a period, so that one outage does not set the delay.
const MOST_REPAIRED: Time = Time::ms(200);
/// After this long with nothing to repair, the losses are forgotten five times as fast.
const LOSS_OVER: Time = Time::ms(8000);
/// How long jitter, stalls and repairs are remembered, in seconds. Each starts as if a calm of the
/// second length had been seen, or the first event would count as a high rate.
const JITTER_MEMORY: (f32, f32) = (12.0, 0.5);
const STALL_MEMORY: (f32, f32) = (25.0, 5.0);
const REPAIR_MEMORY: (f32, f32) = (20.0, 3.0);
/// A peak this far beyond one and a half times the usual is a stall.
const STALL_MARGIN_MS: f32 = 20.0;
/// A stall that goes on counts again after this many periods.
const LONGEST_STALL: u32 = 8;
/// A stall counts up to the height of earlier ones within this time, or else up to this height.
const PRECEDENT_LIFE: Time = Time::ms(30_000);
const NO_PRECEDENT: Time = Time::ms(100);
/// The cost of a gap each second: for being one, for each ms of it, and for that squared.
const GAP_COST: [f32; 3] = [400.0, 2.0, 0.002];
/// Lost audio costs this many times `loss_cost`, which is NetEQ's and leans to low delay.
const LOSS_WEIGHT: f32 = 2.6;
/// Whoever turns NACK on minds loss more. At 10% loss, this leaves room for a second try.
const NACK_LOSS_WEIGHT: f32 = 7.0;
/// Changing the delay is audible, so the present target's cost is cut by this share and these ms.
const HYSTERESIS: (f32, f32) = (0.2, 5.0);
/// How far ahead a rising queue is extrapolated, and the most that this adds: for the target, and
/// for the urgent minimum.
const TARGET_LOOKAHEAD: (Time, Time) = (Time::ms(1000), Time::ms(100));
const MINIMUM_LOOKAHEAD: (Time, Time) = (Time::ms(100), Time::ms(40));

pub struct Adaptive {
    period: PeriodPeak,
    /// About the median of the periods' peaks, in ms.
    usual_peak: f32,
    jitter: Rates,
    stalls: Rates,
    /// Seconds of audio, weighted by quality.
    repairs: Rates,
    /// The audio counted among them in this period.
    repaired: Time,
    last_repair: Time,
    /// The height of the stall under way, and the periods it has lasted.
    stall: Option<(Time, u32)>,
    /// When each recent stall ended, and its height.
    past_stalls: VecDeque<(Time, Time)>,
    cheapest: Time,
    /// The relative delay of the newest packet.
    latest: Time,
    ramp: Ramp,
}

impl Adaptive {
    pub fn new() -> Self {
        Self {
            period: PeriodPeak::default(),
            usual_peak: 10.0,
            jitter: Rates::new(JITTER_MEMORY),
            stalls: Rates::new(STALL_MEMORY),
            repairs: Rates::new(REPAIR_MEMORY),
            repaired: Time::ZERO,
            last_repair: Time::ZERO,
            stall: None,
            past_stalls: VecDeque::new(),
            cheapest: Time::ZERO,
            latest: Time::ZERO,
            ramp: Ramp::default(),
        }
    }

    fn classify(&mut self, peak: Time, now: Time) {
        let ms = peak.as_ms() as f32;
        let is_stall = ms > 1.5 * self.usual_peak + STALL_MARGIN_MS;
        let step = (self.usual_peak / 16.0).max(0.25);
        self.usual_peak += (ms - self.usual_peak).clamp(-step, step);
        if is_stall {
            let (height, periods) = self.stall.get_or_insert((peak, 0));
            (*height, *periods) = (peak.max(*height), *periods + 1);
        } else {
            self.jitter.add(peak, 1.0);
        }
        if let Some((height, _)) = self
            .stall
            .take_if(|(_, periods)| !is_stall || *periods >= LONGEST_STALL)
        {
            self.past_stalls
                .retain(|&(at, _)| now - at < PRECEDENT_LIFE);
            let precedent = self.past_stalls.iter().map(|&(_, height)| height).max();
            let counted = height.min(precedent.unwrap_or(NO_PRECEDENT).scaled(1.2));
            self.stalls.add(counted, 1.0);
            self.past_stalls.push_back((now, height));
        }
    }

    fn cheapest_delay(&self, settings: &Settings) -> Time {
        // Talk suffers little from delay at first, and ever more from about 150 ms one way (G.114).
        let one_way = Time::from(settings.round_trip_time).as_ms() as f32 / 2.0;
        let waiting = 1.0 + one_way / 150.0;
        let weight = if settings.do_retransmission {
            NACK_LOSS_WEIGHT
        } else {
            LOSS_WEIGHT
        };
        let repair_cost = weight * 100.0 * Time::from(settings.loss_cost).as_ms() as f32;

        // Going down from the greatest delay: the rate of gaps, of their lengths, and of the squares.
        let (mut gaps, mut lengths, mut squares, mut unused) = (0.0, 0.0, 0.0, 0.0);
        let mut best = (f32::MAX, 0.0);
        let current = bin_of(self.cheapest - Time::us(10));
        for bin in (0..=self
            .jitter
            .top()
            .max(self.stalls.top())
            .max(self.repairs.top()))
            .rev()
        {
            let delay = bin_ms(bin);
            let broken = GAP_COST[0] * gaps + GAP_COST[1] * lengths + GAP_COST[2] * squares;
            let mut cost = waiting * delay + broken + repair_cost * unused;
            if bin == current {
                cost -= cost * HYSTERESIS.0 + HYSTERESIS.1;
            }
            if cost < best.0 {
                best = (cost, delay);
            }
            let step = delay - bin_ms(bin.saturating_sub(1));
            gaps += self.jitter.per_second(bin) + self.stalls.per_second(bin);
            squares += step * (2.0 * lengths + step * gaps);
            lengths += step * gaps;
            unused += self.repairs.per_second(bin);
        }
        Time::from_ms(best.1.into())
    }
}

impl Policy for Adaptive {
    fn packet(&mut self, arrival: &Arrival, settings: &Settings) {
        // Later packets are here, so it makes no underrun; it is reported as a repair too.
        if arrival.is_reordered {
            return;
        }
        self.latest = arrival.delay;
        self.ramp.observe(arrival);
        if let Some(peak) = self.period.add(arrival, PERIOD) {
            for rates in [&mut self.jitter, &mut self.stalls, &mut self.repairs] {
                rates.age(PERIOD.seconds() as f32);
            }
            if arrival.at - self.last_repair > LOSS_OVER {
                self.repairs.age(4.0 * PERIOD.seconds() as f32);
            }
            if std::mem::take(&mut self.repaired) > Time::ZERO {
                self.last_repair = arrival.at;
            }
            self.classify(peak, arrival.at);
            self.cheapest = self.cheapest_delay(settings);
        }
    }

    fn repair(&mut self, repair: &Repair) {
        let duration = repair.duration.min(MOST_REPAIRED - self.repaired);
        self.repaired += duration;
        self.repairs
            .add(repair.delay, repair.quality * duration.seconds() as f32);
    }

    fn target(&self) -> Time {
        self.cheapest
            .max(LEAST)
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
        Adaptation::InPauses
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::trial::Trial;
    use super::*;

    fn target_after(round_trip_ms: u64, stalls: usize, ms: i64, period_ms: i64) -> i64 {
        let mut trial = Trial::new(Adaptive::new());
        trial.settings.round_trip_time = Duration::from_millis(round_trip_ms);
        trial.calm(20_000);
        trial.stalls(stalls, ms, period_ms);
        trial.target_ms()
    }

    #[test]
    fn rides_out_a_rare_stall_and_covers_those_that_recur() {
        assert_eq!(target_after(0, 1, 600, 1500), 2);
        assert_eq!(target_after(0, 10, 160, 2000), 160);
    }

    #[test]
    fn delay_costs_more_on_a_long_round_trip() {
        assert_eq!(
            (
                target_after(0, 20, 160, 2500),
                target_after(900, 20, 160, 2500)
            ),
            (160, 2)
        );
    }
}
