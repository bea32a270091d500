// SPDX-License-Identifier: MPL-2.0

//! How the task learns of a packet. Waking a thread costs more than decoding G.711.
//!
//! While packets are punctual, the task sets its timer for just after the next is due, on a grid
//! that all streams share: one interrupt then serves many streams, and the sink pad wakes nobody.
//! Under jitter that timer would often fire for nothing, so the sink pad wakes the task instead.

use gst::ClockTime;

const GRID: ClockTime = ClockTime::from_mseconds(5);
/// How much slower than the fastest a punctual packet may be.
const PUNCTUAL: ClockTime = ClockTime::from_mseconds(1);
/// A timer that fires in vain twice within this time is not used for as long.
const BACK_OFF: ClockTime = ClockTime::SECOND;

#[derive(Debug, Default)]
pub struct Wakeup {
    /// The frame whose packet the timer is set for.
    expected: Option<ClockTime>,
    last_miss: Option<ClockTime>,
    timer_from: ClockTime,
    /// When a packet last woke the task.
    pub last_signal: ClockTime,
}

impl Wakeup {
    /// When to look for the packet of the frame at `next_frame`, which plays `delay` after its
    /// earliest arrival. The grid is in clock time, which is running time plus `base_time`.
    pub fn expect_packet(
        &mut self,
        next_frame: ClockTime,
        delay: ClockTime,
        now: ClockTime,
        base_time: ClockTime,
    ) -> Option<ClockTime> {
        let due = base_time + next_frame.saturating_sub(delay) + PUNCTUAL;
        let on_grid = due.nseconds().next_multiple_of(GRID.nseconds());
        let time = ClockTime::from_nseconds(on_grid) - base_time;

        if self.expected == Some(next_frame)
            && time <= now
            && (self.last_miss.replace(now)).is_some_and(|before| now < before + BACK_OFF)
        {
            self.timer_from = now + BACK_OFF;
        }
        self.expected = (time > now && now >= self.timer_from).then_some(next_frame);
        self.expected.map(|_| time)
    }

    /// Whether a packet that makes audio ready should wake the task, whose timer is set for
    /// `timer`. A buffer of several frames is worth a wake-up only once in its `gathering_time`.
    pub fn is_worth_it(&self, timer: ClockTime, now: ClockTime, gathering_time: ClockTime) -> bool {
        let is_timer_near = self.expected.is_some() && timer <= now + GRID + PUNCTUAL * 2;
        !is_timer_near && now.absdiff(self.last_signal) >= gathering_time
    }
}
