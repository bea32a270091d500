// SPDX-License-Identifier: MPL-2.0

//! Running time, on a clock of any age, and on one that has stopped.

use std::sync::Mutex;

use gst::ClockTime;
use gst::prelude::*;

/// An audio sink's clock moves in steps. One that stands still for this long has stopped.
const STANDSTILL: ClockTime = ClockTime::from_mseconds(250);
/// A forward jump larger than this means that the audio clock is broken.
const LEAP: ClockTime = ClockTime::from_seconds(60);

/// An element's clock and base time, as they were at one moment.
#[derive(Clone)]
pub struct RunningClock {
    clock: gst::Clock,
    /// The base time has wrapped if the clock's time was under the running time when it was chosen.
    base_time: ClockTime,
}

impl RunningClock {
    pub fn of(element: &gst::Element) -> Option<Self> {
        Some(Self {
            clock: element.clock()?,
            base_time: element.base_time()?,
        })
    }

    pub fn base_time(&self) -> ClockTime {
        self.base_time
    }

    /// The running time. It is zero until the base time has come.
    pub fn now(&self) -> ClockTime {
        let time = self
            .clock
            .time()
            .nseconds()
            .wrapping_sub(self.base_time.nseconds());
        ClockTime::from_nseconds(time.cast_signed().max(0).cast_unsigned())
    }

    pub fn new_wait(&self, running_time: ClockTime) -> gst::SingleShotClockId {
        let time = self
            .base_time
            .nseconds()
            .wrapping_add(running_time.nseconds());
        self.clock.new_single_shot_id(ClockTime::from_nseconds(
            time.cast_signed().max(0).cast_unsigned(),
        ))
    }
}

/// Lets the system's clock stand in for an audio sink's, while that does not move. A sink may wait for
/// audio before it starts its clock, and PulseAudio's can leap to a wrong time and stay there.
#[derive(Default)]
pub struct ClockWatch {
    /// The clock's time when it was last seen to move, and the system's then.
    last: Mutex<Option<(ClockTime, ClockTime)>>,
}

impl ClockWatch {
    pub fn reset(&self) {
        *self.last.lock().unwrap() = None;
    }

    pub fn check(&self, running: RunningClock) -> RunningClock {
        let kind = running.clock.type_();
        if kind == gst::SystemClock::static_type() || kind.name() != "GstAudioClock" {
            return running;
        }
        let system = gst::SystemClock::obtain();
        match self.lag(running.clock.time(), system.time()) {
            None => running,
            Some(lag) => RunningClock {
                clock: system,
                base_time: ClockTime::from_nseconds(running.base_time.nseconds().wrapping_add(lag)),
            },
        }
    }

    /// If the clock has failed: how far it was behind the system's clock before, in ns, with
    /// wrapping.
    fn lag(&self, time: ClockTime, system_time: ClockTime) -> Option<u64> {
        let mut moved = self.last.lock().unwrap();
        let (last, seen) = *moved.get_or_insert((time, system_time));
        let elapsed = system_time.saturating_sub(seen);
        let has_leapt = time.saturating_sub(last) > elapsed + LEAP;
        if time != last && !has_leapt {
            *moved = Some((time, system_time));
        }
        let has_failed = has_leapt || (time == last && elapsed > STANDSTILL);
        has_failed.then(|| seen.nseconds().wrapping_sub(last.nseconds()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_system_stands_in_for_a_clock_that_stands_still_or_has_leapt() {
        let ms = ClockTime::from_mseconds;
        let watch = ClockWatch::default();
        let lag_ms = |time, system| watch.lag(ms(time), ms(system)).map(|lag| lag / 1_000_000);
        assert_eq!(
            [lag_ms(0, 5000), lag_ms(10, 5010), lag_ms(10, 5200)],
            [None; 3]
        );
        assert_eq!([lag_ms(10, 5300), lag_ms(20, 5400)], [Some(5000), None]);
        assert_eq!(
            [lag_ms(1 << 40, 5410), lag_ms(1 << 40, 900_000)],
            [Some(5380); 2]
        );
    }
}
