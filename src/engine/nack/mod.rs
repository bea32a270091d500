// SPDX-License-Identifier: MPL-2.0

//! Decides when to ask for a missing packet.

mod round_trip;

use std::collections::VecDeque;
use std::time::Duration;

use self::round_trip::RoundTrip;
use super::buffer::Seq;
use super::time::Time;

pub const MAX_LISTED: usize = 1000;
const MAX_AGE: i64 = 10_000;
/// The round trip assumed until one is set or measured.
const ASSUMED_ROUND_TRIP: Time = Time::ms(50);
/// Until the round trip is known, a packet this far overdue is still requested. Otherwise a low
/// delay would rule out every request, and the round trip would never be measured.
const PROBE_LATENESS: Time = Time::ms(80);
/// Even a nearby sender needs time to notice a request.
const SHORTEST_RETRY: Time = Time::ms(10);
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

/// A request that was not made, as its answer would have come too late.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SkippedRequest {
    pub seq: Seq,
    pub start: Time,
    pub answer_at: Time,
    /// How likely the answer was.
    pub chance: f32,
}

#[derive(Debug, Clone, Copy)]
pub struct RequestLimits {
    /// Zero to use the measured one.
    pub round_trip: Time,
    pub max_tries: u32,
    /// A packet's deadline is its media time plus this.
    pub deadline_offset: Time,
    /// The same at the greatest delay allowed.
    pub max_deadline_offset: Time,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Requesting,
    /// Too late to request. It is reported as skipped when the answer would have come.
    Skipping,
    AwaitingAnswer,
}

struct MissingPacket {
    seq: Seq,
    sequence: u16,
    start: Time,
    detected: Time,
    tries: u32,
    first_request: Time,
    phase: Phase,
    due: Time,
}

pub struct NackTracker {
    /// In order of sequence.
    missing: VecDeque<MissingPacket>,
    next_due: Option<Time>,
    ready: VecDeque<Request>,
    round_trip: RoundTrip,
    /// Retransmissions are flagged, so an unflagged packet is only reordered.
    answers_are_flagged: bool,
    answer_rate: f32,
}

impl Default for NackTracker {
    fn default() -> Self {
        Self {
            missing: VecDeque::new(),
            next_due: None,
            ready: VecDeque::new(),
            round_trip: RoundTrip::default(),
            answers_are_flagged: false,
            answer_rate: 1.0,
        }
    }
}

impl NackTracker {
    /// The round trip in use: `set` unless that is zero, else as measured, else 0.
    pub fn round_trip_seconds(&self, set: Duration) -> f64 {
        match self.round_trip.estimate() {
            Some(measured) if set.is_zero() => measured.seconds(),
            _ => set.as_secs_f64(),
        }
    }

    pub fn clear(&mut self) {
        self.missing.clear();
        self.ready.clear();
    }

    /// Lists a packet that is newer than all those listed.
    pub fn add(&mut self, seq: Seq, sequence: u16, start: Time, now: Time) {
        if self.missing.len() == MAX_LISTED {
            self.missing.pop_front();
        }
        let (tries, phase) = (0, Phase::Requesting);
        self.missing.push_back(MissingPacket {
            seq,
            sequence,
            start,
            detected: now,
            tries,
            first_request: now,
            phase,
            due: now,
        });
        self.next_due = Some(self.next_due.map_or(now, |due| due.min(now)));
    }

    /// Forgets what is too far behind `newest` for a sender to have kept.
    pub fn advance(&mut self, newest: Seq) {
        while self
            .missing
            .front()
            .is_some_and(|oldest| newest.0 - oldest.seq.0 > MAX_AGE)
        {
            self.missing.pop_front();
        }
    }

    /// An exact copy of the packet has come.
    pub fn cancel(&mut self, seq: Seq) {
        self.take(seq);
    }

    /// The packet has come. Returns whether it is taken for a retransmission.
    pub fn arrived(&mut self, seq: Seq, now: Time, is_flagged: bool) -> bool {
        self.answers_are_flagged |= is_flagged;
        let asked = self.take(seq).filter(|packet| packet.tries > 0);
        let Some(packet) = asked.filter(|_| is_flagged || !self.answers_are_flagged) else {
            return is_flagged;
        };
        self.answer_rate += (1.0 - self.answer_rate) / 8.0;
        let sample = (now - packet.first_request).max(Time::ms(1));
        self.round_trip.add(sample, packet.tries > 1, now);
        true
    }

    pub fn is_due(&self, now: Time) -> bool {
        !self.ready.is_empty() || self.next_due.is_some_and(|due| due <= now)
    }

    pub fn poll(
        &mut self,
        now: Time,
        limits: RequestLimits,
        on_skipped: impl FnMut(SkippedRequest),
    ) -> Option<Request> {
        if self.ready.is_empty() && self.is_due(now) {
            self.collect_due(now, limits, on_skipped);
        }
        self.ready.pop_front()
    }

    fn collect_due(
        &mut self,
        now: Time,
        limits: RequestLimits,
        mut on_skipped: impl FnMut(SkippedRequest),
    ) {
        self.round_trip.expire(now);
        let is_set = limits.round_trip > Time::ZERO;
        let known = if is_set {
            Some(limits.round_trip)
        } else {
            self.round_trip.estimate()
        };
        let round_trip = known.unwrap_or(ASSUMED_ROUND_TRIP);
        // An answer that takes a little longer than usual should not be asked for again.
        let retry_after = if is_set {
            round_trip
        } else {
            (round_trip * 5 / 4).max(SHORTEST_RETRY)
        };
        let is_unknown = !is_set && !self.round_trip.is_reliable();
        self.missing.retain_mut(|packet| {
            if packet.due > now {
                return true;
            }
            let remaining = packet.start + limits.deadline_offset - now;
            let is_probe = is_unknown
                && packet.tries == 0
                && remaining > -PROBE_LATENESS
                && packet.start + limits.max_deadline_offset > now;
            let (phase, wait) = match packet.phase {
                Phase::Requesting if packet.tries >= limits.max_tries => {
                    (Phase::AwaitingAnswer, ANSWER_TIMEOUT)
                }
                Phase::Requesting if remaining >= round_trip || is_probe => {
                    self.ready.push_back(Request {
                        sequence: packet.sequence,
                        retry: packet.tries,
                        waited: now - packet.detected,
                        remaining: remaining.max(round_trip),
                        round_trip,
                    });
                    if packet.tries == 0 {
                        packet.first_request = now;
                    }
                    packet.tries += 1;
                    (Phase::Requesting, retry_after)
                }
                Phase::Requesting if known.is_some() => (Phase::Skipping, round_trip),
                Phase::Requesting => (Phase::AwaitingAnswer, ANSWER_TIMEOUT),
                Phase::Skipping => {
                    let (seq, start, answer_at) = (packet.seq, packet.start, packet.due);
                    on_skipped(SkippedRequest {
                        seq,
                        start,
                        answer_at,
                        chance: self.answer_rate,
                    });
                    // Recovers slowly, so that a sender that did not answer is tried again.
                    self.answer_rate += (1.0 - self.answer_rate) / 512.0;
                    (Phase::AwaitingAnswer, ANSWER_TIMEOUT)
                }
                Phase::AwaitingAnswer => {
                    if packet.tries > 0 {
                        self.answer_rate -= self.answer_rate / 8.0;
                    }
                    return false;
                }
            };
            (packet.phase, packet.due) = (phase, now + wait);
            true
        });
        self.next_due = self.missing.iter().map(|packet| packet.due).min();
    }

    fn take(&mut self, seq: Seq) -> Option<MissingPacket> {
        let index = self
            .missing
            .binary_search_by_key(&seq, |packet| packet.seq)
            .ok()?;
        self.missing.remove(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn requested(nacks: &mut NackTracker) -> Vec<u16> {
        let deadline_offset = Time::ms(1000);
        let limits = RequestLimits {
            round_trip: Time::ms(40),
            max_tries: 10,
            deadline_offset,
            max_deadline_offset: deadline_offset,
        };
        let requests = std::iter::from_fn(|| nacks.poll(Time::ZERO, limits, |_| {}));
        requests.map(|request| request.sequence).collect()
    }

    #[test]
    fn lists_only_the_newest_thousand() {
        let mut nacks = NackTracker::default();
        (0..1500).for_each(|n| nacks.add(Seq(n.into()), n, Time::ZERO, Time::ZERO));
        assert_eq!(requested(&mut nacks), (500..1500).collect::<Vec<_>>());
    }

    #[test]
    fn forgets_what_is_over_ten_thousand_numbers_old() {
        let mut nacks = NackTracker::default();
        (0..3).for_each(|n| nacks.add(Seq(n.into()), n, Time::ZERO, Time::ZERO));
        nacks.advance(Seq(10_001));
        assert_eq!(requested(&mut nacks), [1, 2]);
    }
}
