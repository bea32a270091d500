// SPDX-License-Identifier: MPL-2.0

//! Holds the caller's arrival times against its calls for audio.
//!
//! A packet is of no use to a frame that was made before the packet was inserted, whatever its stamp
//! says. So it counts as having arrived after that frame, and the target delay covers the hand-over.

use std::cell::Cell;

use crate::Warning;
use crate::reporter::Reporter;
use crate::time::Time;

/// How long after a frame a packet that has missed it is taken to arrive.
const JUST_AFTER: Time = Time::ms(1);
/// Times that are further apart than this, for all packets during so many frames, come from two
/// clocks.
const MOST_OFFSET: Time = Time::ms(500);
const FRAMES_FOR_WARNING: u32 = 50;

#[derive(Clone, Copy)]
struct MadeFrame {
    time: Time,
    /// The `now` of the call that made the frame.
    called: Time,
}

#[derive(Default)]
pub struct ArrivalCheck {
    /// The frame that the caller has been told it may make ahead of its time.
    ready_frame: Cell<Option<Time>>,
    /// The latest frame, unless it was made ahead. Such a frame has missed no packet.
    latest: Option<MadeFrame>,
    /// The frames made since a packet's time last fitted the calls.
    frames_since_fit: Option<u32>,
}

impl ArrivalCheck {
    pub fn note_ready(&self, time: Time) {
        self.ready_frame.set(Some(time));
    }

    #[inline]
    pub fn note_frame(&mut self, time: Time, called: Time) {
        let is_ahead = self.ready_frame.take() == Some(time);
        self.latest = (!is_ahead).then_some(MadeFrame { time, called });
        if let Some(frames) = &mut self.frames_since_fit {
            *frames = frames.saturating_add(1);
        }
    }

    /// The time from which a packet with this `stamp` could have been played.
    #[inline]
    pub fn arrival(&mut self, stamp: Time, reporter: &mut Reporter) -> Time {
        let Some(frame) = self.latest else {
            return stamp;
        };
        if (stamp - frame.called).abs() <= MOST_OFFSET {
            self.frames_since_fit = None;
        } else if *self.frames_since_fit.get_or_insert(0) >= FRAMES_FOR_WARNING {
            reporter.warn_once(Warning::TwoClocks);
        }
        if stamp < frame.time {
            frame.time + JUST_AFTER
        } else {
            stamp
        }
    }
}
