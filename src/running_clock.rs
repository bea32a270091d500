// SPDX-License-Identifier: MPL-2.0

//! Running time, on a clock of any age.

use gst::ClockTime;
use gst::prelude::*;

/// An element's clock and base time, as they were at one moment.
#[derive(Clone)]
pub struct RunningClock {
    clock: gst::Clock,
    /// It has wrapped if the clock's time was under the running time when it was chosen.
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

    /// It is zero until the base time has come.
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
