// SPDX-License-Identifier: MPL-2.0

//! Measures relative delay: each packet's transit time less the base transit time, which is the
//! fastest of the history window. Transit is timed from the end of a packet's audio, when it can be
//! sent.
//!
//! A sudden rise in transit time is a delay spike if the backlog follows. Otherwise it is lasting:
//! a slower route, or a sender that stopped without advancing its timestamp. Until we know which,
//! we play as if it were lasting, and withhold its packets from the delay policy.

use std::collections::VecDeque;

use super::PacketArrival;
use super::drift::Drift;
use super::ptime::PtimeAllowance;
use crate::Settings;
use crate::time::Time;

/// The least rise from one packet to the next that may be lasting.
const JUMP: Time = Time::ms(40);
/// Transit times this near to the old base have returned to it.
const RETURNED: Time = Time::ms(20);
/// A rise that has not fallen for this long is lasting.
const SETTLE: Time = Time::ms(400);
/// The most packets that are withheld: a second of the shortest, which last 125 µs.
const MAX_WITHHELD: usize = 8192;
/// DTX ages the window by at most this, so that the window always holds several packets.
const MAX_AGEING: Time = Time::ms(200);

struct Jump {
    /// The fastest transit since the rise.
    base_transit: Time,
    /// The last fall of `base_transit` that was too large to be jitter.
    fell_to: Time,
    fell_at: Time,
    has_fallen: bool,
}

#[derive(Default)]
pub struct Transit {
    /// A sliding minimum: the age and the transit time, less `skew`, of each candidate.
    window: VecDeque<(Time, Time)>,
    /// The transit time of the window's first candidate, which each frame reads several times.
    minimum: Time,
    age: Time,
    /// What the sender's clock has added to transit times so far.
    skew: Time,
    drift: Drift,
    ptime: PtimeAllowance,
    /// The newest packet in order.
    previous: Option<PacketArrival>,
    jump: Option<Jump>,
    withheld: Vec<PacketArrival>,
    /// Interarrival jitter as RFC 3550 defines it, in seconds.
    jitter: f64,
    last_transit: Option<Time>,
}

impl Transit {
    /// The time from capture to arrival at which the playout delay is zero.
    pub fn base_transit(&self) -> Time {
        let transit = self
            .jump
            .as_ref()
            .map_or(self.fastest(), |jump| jump.base_transit + self.skew);
        transit + self.ptime.allowance()
    }

    /// The base transit time for reported delays: the one before a rise, once that looks like a
    /// delay spike.
    pub fn reported_base_transit(&self) -> Time {
        match &self.jump {
            Some(jump) if jump.has_fallen => self.fastest() + self.ptime.allowance(),
            _ => self.base_transit(),
        }
    }

    /// The least transit time in the window, which keeps what came before an unsettled rise.
    pub fn fastest(&self) -> Time {
        self.minimum + self.skew
    }

    pub fn is_empty(&self) -> bool {
        self.window.is_empty()
    }

    pub fn drift(&self) -> f64 {
        self.drift.rate()
    }

    pub fn jitter(&self) -> f64 {
        self.jitter
    }

    pub fn forget_withheld(&mut self) {
        self.withheld.clear();
    }

    pub fn forget_base_transit(&mut self) {
        self.window.clear();
        self.update_minimum();
        self.withheld.clear();
        self.previous = None;
        self.jump = None;
    }

    /// Takes a packet whose `delay` is yet to be found, and passes to `report` each packet whose
    /// relative delay is now known. A rise within `covered`, the target delay, is only jitter.
    pub fn observe(
        &mut self,
        packet: PacketArrival,
        settings: &Settings,
        covered: Time,
        report: impl FnMut(PacketArrival),
    ) {
        if let Some(last) = self.last_transit.replace(packet.transit) {
            self.jitter += ((packet.transit - last).abs().seconds() - self.jitter) / 16.0;
        }
        if !packet.is_reordered {
            self.ptime.observe(packet.ptime, packet.at);
            self.advance(packet, covered);
        }
        let transit = packet.transit - self.skew;
        while self
            .window
            .back()
            .is_some_and(|&(_, slower)| slower >= transit)
        {
            self.window.pop_back();
        }
        if self.window.back().is_none_or(|&(age, _)| age < self.age) {
            self.window.push_back((self.age, transit));
        }
        self.update_minimum();

        let packet = PacketArrival { transit, ..packet };
        if !self.is_settled(packet.at, transit) {
            return self.withheld.push(packet);
        }
        // Report first, so that a spike's packets are measured against the base before it.
        self.release(packet, report);
        let history = Time::from(settings.history_window);
        while self.window.len() > 1 && self.age - self.window[0].0 > history {
            self.window.pop_front();
            self.update_minimum();
        }
    }

    fn update_minimum(&mut self) {
        self.minimum = self
            .window
            .front()
            .map_or(Time::ZERO, |&(_, transit)| transit);
    }

    fn advance(&mut self, packet: PacketArrival, covered: Time) {
        self.drift.observe(packet.at, packet.transit);
        let Some(previous) = self.previous.replace(packet) else {
            return;
        };
        self.skew += (packet.at - previous.at).scaled(self.drift.rate());
        self.age +=
            (packet.start - previous.start).clamp(packet.ptime.min(Time::ms(1)), MAX_AGEING);
        let is_jump = packet.transit - previous.transit >= JUMP
            && packet.transit - self.fastest() > covered + RETURNED;
        if is_jump && self.jump.is_none() {
            let base_transit = packet.transit - self.skew;
            self.jump = Some(Jump {
                base_transit,
                fell_to: base_transit,
                fell_at: packet.at,
                has_fallen: false,
            });
        }
    }

    /// Follows any jump, and returns whether there is none left to explain.
    fn is_settled(&mut self, now: Time, transit: Time) -> bool {
        let old_base = self.minimum;
        let Some(jump) = &mut self.jump else {
            return true;
        };
        jump.base_transit = jump.base_transit.min(transit);
        if jump.base_transit < jump.fell_to - RETURNED / 2 {
            jump.fell_to = jump.base_transit;
            jump.fell_at = now;
            jump.has_fallen = true;
        }
        if jump.base_transit > old_base + RETURNED {
            if now - jump.fell_at < SETTLE && self.withheld.len() + 1 < MAX_WITHHELD {
                return false;
            }
            let base_transit = jump.base_transit;
            self.window.retain(|&(_, transit)| transit >= base_transit);
            self.update_minimum();
        }
        self.jump = None;
        true
    }

    /// Reports the packets that have been withheld, and then `newest`.
    fn release(&mut self, newest: PacketArrival, mut report: impl FnMut(PacketArrival)) {
        let with_delay = |packet: &PacketArrival| PacketArrival {
            delay: (packet.transit - self.minimum).max(Time::ZERO),
            ..*packet
        };
        for packet in &self.withheld {
            report(with_delay(packet));
        }
        report(with_delay(&newest));
        self.withheld.clear();
    }
}
