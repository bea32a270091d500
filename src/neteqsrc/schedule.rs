// SPDX-License-Identifier: MPL-2.0

//! When each frame plays, in running time.

use gst::ClockTime;
use gst::prelude::*;

use crate::engine;

pub const FRAME: ClockTime = ClockTime::from_nseconds(engine::FRAME.as_nanos() as u64);

/// How far output may stray from the clock before it jumps. Short of this it catches up, so that a
/// busy machine puts no hole in a recording.
const MAX_STRAY: ClockTime = ClockTime::from_mseconds(200);
/// An audio sink whose device was slow to start lags the clock, and needs unbroken audio to find
/// that out: each jump would only make it block again. So new output may stray further for a while.
const SETTLING: ClockTime = ClockTime::from_seconds(2);
const MAX_SETTLING_STRAY: ClockTime = ClockTime::from_seconds(3);

#[derive(Debug)]
pub struct Schedule {
    next_frame: ClockTime,
    /// Timestamps count `samples` from here, as 10 ms is not always a whole number of them.
    origin: ClockTime,
    samples: u64,
    discont: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Jump {
    /// Output was held up, or the running time leapt.
    Ahead(ClockTime),
    /// The running time went back.
    Back(ClockTime),
}

impl Schedule {
    pub fn starting_at(time: ClockTime) -> Self {
        Self {
            next_frame: time,
            origin: time,
            samples: 0,
            discont: true,
        }
    }

    pub fn next_frame(&self) -> ClockTime {
        self.next_frame
    }

    /// Moves to `due` if `now` is too far off. Frames may rightly go out up to `latency` after
    /// their time.
    pub fn follow(&mut self, now: ClockTime, due: ClockTime, latency: ClockTime) -> Option<Jump> {
        let stray = if self.next_frame - self.origin < SETTLING {
            MAX_SETTLING_STRAY
        } else {
            MAX_STRAY
        };
        let jump = if now > self.next_frame.saturating_add(latency + stray) {
            Jump::Ahead(due.saturating_sub(self.next_frame))
        } else if self.next_frame > now.saturating_add(MAX_STRAY) {
            Jump::Back(self.next_frame - due)
        } else {
            return None;
        };
        *self = Self::starting_at(due);
        Some(jump)
    }

    /// Counts samples afresh, for a new rate.
    pub fn restart_count(&mut self) {
        self.origin = self.next_frame;
        self.samples = 0;
    }

    /// Stamps `buffer`, which holds the next `frames` in `samples` a channel, and moves past it.
    pub fn stamp(&mut self, buffer: &mut gst::BufferRef, frames: u32, samples: u64, rate: u32) {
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
        self.next_frame += FRAME * u64::from(frames);
    }
}
