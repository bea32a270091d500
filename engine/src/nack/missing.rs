// SPDX-License-Identifier: MPL-2.0

//! One missing packet, from its first NACK until it is given up.

use super::overdue::Expected;
use crate::buffer::Seq;
use crate::time::Time;

/// To measure the RTT, a packet this far past its deadline is still requested. Otherwise a low
/// delay or a bad estimate would rule out every NACK, for good.
const PROBE_LATENESS: Time = Time::ms(80);
/// A retransmission that is too late to play still measures the RTT, if it comes within this time.
const RTX_TIMEOUT: Time = Time::ms(2000);

/// A NACK that is due.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DueNack {
    pub sequence: u16,
    pub retry: u32,
    pub waited: Time,
    pub remaining: Time,
    pub rtt: Time,
}

/// What holds for all packets at one moment.
pub struct NackConditions {
    pub rtt: Time,
    /// The RTT has been set or measured, if only once.
    pub is_known: bool,
    /// The RTT has been set, or measured often enough to go by.
    pub is_reliable: bool,
    /// The RTT should be measured, even with a NACK that is too late.
    pub wants_probe: bool,
    /// No retransmission comes sooner after its NACK.
    pub quickest_rtx: Time,
    pub retry_after: Time,
    pub max_tries: u32,
    /// Whether a NACK may be sent that could prove needless.
    pub has_spare_nacks: bool,
    /// A packet's deadline is its media time plus this: at the present delay, and at the greatest.
    pub deadline_offset: Time,
    pub max_deadline_offset: Time,
}

pub enum NackAction {
    Wait,
    DueNack(DueNack),
    /// No NACK was sent. The retransmission would have come at this time.
    Skipped(Time),
    /// No retransmission has come.
    GiveUp,
    /// The packet was only overdue, and is not worth a NACK.
    Forget,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Requesting,
    /// Too late for a NACK. That is reported when the retransmission would have come.
    Skipping,
    AwaitingRtx,
}

pub struct MissingPacket {
    pub seq: Seq,
    sequence: u16,
    pub start: Time,
    /// When the packet would have come on the fastest path.
    pub expected: Time,
    /// A later packet has come. Until then this one is only overdue.
    pub is_confirmed: bool,
    detected: Time,
    pub tries: u32,
    pub first_nack: Time,
    earliest_rtx: Time,
    phase: Phase,
    due: Time,
}

impl MissingPacket {
    /// A packet that a later one has shown to be missing. It is to be requested at `due`.
    pub fn new(seq: Seq, sequence: u16, start: Time, expected: Time, now: Time, due: Time) -> Self {
        Self {
            seq,
            sequence,
            start,
            expected,
            is_confirmed: true,
            detected: now,
            tries: 0,
            first_nack: now,
            earliest_rtx: now,
            phase: Phase::Requesting,
            due,
        }
    }

    pub fn overdue(packet: Expected, now: Time) -> Self {
        Self {
            is_confirmed: false,
            ..Self::new(
                packet.seq,
                packet.sequence,
                packet.start,
                packet.arrival,
                now,
                now,
            )
        }
    }

    /// A later packet has come, and puts this one at `start`.
    pub fn confirm(&mut self, start: Time, now: Time) {
        self.is_confirmed = true;
        self.start = start;
        self.detected = now;
    }

    /// Whether what comes at `now` may be a retransmission, rather than the original.
    pub fn may_be_rtx(&self, now: Time) -> bool {
        self.is_confirmed && self.tries > 0 && now >= self.earliest_rtx
    }

    /// When the next step is due.
    pub fn due(&self) -> Time {
        if self.is_on_hold() {
            self.due.max(self.detected + RTX_TIMEOUT)
        } else {
            self.due
        }
    }

    pub fn step(&mut self, now: Time, conditions: &NackConditions) -> NackAction {
        let remaining = self.start + conditions.deadline_offset - now;
        if !self.is_confirmed && self.is_not_worth_it(remaining, conditions) {
            return NackAction::Forget;
        }
        let is_probe = conditions.wants_probe
            && self.tries == 0
            && remaining > -PROBE_LATENESS
            && self.start + conditions.max_deadline_offset > now;
        let (step, phase, wait) = match self.phase {
            Phase::Requesting if self.tries >= conditions.max_tries => {
                (NackAction::Wait, Phase::AwaitingRtx, RTX_TIMEOUT)
            }
            Phase::Requesting if remaining >= conditions.rtt || is_probe => (
                self.request(now, remaining, conditions),
                Phase::Requesting,
                conditions.retry_after,
            ),
            Phase::Requesting if conditions.is_known => {
                (NackAction::Wait, Phase::Skipping, conditions.rtt)
            }
            Phase::Requesting => (NackAction::Wait, Phase::AwaitingRtx, RTX_TIMEOUT),
            Phase::Skipping => (
                NackAction::Skipped(self.due),
                Phase::AwaitingRtx,
                RTX_TIMEOUT,
            ),
            Phase::AwaitingRtx => return NackAction::GiveUp,
        };
        self.phase = phase;
        self.due = now + wait;
        step
    }

    /// An overdue packet gets one step. Until a later packet comes, the link may be down, and a
    /// second try would be lost too.
    fn is_on_hold(&self) -> bool {
        !self.is_confirmed && (self.tries > 0 || self.phase != Phase::Requesting)
    }

    /// Whether to forget a packet that is only overdue. It cannot measure the RTT, since its
    /// original may yet come, and its NACK must fit into the budget for needless ones.
    fn is_not_worth_it(&self, remaining: Time, conditions: &NackConditions) -> bool {
        if self.is_on_hold() || !conditions.is_reliable {
            return true;
        }
        if remaining >= conditions.rtt {
            !conditions.has_spare_nacks
        } else {
            // The packet can be a probe once it is confirmed.
            conditions.wants_probe
        }
    }

    fn request(&mut self, now: Time, remaining: Time, conditions: &NackConditions) -> NackAction {
        if self.tries == 0 {
            self.first_nack = now;
            self.earliest_rtx = now + conditions.quickest_rtx;
        }
        self.tries += 1;
        NackAction::DueNack(DueNack {
            sequence: self.sequence,
            retry: self.tries - 1,
            waited: now - self.detected,
            remaining: remaining.max(conditions.rtt),
            rtt: conditions.rtt,
        })
    }
}
