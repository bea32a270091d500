// SPDX-License-Identifier: MPL-2.0

//! Times that the caller has chosen for the audio.

use std::time::Duration;

use crate::RtpPosition;
use crate::time::Time;

/// When a stream is to play: see [`Engine::set_schedule`](crate::Engine::set_schedule).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Schedule {
    /// An RTP timestamp, within an hour or so of the packets'. If theirs leap, the delay stays.
    pub timestamp: u32,
    /// When its sample is to play, on the caller's clock.
    pub time: Duration,
}

impl Schedule {
    /// How long after `time` the sample at `position` is to play.
    pub(crate) fn time_until(&self, position: RtpPosition) -> Time {
        let ticks = position
            .timestamp
            .wrapping_sub(self.timestamp)
            .cast_signed();
        Time::of_ticks(ticks.into(), position.clock_rate)
    }
}
