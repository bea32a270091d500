// SPDX-License-Identifier: MPL-2.0

//! Decides when to ask for a missing packet.

use std::collections::VecDeque;

use super::ledger::Seq;
use super::round_trip::RoundTrip;
use super::time::Time;

pub const MAX_LISTED: usize = 1000;
const MAX_AGE: i64 = 10_000;
/// The round trip assumed until one is set or measured.
const ASSUMED_ROUND_TRIP: Time = Time::ms(50);
/// While the round trip is unsure, a packet this far overdue is still asked for. At a low delay
/// every gap shows too late, and we would never learn that a higher delay pays.
const PROBE: Time = Time::ms(80);
/// A sender next door still needs time to notice a request.
const SHORTEST_RETRY: Time = Time::ms(10);
/// How long an answer is awaited, for its round trip, once it is too late to be played.
const PATIENCE: Time = Time::ms(2000);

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
pub struct Forgone {
    pub seq: Seq,
    pub start: Time,
    pub answer_at: Time,
    /// How likely the answer was.
    pub chance: f32,
}

#[derive(Debug, Clone, Copy)]
pub struct Terms {
    /// Zero to use the measured one.
    pub round_trip: Time,
    pub max_tries: u32,
    /// Media time plus this is the last moment at which a packet is of use.
    pub lead: Time,
    /// The same at the greatest delay allowed.
    pub max_lead: Time,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Asking,
    Forgoing,
    Awaiting,
}

struct Wanted {
    seq: Seq,
    sequence: u16,
    start: Time,
    shown: Time,
    tries: u32,
    first_asked: Time,
    phase: Phase,
    due: Time,
}

pub struct Nacks {
    /// In order of sequence.
    wanted: VecDeque<Wanted>,
    next_due: Option<Time>,
    ready: VecDeque<Request>,
    round_trip: RoundTrip,
    /// Retransmissions are flagged, so an unflagged packet is only reordered.
    answers_are_flagged: bool,
    answer_rate: f32,
}

impl Default for Nacks {
    fn default() -> Self {
        Self {
            wanted: VecDeque::new(),
            next_due: None,
            ready: VecDeque::new(),
            round_trip: RoundTrip::default(),
            answers_are_flagged: false,
            answer_rate: 1.0,
        }
    }
}

impl Nacks {
    pub fn measured_round_trip(&self) -> Option<Time> {
        self.round_trip.estimate()
    }

    pub fn clear(&mut self) {
        self.wanted.clear();
        self.ready.clear();
    }

    /// Lists a packet that is newer than all those listed.
    pub fn add(&mut self, seq: Seq, sequence: u16, start: Time, now: Time) {
        if self.wanted.len() == MAX_LISTED {
            self.wanted.pop_front();
        }
        let (tries, phase) = (0, Phase::Asking);
        self.wanted.push_back(Wanted {
            seq,
            sequence,
            start,
            shown: now,
            tries,
            first_asked: now,
            phase,
            due: now,
        });
        self.next_due = Some(self.next_due.map_or(now, |due| due.min(now)));
    }

    /// Forgets what is too far behind `newest` for a sender to have kept.
    pub fn advance(&mut self, newest: Seq) {
        while self
            .wanted
            .front()
            .is_some_and(|oldest| newest.0 - oldest.seq.0 > MAX_AGE)
        {
            self.wanted.pop_front();
        }
    }

    /// A copy as good as the packet has come.
    pub fn cancel(&mut self, seq: Seq) {
        self.take(seq);
    }

    /// The packet has come. Returns whether it is taken for a retransmission.
    pub fn arrived(&mut self, seq: Seq, now: Time, is_flagged: bool) -> bool {
        self.answers_are_flagged |= is_flagged;
        let asked = self.take(seq).filter(|wanted| wanted.tries > 0);
        let Some(wanted) = asked.filter(|_| is_flagged || !self.answers_are_flagged) else {
            return is_flagged;
        };
        self.answer_rate += (1.0 - self.answer_rate) / 8.0;
        let sample = (now - wanted.first_asked).max(Time::ms(1));
        self.round_trip.add(sample, wanted.tries > 1, now);
        true
    }

    pub fn is_due(&self, now: Time) -> bool {
        !self.ready.is_empty() || self.next_due.is_some_and(|due| due <= now)
    }

    pub fn poll(
        &mut self,
        now: Time,
        terms: Terms,
        forgone: impl FnMut(Forgone),
    ) -> Option<Request> {
        if self.ready.is_empty() && self.is_due(now) {
            self.review(now, terms, forgone);
        }
        self.ready.pop_front()
    }

    fn review(&mut self, now: Time, terms: Terms, mut forgone: impl FnMut(Forgone)) {
        self.round_trip.expire(now);
        let is_set = terms.round_trip > Time::ZERO;
        let known = if is_set {
            Some(terms.round_trip)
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
        let is_unsure = !is_set && !self.round_trip.is_sure();
        self.wanted.retain_mut(|wanted| {
            if wanted.due > now {
                return true;
            }
            let remaining = wanted.start + terms.lead - now;
            let is_probe = is_unsure
                && wanted.tries == 0
                && remaining > -PROBE
                && wanted.start + terms.max_lead > now;
            let (phase, wait) = match wanted.phase {
                Phase::Asking if wanted.tries >= terms.max_tries => (Phase::Awaiting, PATIENCE),
                Phase::Asking if remaining >= round_trip || is_probe => {
                    self.ready.push_back(Request {
                        sequence: wanted.sequence,
                        retry: wanted.tries,
                        waited: now - wanted.shown,
                        remaining: remaining.max(round_trip),
                        round_trip,
                    });
                    if wanted.tries == 0 {
                        wanted.first_asked = now;
                    }
                    wanted.tries += 1;
                    (Phase::Asking, retry_after)
                }
                Phase::Asking if known.is_some() => (Phase::Forgoing, round_trip),
                Phase::Asking => (Phase::Awaiting, PATIENCE),
                Phase::Forgoing => {
                    let (seq, start, answer_at) = (wanted.seq, wanted.start, wanted.due);
                    forgone(Forgone {
                        seq,
                        start,
                        answer_at,
                        chance: self.answer_rate,
                    });
                    // A sender that did not answer is given another chance, in time.
                    self.answer_rate += (1.0 - self.answer_rate) / 512.0;
                    (Phase::Awaiting, PATIENCE)
                }
                Phase::Awaiting => {
                    if wanted.tries > 0 {
                        self.answer_rate -= self.answer_rate / 8.0;
                    }
                    return false;
                }
            };
            (wanted.phase, wanted.due) = (phase, now + wait);
            true
        });
        self.next_due = self.wanted.iter().map(|wanted| wanted.due).min();
    }

    fn take(&mut self, seq: Seq) -> Option<Wanted> {
        let index = self
            .wanted
            .binary_search_by_key(&seq, |wanted| wanted.seq)
            .ok()?;
        self.wanted.remove(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn requested(nacks: &mut Nacks) -> Vec<u16> {
        let lead = Time::ms(1000);
        let terms = Terms {
            round_trip: Time::ms(40),
            max_tries: 10,
            lead,
            max_lead: lead,
        };
        let requests = std::iter::from_fn(|| nacks.poll(Time::ZERO, terms, |_| {}));
        requests.map(|request| request.sequence).collect()
    }

    #[test]
    fn lists_only_the_newest_thousand() {
        let mut nacks = Nacks::default();
        (0..1500).for_each(|n| nacks.add(Seq(n.into()), n, Time::ZERO, Time::ZERO));
        assert_eq!(requested(&mut nacks), (500..1500).collect::<Vec<_>>());
    }

    #[test]
    fn forgets_what_is_over_ten_thousand_numbers_old() {
        let mut nacks = Nacks::default();
        (0..3).for_each(|n| nacks.add(Seq(n.into()), n, Time::ZERO, Time::ZERO));
        nacks.advance(Seq(10_001));
        assert_eq!(requested(&mut nacks), [1, 2]);
    }
}
