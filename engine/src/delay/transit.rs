// SPDX-License-Identifier: MPL-2.0

//! Relative delay: each packet's transit time against the fastest of the history window.
//! Transit is timed from the end of a packet's audio, which is when it can be sent.
//!
//! A sudden rise in transit time is a stall if the backlog follows. Otherwise it is lasting: a
//! slower route, or a sender that paused without advancing its timestamp. Until we know which, we
//! play as if it were lasting, and withhold its packets from the delay policy.

use std::collections::VecDeque;

use super::Arrival;
use super::drift::Drift;
use super::packet_time::PacketTime;
use crate::Settings;
use crate::time::Time;

/// The least rise from one packet to the next that may be lasting.
const JUMP: Time = Time::ms(40);
/// Transit times this near to the old floor have returned to it.
const RETURNED: Time = Time::ms(20);
/// A rise that has not fallen for this long is lasting.
const SETTLE: Time = Time::ms(400);
/// A second of packets of 125 µs.
const MAX_WITHHELD: usize = 8192;
/// A pause ages the window by at most this, so that the window always holds several packets.
const MAX_AGEING: Time = Time::ms(200);

struct Jump {
    /// The fastest transit since the rise.
    floor: Time,
    /// The last fall of `floor` that was too large to be jitter.
    fell_to: Time,
    fell_at: Time,
    has_fallen: bool,
}

#[derive(Default)]
pub struct Transit {
    /// A sliding minimum: the age and the transit time, less `skew`, of each candidate.
    window: VecDeque<(Time, Time)>,
    age: Time,
    /// What the sender's clock has added to transit times so far.
    skew: Time,
    drift: Drift,
    packet_time: PacketTime,
    /// The newest packet in order.
    previous: Option<Arrival>,
    jump: Option<Jump>,
    withheld: Vec<Arrival>,
    /// Interarrival jitter as RFC 3550 defines it, in seconds.
    jitter: f64,
    last_transit: Option<Time>,
}

impl Transit {
    /// The time from capture to arrival at which the playout delay is zero.
    pub fn floor(&self) -> Time {
        let transit = self
            .jump
            .as_ref()
            .map_or(self.fastest(), |jump| jump.floor + self.skew);
        transit + self.packet_time.allowance()
    }

    /// The floor for reported delays: the one before a rise, once that looks like a stall.
    pub fn reported_floor(&self) -> Time {
        match &self.jump {
            Some(jump) if jump.has_fallen => self.fastest() + self.packet_time.allowance(),
            _ => self.floor(),
        }
    }

    /// The least transit time in the window, which keeps what came before an unsettled rise.
    pub fn fastest(&self) -> Time {
        self.window
            .front()
            .map_or(Time::ZERO, |&(_, transit)| transit)
            + self.skew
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

    pub fn forget_floor(&mut self) {
        self.window.clear();
        self.withheld.clear();
        (self.previous, self.jump) = (None, None);
    }

    /// Takes a packet whose `delay` is yet to be found, and passes to `report` each packet whose
    /// relative delay is now known. A rise within `covered`, the target delay, is only jitter.
    pub fn observe(
        &mut self,
        packet: Arrival,
        settings: &Settings,
        covered: Time,
        report: impl FnMut(Arrival),
    ) {
        if let Some(last) = self.last_transit.replace(packet.transit) {
            self.jitter += ((packet.transit - last).abs().seconds() - self.jitter) / 16.0;
        }
        if !packet.is_reordered {
            self.packet_time.observe(packet.spacing, packet.at);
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
        self.withheld.push(Arrival { transit, ..packet });

        if self.is_settled(packet.at, transit) {
            let history = Time::from(settings.history_window);
            // Report first, so that a stall's packets are measured against the floor before it.
            self.release(report);
            while self.window.len() > 1
                && self
                    .window
                    .front()
                    .is_some_and(|&(age, _)| self.age - age > history)
            {
                self.window.pop_front();
            }
        }
    }

    fn advance(&mut self, packet: Arrival, covered: Time) {
        self.drift.observe(packet.at, packet.transit);
        let Some(previous) = self.previous.replace(packet) else {
            return;
        };
        self.skew += (packet.at - previous.at).scaled(self.drift.rate());
        self.age +=
            (packet.start - previous.start).clamp(packet.spacing.min(Time::ms(1)), MAX_AGEING);
        let is_jump = packet.transit - previous.transit >= JUMP
            && packet.transit - self.fastest() > covered + RETURNED;
        if is_jump && self.jump.is_none() {
            let floor = packet.transit - self.skew;
            self.jump = Some(Jump {
                floor,
                fell_to: floor,
                fell_at: packet.at,
                has_fallen: false,
            });
        }
    }

    /// Follows any jump, and returns whether there is none left to explain.
    fn is_settled(&mut self, now: Time, transit: Time) -> bool {
        let old_floor = self.fastest() - self.skew;
        let Some(jump) = &mut self.jump else {
            return true;
        };
        jump.floor = jump.floor.min(transit);
        if jump.floor < jump.fell_to - RETURNED / 2 {
            (jump.fell_to, jump.fell_at, jump.has_fallen) = (jump.floor, now, true);
        }
        if jump.floor > old_floor + RETURNED {
            if now - jump.fell_at < SETTLE && self.withheld.len() < MAX_WITHHELD {
                return false;
            }
            let floor = jump.floor;
            self.window.retain(|&(_, transit)| transit >= floor);
        }
        self.jump = None;
        true
    }

    fn release(&mut self, mut report: impl FnMut(Arrival)) {
        let floor = self.fastest() - self.skew;
        for packet in self.withheld.drain(..) {
            report(Arrival {
                delay: (packet.transit - floor).max(Time::ZERO),
                ..packet
            });
        }
    }
}
