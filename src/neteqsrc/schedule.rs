// SPDX-License-Identifier: MPL-2.0

//! When each frame plays, in running time.

use gst::ClockTime;
use gst::prelude::*;

use crate::engine;

pub const FRAME: ClockTime = ClockTime::from_nseconds(engine::FRAME.as_nanos() as u64);

#[derive(Debug)]
pub struct Schedule {
    /// Where the unbroken output began.
    start: ClockTime,
    next_frame: ClockTime,
    /// Timestamps count `samples` from here, as 10 ms is not always a whole number of them.
    origin: ClockTime,
    samples: u64,
    discont: bool,
}

impl Schedule {
    pub fn starting_at(time: ClockTime) -> Self {
        Self {
            start: time,
            next_frame: time,
            origin: time,
            samples: 0,
            discont: true,
        }
    }

    pub fn start(&self) -> ClockTime {
        self.start
    }

    pub fn next_frame(&self) -> ClockTime {
        self.next_frame
    }

    pub fn advance(&mut self) {
        self.next_frame += FRAME;
    }

    /// Counts samples afresh, for a new rate.
    pub fn restart_count(&mut self) {
        self.origin = self.next_frame;
        self.samples = 0;
    }

    /// Stamps `buffer`, which holds the next `samples` of each channel.
    pub fn stamp(&mut self, buffer: &mut gst::BufferRef, samples: u64, rate: u32) {
        let time_of = |samples| {
            let played = ClockTime::SECOND.mul_div_floor(samples, rate.into());
            self.origin.saturating_add(played.unwrap_or(ClockTime::MAX))
        };
        let (start, end) = (time_of(self.samples), time_of(self.samples + samples));
        buffer.set_pts(start);
        buffer.set_duration(end - start);
        if std::mem::take(&mut self.discont) {
            buffer.set_flags(gst::BufferFlags::DISCONT);
        }
        self.samples += samples;
    }
}
