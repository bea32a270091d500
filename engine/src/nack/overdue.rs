// SPDX-License-Identifier: MPL-2.0

//! Notices that the next packet is overdue, before a later one shows the gap.
//!
//! This gains one ptime on a single loss, and the whole length of a burst.

use crate::buffer::Seq;
use crate::time::Time;

/// After this many overdue packets in a row, the sender has more likely stopped, or there is a
/// delay spike.
const LONGEST_RUN: i64 = 12;
/// The share that each real loss takes off the wait.
const EASING: f64 = 0.03;
const MARGIN: Time = Time::ms(1);

/// The packet after the newest one.
#[derive(Debug, Clone, Copy)]
pub struct Expected {
    pub seq: Seq,
    pub sequence: u16,
    pub start: Time,
    pub ptime: Time,
    /// When the packet would come on the fastest path.
    pub arrival: Time,
}

impl Expected {
    fn later_by(self, packets: i64) -> Self {
        Self {
            seq: Seq(self.seq.0 + packets),
            sequence: self.sequence.wrapping_add(packets as u16),
            start: self.start + self.ptime * packets,
            arrival: self.arrival + self.ptime * packets,
            ..self
        }
    }
}

#[derive(Default)]
pub struct Overdue {
    expected: Option<Expected>,
    /// How many packets from `expected` on have been reported.
    reported: i64,
    /// The relative delay from which a packet is more likely lost than late.
    wait: Time,
}

impl Overdue {
    /// `next` is `None` while the sender is in DTX.
    pub fn expect(&mut self, next: Option<Expected>) {
        let passed = self
            .expected
            .zip(next)
            .map(|(old, new)| new.seq.0 - old.seq.0);
        self.reported = passed.map_or(0, |passed| (self.reported - passed).max(0));
        self.expected = next;
    }

    /// An original has come in order, with this relative delay.
    pub fn note_delay(&mut self, delay: Time) {
        if delay > self.wait {
            self.wait += ((delay - self.wait) / 2).min(self.wait / 4) + MARGIN;
        }
    }

    pub fn note_loss(&mut self) {
        self.wait -= self.wait.scaled(EASING);
    }

    /// When the next packet becomes overdue.
    #[inline]
    pub fn due(&self) -> Option<Time> {
        if self.reported >= LONGEST_RUN {
            return None;
        }
        let expected = self.expected?;
        Some(expected.later_by(self.reported).arrival + self.wait + MARGIN)
    }

    pub fn take(&mut self, now: Time) -> Option<Expected> {
        if self.due()? > now {
            return None;
        }
        self.reported += 1;
        Some(self.expected?.later_by(self.reported - 1))
    }
}
