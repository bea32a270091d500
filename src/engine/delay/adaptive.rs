// SPDX-License-Identifier: MPL-2.0

//! Our own policy: the delay at which waiting, gaps and unused rescues together cost least.
//!
//! Steady jitter and stalls are counted apart. Jitter is learnt and forgotten within seconds.
//! Stalls are remembered for longer, but one counts only as far as an earlier one reached, so a
//! rare stall is ridden out. All costs are in milliseconds of delay.

use std::collections::VecDeque;

use super::ramp::Ramp;
use super::summary::PeriodPeak;
use super::{Arrival, Policy, Rescue, Settings, Temper, Time};

const PERIOD: Time = Time::ms(250);
/// The most that counts as rescued in a period, so that one outage does not set the delay.
const MOST_RESCUED: Time = Time::ms(200);
/// After this long with nothing to rescue, the losses are forgotten five times as fast.
const LOSS_OVER: Time = Time::ms(8000);
/// Steps of 1 ms up to `FINE_MS`, and as many steps for each doubling from there to 16 s.
const FINE_MS: usize = 16;
const BINS: usize = FINE_MS * 11;

fn bin_of(delay: Time) -> usize {
    let ms = delay.as_ms().ceil().max(0.0) as usize;
    let doublings = (ms / FINE_MS).checked_ilog2().unwrap_or(0) as usize;
    (doublings * FINE_MS + ms.div_ceil(1 << doublings)).min(BINS - 1)
}

/// The delay that covers a bin.
fn bin_ms(bin: usize) -> f32 {
    let doublings = (bin / FINE_MS).saturating_sub(1);
    ((bin - doublings * FINE_MS) << doublings) as f32
}

/// How often something has needed each delay, with a fading memory.
struct Rates {
    counts: [f32; BINS],
    /// The time watched, faded like the counts, in seconds.
    watched: f32,
    memory: f32,
}

impl Rates {
    /// Starts as if `calm` seconds had passed with nothing seen.
    fn new(memory: f32, calm: f32) -> Self {
        Self {
            counts: [0.0; BINS],
            watched: calm,
            memory,
        }
    }

    fn age(&mut self, seconds: f32) {
        let kept = 1.0 - seconds / self.memory;
        // The cut-off keeps the counts from becoming denormal, which is slow.
        self.counts
            .iter_mut()
            .for_each(|count| *count = if *count > 1e-6 { *count * kept } else { 0.0 });
        self.watched = self.watched * kept + seconds;
    }

    fn per_second(&self, bin: usize) -> f32 {
        self.counts[bin] / self.watched
    }
}

pub struct Adaptive {
    period: PeriodPeak,
    /// About the median of the periods' peaks, in ms.
    usual_peak: f32,
    jitter: Rates,
    stalls: Rates,
    /// Seconds of audio, weighted by their worth.
    rescues: Rates,
    /// The audio counted among them in this period.
    rescued: Time,
    last_rescue: Time,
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
            jitter: Rates::new(tune!("JMEM", 12.0) as f32, 0.5),
            stalls: Rates::new(tune!("SMEM", 25.0) as f32, tune!("SCALM", 5.0) as f32),
            rescues: Rates::new(tune!("RMEM", 20.0) as f32, 3.0),
            rescued: Time::ZERO,
            last_rescue: Time::ZERO,
            stall: None,
            past_stalls: VecDeque::new(),
            cheapest: Time::ZERO,
            latest: Time::ZERO,
            ramp: Ramp::default(),
        }
    }

    fn classify(&mut self, peak: Time, now: Time) {
        let ms = peak.as_ms() as f32;
        let is_stall = ms > 1.5 * self.usual_peak + tune!("SBAR", 20.0) as f32;
        let step = (self.usual_peak / 16.0).max(0.25);
        self.usual_peak += (ms - self.usual_peak).clamp(-step, step);
        if is_stall {
            let (height, periods) = self.stall.get_or_insert((peak, 0));
            (*height, *periods) = (peak.max(*height), *periods + 1);
        } else {
            self.jitter.counts[bin_of(peak)] += 1.0;
        }
        if let Some((height, _)) = self
            .stall
            .take_if(|(_, periods)| !is_stall || *periods >= tune!("SLEN", 8.0) as u32)
        {
            self.past_stalls
                .retain(|&(at, _)| now - at < Time::from_ms(tune!("SPAST", 30000.0)));
            let precedent = self.past_stalls.iter().map(|&(_, height)| height).max();
            let counted = height.min(
                precedent
                    .unwrap_or(Time::from_ms(tune!("SFIRST", 100.0)))
                    .scaled(1.2),
            );
            self.stalls.counts[bin_of(counted.scaled(tune!("SMARGIN", 1.0)))] += 1.0;
            self.past_stalls.push_back((now, height));
        }
    }

    fn cheapest_delay(&self, settings: &Settings) -> Time {
        // Talk suffers little from delay at first, and ever more from about 150 ms one way (G.114).
        let one_way = Time::from(settings.round_trip_time).as_ms() as f32 / 2.0;
        let waiting = 1.0 + one_way / 150.0;
        let rescue_cost =
            tune!("RCOST", 2.4) as f32 * 100.0 * Time::from(settings.loss_cost).as_ms() as f32;
        let (c0, c1, c2) = (
            tune!("C0", 400.0) as f32,
            tune!("C1", 2.0) as f32,
            tune!("C2", 0.002) as f32,
        );

        // Going down from the greatest delay: the rate of gaps, of their lengths, and of the squares.
        let (mut gaps, mut lengths, mut squares, mut unused) = (0.0, 0.0, 0.0, 0.0);
        let mut best = (f32::MAX, 0.0);
        let incumbent = bin_of(self.cheapest - Time::us(10));
        let used = |bin: &usize| {
            self.jitter.counts[*bin] + self.stalls.counts[*bin] + self.rescues.counts[*bin] > 0.0
        };
        for bin in (0..=(0..BINS).rfind(used).unwrap_or(0)).rev() {
            let delay = bin_ms(bin);
            let cost =
                waiting * delay + c0 * gaps + c1 * lengths + c2 * squares + rescue_cost * unused;
            // A change of delay has a price too.
            let cost = if bin == incumbent {
                cost * tune!("STICK", 0.8) as f32 - tune!("STICKC", 5.0) as f32
            } else {
                cost
            };
            if cost < best.0 {
                best = (cost, delay);
            }
            let step = delay - bin_ms(bin.saturating_sub(1));
            gaps += self.jitter.per_second(bin) + self.stalls.per_second(bin);
            squares += step * (2.0 * lengths + step * gaps);
            lengths += step * gaps;
            unused += self.rescues.per_second(bin);
        }
        Time::from_ms(best.1.into())
    }
}

impl Policy for Adaptive {
    fn packet(&mut self, arrival: &Arrival, settings: &Settings) {
        // Later packets are here, so it makes no underrun; it is reported as a rescue too.
        if arrival.is_reordered {
            return;
        }
        self.latest = arrival.delay;
        self.ramp.observe(arrival);
        if let Some(peak) = self.period.add(arrival, PERIOD) {
            for rates in [&mut self.jitter, &mut self.stalls, &mut self.rescues] {
                rates.age(PERIOD.seconds() as f32);
            }
            if arrival.at - self.last_rescue > LOSS_OVER {
                self.rescues.age(4.0 * PERIOD.seconds() as f32);
            }
            if std::mem::take(&mut self.rescued) > Time::ZERO {
                self.last_rescue = arrival.at;
            }
            self.classify(peak, arrival.at);
            self.cheapest = self.cheapest_delay(settings);
        }
    }

    fn rescue(&mut self, rescue: &Rescue) {
        let duration = rescue.duration.min(MOST_RESCUED - self.rescued);
        self.rescued += duration;
        self.rescues.counts[bin_of(rescue.delay)] += rescue.worth * duration.seconds() as f32;
    }

    fn target(&self) -> Time {
        (self.cheapest.scaled(tune!("TSCALE", 1.0)) + Time::from_ms(tune!("TADD", 1.0))).max(
            self.latest.scaled(tune!("LATEST", 1.0))
                + self
                    .ramp
                    .rise_in(Time::from_ms(tune!("LEAD", 1000.0)))
                    .min(Time::from_ms(tune!("LEADMAX", 100.0))),
        )
    }

    fn need(&self) -> Time {
        let rise = self.ramp.rise_in(Time::from_ms(tune!("NEED", 100.0)));
        if rise > Time::ZERO {
            self.latest + rise.min(Time::from_ms(tune!("NEEDMAX", 40.0)))
        } else {
            Time::ZERO
        }
    }

    fn temper(&self) -> Temper {
        Temper::Patient
    }
}
