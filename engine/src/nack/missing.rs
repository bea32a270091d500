// SPDX-License-Identifier: MPL-2.0

//! One missing packet, from its first request until it is given up.

use super::overdue::Expected;
use crate::buffer::Seq;
use crate::time::Time;

/// To measure the round trip, a packet this far overdue is still requested. Otherwise a low delay or
/// a bad estimate would rule out every request, for good.
const PROBE_LATENESS: Time = Time::ms(80);
/// An answer that is too late to play still measures the round trip, if it comes in this time.
const ANSWER_TIMEOUT: Time = Time::ms(2000);

/// A request that is due.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Request {
    pub sequence: u16,
    pub retry: u32,
    pub waited: Time,
    pub remaining: Time,
    pub round_trip: Time,
}

/// What holds for all packets at one moment.
pub struct Terms {
    pub round_trip: Time,
    /// The round trip has been set or measured, if only once.
    pub is_known: bool,
    /// It has been set, or measured often enough to go by.
    pub is_reliable: bool,
    /// It should be measured, even with a request that is too late.
    pub wants_probe: bool,
    /// No answer comes sooner after its request.
    pub quickest_answer: Time,
    pub retry_after: Time,
    pub max_tries: u32,
    /// Whether a request may be made that could prove needless.
    pub has_spare_requests: bool,
    /// A packet's deadline is its media time plus this, and plus that at the greatest delay.
    pub deadline_offset: Time,
    pub max_deadline_offset: Time,
}

pub enum Step {
    Wait,
    Request(Request),
    /// The answer to a request that was not made would have come at this time.
    Skipped(Time),
    /// No answer has come.
    GiveUp,
    /// It was only overdue, and is not worth a request.
    Forget,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Requesting,
    /// Too late to request. It is reported as skipped when the answer would have come.
    Skipping,
    AwaitingAnswer,
}

pub struct MissingPacket {
    pub seq: Seq,
    sequence: u16,
    pub start: Time,
    /// When it would have come on the fastest path.
    pub expected: Time,
    /// A later packet has come. Until then it is only overdue.
    pub is_confirmed: bool,
    detected: Time,
    pub tries: u32,
    pub first_request: Time,
    earliest_answer: Time,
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
            first_request: now,
            earliest_answer: now,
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
        (self.is_confirmed, self.start, self.detected) = (true, start, now);
    }

    /// Whether what comes at `now` may be an answer, rather than the original.
    pub fn may_be_answered(&self, now: Time) -> bool {
        self.is_confirmed && self.tries > 0 && now >= self.earliest_answer
    }

    /// When its next step is due.
    pub fn due(&self) -> Time {
        match self.is_on_hold() {
            true => self.due.max(self.detected + ANSWER_TIMEOUT),
            false => self.due,
        }
    }

    pub fn step(&mut self, now: Time, terms: &Terms) -> Step {
        let remaining = self.start + terms.deadline_offset - now;
        if !self.is_confirmed && self.is_not_worth_it(remaining, terms) {
            return Step::Forget;
        }
        let is_probe = terms.wants_probe
            && self.tries == 0
            && remaining > -PROBE_LATENESS
            && self.start + terms.max_deadline_offset > now;
        let (step, phase, wait) = match self.phase {
            Phase::Requesting if self.tries >= terms.max_tries => {
                (Step::Wait, Phase::AwaitingAnswer, ANSWER_TIMEOUT)
            }
            Phase::Requesting if remaining >= terms.round_trip || is_probe => (
                self.request(now, remaining, terms),
                Phase::Requesting,
                terms.retry_after,
            ),
            Phase::Requesting if terms.is_known => (Step::Wait, Phase::Skipping, terms.round_trip),
            Phase::Requesting => (Step::Wait, Phase::AwaitingAnswer, ANSWER_TIMEOUT),
            Phase::Skipping => (
                Step::Skipped(self.due),
                Phase::AwaitingAnswer,
                ANSWER_TIMEOUT,
            ),
            Phase::AwaitingAnswer => return Step::GiveUp,
        };
        (self.phase, self.due) = (phase, now + wait);
        step
    }

    /// An overdue packet gets one step. Until a later packet comes, the link may be down, and a
    /// second try would be lost too.
    fn is_on_hold(&self) -> bool {
        !self.is_confirmed && (self.tries > 0 || self.phase != Phase::Requesting)
    }

    /// For a packet that is only overdue. It must not measure the round trip, since its original
    /// may yet come, and a needless request must have been paid for.
    fn is_not_worth_it(&self, remaining: Time, terms: &Terms) -> bool {
        self.is_on_hold()
            || !terms.is_reliable
            || match remaining >= terms.round_trip {
                true => !terms.has_spare_requests,
                // It can be a probe once it is confirmed.
                false => terms.wants_probe,
            }
    }

    fn request(&mut self, now: Time, remaining: Time, terms: &Terms) -> Step {
        if self.tries == 0 {
            (self.first_request, self.earliest_answer) = (now, now + terms.quickest_answer);
        }
        self.tries += 1;
        Step::Request(Request {
            sequence: self.sequence,
            retry: self.tries - 1,
            waited: now - self.detected,
            remaining: remaining.max(terms.round_trip),
            round_trip: terms.round_trip,
        })
    }
}
