// SPDX-License-Identifier: MPL-2.0

//! Feeds a policy a made-up call, for tests.

use super::*;

/// Shows a policy a call of 20 ms packets.
pub struct TestCall<P> {
    pub policy: P,
    pub settings: Settings,
    sent: i64,
}

impl<P: Policy> TestCall<P> {
    pub fn new(policy: P) -> Self {
        Self {
            policy,
            settings: Settings::default(),
            sent: 0,
        }
    }

    pub fn send(&mut self, delay_ms: i64, is_reordered: bool) {
        let start = Time::ms(20 * self.sent);
        let delay = Time::ms(delay_ms);
        let arrival = PacketArrival {
            at: start + delay,
            start,
            ptime: Time::ms(20),
            delay,
            transit: delay,
            is_reordered,
        };
        self.policy.packet(&arrival, &self.settings);
        self.sent += 1;
    }

    pub fn calm(&mut self, ms: i64) {
        (0..ms / 20).for_each(|_| self.send(0, false));
    }

    /// Makes `count` delay spikes, one in each `period_ms`: the link holds packets for `ms`.
    pub fn spikes(&mut self, count: usize, ms: i64, period_ms: i64) {
        for _ in 0..count {
            (0..ms / 20).for_each(|i| self.send(ms - 20 * i, false));
            self.calm(period_ms - ms);
        }
    }

    pub fn target_ms(&self) -> i64 {
        self.policy.target().as_ms().round() as i64
    }
}
