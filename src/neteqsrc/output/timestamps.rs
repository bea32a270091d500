// SPDX-License-Identifier: MPL-2.0

//! Stamps buffers by their samples, as 10 ms is not always a whole number of them.

use gst::ClockTime;
use gst::prelude::*;

#[derive(Debug, Default)]
pub struct Timestamps {
    /// The time that `samples` count from. The next buffer sets it if it is `None`.
    origin: Option<ClockTime>,
    samples: u64,
    is_continued: bool,
}

impl Timestamps {
    /// Counts samples afresh, for a new rate.
    pub fn restart_count(&mut self) {
        self.origin = None;
        self.samples = 0;
    }

    /// Stamps `buffer`, which begins with the frame for `time` and has `samples` in each channel.
    pub fn stamp(&mut self, buffer: &mut gst::BufferRef, time: ClockTime, samples: u64, rate: u32) {
        let origin = *self.origin.get_or_insert(time);
        let time_of = |samples| {
            let played = ClockTime::SECOND.mul_div_floor(samples, rate.into());
            origin.saturating_add(played.unwrap_or(ClockTime::MAX))
        };
        let start = time_of(self.samples);
        let end = time_of(self.samples + samples);
        buffer.set_pts(start);
        buffer.set_duration(end - start);
        if !std::mem::replace(&mut self.is_continued, true) {
            buffer.set_flags(gst::BufferFlags::DISCONT);
        }
        self.samples += samples;
    }
}
