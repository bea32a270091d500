// SPDX-License-Identifier: MPL-2.0

//! Classic NetEQ: inter-arrival times in packets, held against a filtered buffer level.

use std::collections::VecDeque;

use super::forgetting_histogram::ForgettingHistogram;
use super::{PacketArrival, Policy, Settings, Time};

const FORGET_FACTOR: f64 = 0.9993;
const PEAKS: usize = 8;
/// A peak within this time of the last is kept. Up to twice this time it is ignored, and a later
/// one clears all.
const PEAK_PERIOD: Time = Time::ms(10_000);

pub struct InterArrival {
    /// The inter-arrival times, from 0 to 64 packets.
    times: ForgettingHistogram<65>,
    previous: Option<PacketArrival>,
    peaks: VecDeque<usize>,
    last_peak: Option<Time>,
    /// The target in packets.
    packets: usize,
    level: Option<Time>,
}

impl InterArrival {
    pub fn new() -> Self {
        Self {
            times: ForgettingHistogram::new(),
            previous: None,
            peaks: VecDeque::with_capacity(PEAKS),
            last_peak: None,
            packets: 1,
            level: None,
        }
    }

    fn track_peaks(&mut self, now: Time, peak: Option<usize>) {
        let since = self.last_peak.map(|at| now - at);
        if since.is_some_and(|since| since > PEAK_PERIOD * 2) {
            self.peaks.clear();
        }
        let Some(peak) = peak else { return };
        self.last_peak = Some(now);
        if since.is_none_or(|since| since < PEAK_PERIOD || since > PEAK_PERIOD * 2) {
            if self.peaks.len() == PEAKS {
                self.peaks.pop_front();
            }
            self.peaks.push_back(peak);
        }
    }
}

impl Policy for InterArrival {
    fn packet(&mut self, arrival: &PacketArrival, settings: &Settings) {
        let Some(previous) = self.previous.replace(*arrival) else {
            return;
        };
        // The time is taken from the delays, so that loss and DTX between the two packets do not
        // count.
        let time = arrival.delay - previous.delay + arrival.ptime;
        let packets = ((time + arrival.ptime / 2) / arrival.ptime).clamp(0, 64) as usize;
        self.times.add(packets, FORGET_FACTOR);
        let usual = self.times.quantile(settings.delay_quantile).max(1);
        self.track_peaks(arrival.at, (packets > 2 * usual).then_some(packets));
        self.packets = usual;
        if self.peaks.len() == PEAKS {
            self.packets = self.peaks.iter().copied().fold(usual, usize::max);
        }
    }

    fn target(&self) -> Time {
        self.previous
            .map_or(Time::ZERO, |previous| previous.ptime * self.packets as i64)
    }

    fn buffer_level(&mut self, buffered: Time, stretched: Time) -> Option<Time> {
        let kept = match self.packets {
            ..=1 => 251,
            2..=3 => 252,
            4..=7 => 253,
            _ => 254,
        };
        // Stretching counts at once, or it would go on until the filter had caught up.
        let level = self.level.map_or(buffered, |level| level + stretched);
        self.level = Some((level * kept + buffered * (256 - kept)) / 256);
        self.level
    }
}

#[cfg(test)]
mod tests {
    use super::super::test_call::TestCall;
    use super::*;

    #[test]
    fn eight_close_peaks_set_the_target_until_they_stop() {
        let mut test_call = TestCall::new(InterArrival::new());
        test_call.calm(10_000);
        test_call.spikes(7, 200, 5000);
        assert_eq!(test_call.target_ms(), 20);
        test_call.spikes(1, 100, 19_000);
        assert_eq!(test_call.target_ms(), 220);
        test_call.calm(2000);
        assert_eq!(test_call.target_ms(), 20);
    }

    #[test]
    fn peaks_far_apart_are_ignored() {
        let mut test_call = TestCall::new(InterArrival::new());
        test_call.calm(10_000);
        test_call.spikes(12, 200, 15_000);
        assert_eq!(test_call.target_ms(), 20);
    }

    #[test]
    fn the_level_is_filtered_but_follows_stretching_at_once() {
        let mut policy = InterArrival::new();
        policy.buffer_level(Time::ZERO, Time::ZERO);
        assert_eq!(
            policy.buffer_level(Time::ms(256), Time::ZERO),
            Some(Time::ms(5))
        );
        assert_eq!(
            policy.buffer_level(Time::ms(15), Time::ms(10)),
            Some(Time::ms(15))
        );
    }
}
