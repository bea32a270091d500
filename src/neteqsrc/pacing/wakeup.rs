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
/// The weight of each packet in the share of timers that have fired in vain.
const WEIGHT: f32 = 0.125;
/// From this share on, the timer costs more than it saves, and is not used for `BACK_OFF`.
const MAX_MISSED: f32 = 0.3;
const BACK_OFF: ClockTime = ClockTime::SECOND;

#[derive(Debug, Default)]
pub struct Wakeup {
    /// The frame whose packet the timer is set for.
    expected: Option<ClockTime>,
    missed_share: f32,
    timer_from: ClockTime,
    /// When a packet last woke the task.
    last_signal: ClockTime,
    /// When a packet last asked whether to wake the task.
    last_look: Option<ClockTime>,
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
        // The base time may have wrapped, and only its place on the grid matters.
        let phase = ClockTime::from_nseconds(
            base_time
                .nseconds()
                .cast_signed()
                .rem_euclid(GRID.nseconds().cast_signed())
                .cast_unsigned(),
        );
        let due = phase + next_frame.saturating_sub(delay) + PUNCTUAL;
        let time =
            ClockTime::from_nseconds(due.nseconds().next_multiple_of(GRID.nseconds())) - phase;

        if let Some(expected) = self
            .expected
            .filter(|&expected| expected != next_frame || time <= now)
        {
            let has_missed = f32::from(expected == next_frame);
            self.missed_share += WEIGHT * (has_missed - self.missed_share);
            if expected == next_frame && self.missed_share > MAX_MISSED {
                self.timer_from = now + BACK_OFF;
            }
        }
        self.expected = (time > now && now >= self.timer_from).then_some(next_frame);
        self.expected.map(|_| time)
    }

    pub fn note_signal(&mut self, now: ClockTime) {
        self.last_signal = now;
    }

    /// Whether a packet that makes audio ready should wake the task, whose timer is set for
    /// `timer`. A buffer of several frames is worth a wake-up only once in its `buffer_span`.
    pub fn is_worth_it(
        &mut self,
        timer: ClockTime,
        now: ClockTime,
        buffer_span: ClockTime,
    ) -> bool {
        let is_timer_near = self.expected.is_some() && timer <= now + GRID + PUNCTUAL * 2;
        let can_wait = is_timer_near || now.absdiff(self.last_signal) < buffer_span;
        // A sink's clock may stand still until it gets audio, and then no timer fires.
        let stands_still = self.last_look.replace(now) == Some(now);
        !can_wait || stands_still
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For how many of 100 packets a timer is set, if every `nth` is not there when it fires.
    fn timers(nth: u64) -> usize {
        let ms = ClockTime::from_mseconds;
        let mut wakeup = Wakeup::default();
        let has_timer = |&number: &u64| {
            let mut look = |now| wakeup.expect_packet(ms(20 * number + 10), ms(10), now, ms(2));
            let timer = look(ms(20 * number - 15));
            if let Some(timer) = timer {
                assert_eq!(timer, ms(20 * number + 3));
                assert!(number % nth != 0 || look(timer).is_none());
            }
            timer.is_some()
        };
        (1..=100).filter(has_timer).count()
    }

    #[test]
    fn the_timer_serves_through_loss_and_not_through_jitter() {
        assert_eq!(timers(10), 100);
        assert!(timers(2) < 20);
    }
}
