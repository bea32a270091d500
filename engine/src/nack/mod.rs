// SPDX-License-Identifier: MPL-2.0

//! Decides when to ask for a missing packet.

mod overdue;
mod reordering;
mod round_trip;

use std::collections::VecDeque;
use std::time::Duration;

pub use overdue::Expected;

use self::overdue::Overdue;
use self::reordering::{Fate, Reordering};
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
    /// When it would have come on the fastest path.
    expected: Time,
    /// A later packet has come. Until then it is only overdue.
    is_confirmed: bool,
    detected: Time,
    tries: u32,
    first_request: Time,
    earliest_answer: Time,
    phase: Phase,
    due: Time,
}

impl MissingPacket {
    fn new(seq: Seq, sequence: u16, start: Time, expected: Time, now: Time, due: Time) -> Self {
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
}

/// Whether the caller flags retransmissions.
#[derive(Clone, Copy, PartialEq)]
enum Answers {
    Unknown,
    Flagged,
    Unflagged,
}

pub struct NackTracker {
    /// In order of sequence.
    missing: VecDeque<MissingPacket>,
    next_due: Option<Time>,
    ready: VecDeque<Request>,
    round_trip: RoundTrip,
    reordering: Reordering,
    overdue: Overdue,
    answers: Answers,
    answer_rate: f32,
}

impl Default for NackTracker {
    fn default() -> Self {
        Self {
            missing: VecDeque::new(),
            next_due: None,
            ready: VecDeque::new(),
            round_trip: RoundTrip::default(),
            reordering: Reordering::default(),
            overdue: Overdue::default(),
            answers: Answers::Unknown,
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
        self.overdue.expect(None);
    }

    /// A later packet has shown that this one is missing. It was expected at `start` plus `floor`.
    pub fn add(&mut self, seq: Seq, sequence: u16, start: Time, floor: Time, now: Time) {
        match self.index_of(seq) {
            Some(index) => {
                let packet = &mut self.missing[index];
                (packet.is_confirmed, packet.start, packet.detected) = (true, start, now);
            }
            None => self.list(MissingPacket::new(
                seq,
                sequence,
                start,
                start + floor,
                now,
                now.max(start + floor + self.reordering.wait()),
            )),
        }
    }

    /// Says which packet should come next, or that the sender pauses. `delay` is the relative
    /// delay of the newest, if that was an original.
    pub fn expect(&mut self, next: Option<Expected>, delay: Option<Time>) {
        self.overdue.expect(next);
        if let Some(delay) = delay {
            self.overdue.note_delay(delay);
        }
    }

    /// A packet has come twice, so one request was needless, and was taken for a loss.
    pub fn note_duplicate(&mut self) {
        if self.answers == Answers::Flagged {
            self.reordering.add(Fate::OnlyLate);
        }
    }

    fn list(&mut self, packet: MissingPacket) {
        if self.missing.len() == MAX_LISTED {
            self.missing.pop_front();
        }
        self.next_due = Some(self.next_due.map_or(packet.due, |due| due.min(packet.due)));
        let index = self.missing.partition_point(|other| other.seq < packet.seq);
        self.missing.insert(index, packet);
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
        if is_flagged {
            self.answers = Answers::Flagged;
        }
        let Some(packet) = self.take(seq) else {
            return is_flagged;
        };
        // Where answers are not flagged, an original shows only by coming too soon to be one.
        let may_be_answer = self.answers != Answers::Flagged
            && packet.is_confirmed
            && packet.tries > 0
            && now >= packet.earliest_answer;
        if !is_flagged && !may_be_answer {
            if packet.is_confirmed {
                self.reordering.add(Fate::Reordered(now - packet.expected));
            } else if packet.tries > 0 {
                self.reordering.add(Fate::OnlyLate);
            }
            return false;
        }
        if !is_flagged {
            self.answers = Answers::Unflagged;
        }
        self.reordering.add(Fate::Lost {
            requests: packet.tries,
        });
        self.overdue.note_loss();
        if packet.tries == 0 {
            return true;
        }
        self.answer_rate += (1.0 - self.answer_rate) / 8.0;
        let sample = (now - packet.first_request).max(Time::ms(1));
        self.round_trip.add(sample, packet.tries > 1, now);
        true
    }

    pub fn is_due(&self, now: Time) -> bool {
        !self.ready.is_empty()
            || self.next_due.is_some_and(|due| due <= now)
            || self.overdue_at().is_some_and(|at| at <= now)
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
        while self.overdue_at().is_some()
            && let Some(next) = self.overdue.take(now)
        {
            if self.index_of(next.seq).is_none() {
                let packet =
                    MissingPacket::new(next.seq, next.sequence, next.start, next.arrival, now, now);
                self.list(MissingPacket {
                    is_confirmed: false,
                    ..packet
                });
            }
        }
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
            (self.round_trip.slowest().clamp(round_trip, round_trip * 2) * 9 / 8)
                .max(SHORTEST_RETRY)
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
            // Until a later packet comes, the link may be down: a second try would be lost too.
            let is_on_hold =
                !packet.is_confirmed && (packet.tries > 0 || packet.phase == Phase::Skipping);
            if is_on_hold {
                return now - packet.detected < ANSWER_TIMEOUT;
            }
            let (phase, wait) = match packet.phase {
                // Only a packet that is surely missing may measure the round trip.
                Phase::Requesting if is_unknown && !packet.is_confirmed => return false,
                Phase::Requesting if packet.tries >= limits.max_tries => {
                    (Phase::AwaitingAnswer, ANSWER_TIMEOUT)
                }
                Phase::Requesting
                    if remaining >= round_trip
                        && !packet.is_confirmed
                        && !self.reordering.has_spare_requests() =>
                {
                    return false;
                }
                Phase::Requesting if remaining >= round_trip || (is_probe) => {
                    self.ready.push_back(Request {
                        sequence: packet.sequence,
                        retry: packet.tries,
                        waited: now - packet.detected,
                        remaining: remaining.max(round_trip),
                        round_trip,
                    });
                    if packet.tries == 0 {
                        packet.first_request = now;
                        packet.earliest_answer = now + limits.round_trip / 2;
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
                    if packet.is_confirmed {
                        self.reordering.add(Fate::Lost {
                            requests: packet.tries,
                        });
                        self.overdue.note_loss();
                    }
                    return false;
                }
            };
            (packet.phase, packet.due) = (phase, now + wait);
            true
        });
        self.next_due = self.missing.iter().map(|packet| packet.due).min();
    }

    /// When the next packet becomes overdue, if it is then to be requested.
    fn overdue_at(&self) -> Option<Time> {
        // An unflagged answer to such a request could not be told from a late original.
        let is_allowed = self.reordering.is_rare() && self.answers != Answers::Unflagged;
        is_allowed.then(|| self.overdue.due()).flatten()
    }

    fn index_of(&self, seq: Seq) -> Option<usize> {
        let found = self.missing.binary_search_by_key(&seq, |packet| packet.seq);
        found.ok()
    }

    fn take(&mut self, seq: Seq) -> Option<MissingPacket> {
        self.missing.remove(self.index_of(seq)?)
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
        (0..1500).for_each(|n| nacks.add(Seq(n.into()), n, Time::ZERO, Time::ZERO, Time::ZERO));
        assert_eq!(requested(&mut nacks), (500..1500).collect::<Vec<_>>());
    }

    #[test]
    fn forgets_what_is_over_ten_thousand_numbers_old() {
        let mut nacks = NackTracker::default();
        (0..3).for_each(|n| nacks.add(Seq(n.into()), n, Time::ZERO, Time::ZERO, Time::ZERO));
        nacks.advance(Seq(10_001));
        assert_eq!(requested(&mut nacks), [1, 2]);
    }
}
