// SPDX-License-Identifier: MPL-2.0

//! Decides when to send a NACK for a missing packet.

mod missing;
mod overdue;
mod reordering;
mod rtt;

use std::collections::VecDeque;
use std::time::Duration;

pub use overdue::Expected;

use self::missing::{DueNack, MissingPacket, NackAction, NackConditions};
use self::overdue::Overdue;
use self::reordering::{MissingResult, Reordering};
use self::rtt::RttEstimator;
use super::buffer::Seq;
use super::time::Time;

pub const MAX_LISTED: usize = 1000;
const MAX_AGE: i64 = 10_000;
/// The round-trip time (RTT) that is assumed until one is set or measured.
const ASSUMED_RTT: Time = Time::ms(50);
/// Even a nearby sender needs time to notice a NACK.
const SHORTEST_RETRY: Time = Time::ms(10);

/// A NACK that was not sent, as the retransmission would have come too late.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SkippedNack {
    pub seq: Seq,
    pub start: Time,
    pub rtx_arrival: Time,
    /// How likely the retransmission was.
    pub chance: f32,
}

#[derive(Debug, Clone, Copy)]
pub struct NackLimits {
    /// The RTT as set, or zero to use the measured one.
    pub rtt: Time,
    pub max_tries: u32,
    /// A packet's deadline is its media time plus this.
    pub deadline_offset: Time,
    /// The deadline offset at the greatest delay allowed.
    pub max_deadline_offset: Time,
}

/// Whether the caller flags retransmissions.
#[derive(Clone, Copy, PartialEq)]
enum RtxFlagging {
    Unknown,
    Flagged,
    Unflagged,
}

pub struct NackTracker {
    /// The missing packets, by sequence number.
    missing: VecDeque<MissingPacket>,
    next_due: Option<Time>,
    ready: VecDeque<DueNack>,
    rtt: RttEstimator,
    reordering: Reordering,
    overdue: Overdue,
    flagging: RtxFlagging,
    /// The share of NACKs that bring a retransmission.
    rtx_rate: f32,
}

impl Default for NackTracker {
    fn default() -> Self {
        Self {
            missing: VecDeque::new(),
            next_due: None,
            ready: VecDeque::new(),
            rtt: RttEstimator::default(),
            reordering: Reordering::default(),
            overdue: Overdue::default(),
            flagging: RtxFlagging::Unknown,
            rtx_rate: 1.0,
        }
    }
}

impl NackTracker {
    /// The RTT in use: `set` unless that is zero, else as measured, else 0.
    pub fn rtt_seconds(&self, set: Duration) -> f64 {
        match self.rtt.estimate() {
            Some(measured) if set.is_zero() => measured.seconds(),
            _ => set.as_secs_f64(),
        }
    }

    pub fn clear(&mut self) {
        self.missing.clear();
        self.next_due = None;
        self.ready.clear();
        self.overdue.expect(None);
    }

    /// A later packet has shown that this one is missing. It was expected at `start` plus
    /// `base_transit`.
    pub fn add(&mut self, seq: Seq, sequence: u16, start: Time, base_transit: Time, now: Time) {
        match self.index_of(seq) {
            Some(index) => {
                self.missing[index].confirm(start, now);
                self.reschedule();
            }
            None => self.list(MissingPacket::new(
                seq,
                sequence,
                start,
                start + base_transit,
                now,
                now.max(start + base_transit + self.reordering.wait()),
            )),
        }
    }

    /// Says which packet should come next, or that the sender is in DTX. `delay` is the relative
    /// delay of the newest packet, if that was an original.
    pub fn expect(&mut self, next: Option<Expected>, delay: Option<Time>) {
        self.overdue.expect(next);
        if let Some(delay) = delay {
            self.overdue.note_delay(delay);
        }
    }

    /// A packet has come twice, so one NACK was needless, and the packet was wrongly counted as
    /// lost.
    pub fn note_duplicate(&mut self) {
        if self.flagging == RtxFlagging::Flagged {
            self.reordering.add(MissingResult::OnlyLate);
        }
    }

    fn list(&mut self, packet: MissingPacket) {
        if self.missing.len() == MAX_LISTED {
            self.missing.pop_front();
        }
        self.next_due = Some(
            self.next_due
                .map_or(packet.due(), |due| due.min(packet.due())),
        );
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

    /// A redundant block has replaced the packet.
    pub fn cancel(&mut self, seq: Seq) {
        self.take(seq);
    }

    /// The packet has come. Returns whether it is taken for a retransmission.
    pub fn arrived(&mut self, seq: Seq, now: Time, is_flagged: bool) -> bool {
        if is_flagged {
            self.flagging = RtxFlagging::Flagged;
        }
        let Some(packet) = self.take(seq) else {
            return is_flagged;
        };
        // Where retransmissions are not flagged, an original shows only by coming too soon to be
        // one.
        let may_be_rtx = self.flagging != RtxFlagging::Flagged && packet.may_be_rtx(now);
        if !is_flagged && !may_be_rtx {
            if packet.is_confirmed {
                self.reordering
                    .add(MissingResult::Reordered(now - packet.expected));
            } else if packet.tries > 0 {
                self.reordering.add(MissingResult::OnlyLate);
            }
            return false;
        }
        if !is_flagged {
            self.flagging = RtxFlagging::Unflagged;
        }
        self.note_loss(packet.tries);
        if packet.tries == 0 {
            return true;
        }
        self.rtx_rate += (1.0 - self.rtx_rate) / 8.0;
        let sample = (now - packet.first_nack).max(Time::ms(1));
        self.rtt.add(sample, packet.tries > 1, now);
        true
    }

    /// When [`NackTracker::poll`] next has something to do.
    #[inline]
    pub fn next_due(&self) -> Option<Time> {
        if !self.ready.is_empty() {
            return Some(Time::ZERO);
        }
        match (self.next_due, self.overdue_at()) {
            (Some(listed), Some(overdue)) => Some(listed.min(overdue)),
            (listed, overdue) => listed.or(overdue),
        }
    }

    pub fn poll(
        &mut self,
        now: Time,
        limits: NackLimits,
        mut on_skipped: impl FnMut(SkippedNack),
    ) -> Option<DueNack> {
        // Giving one packet up can make another overdue.
        while self.ready.is_empty() && self.next_due().is_some_and(|due| due <= now) {
            self.list_overdue(now);
            self.take_steps(now, &self.conditions(limits, now), &mut on_skipped);
        }
        self.ready.pop_front()
    }

    fn list_overdue(&mut self, now: Time) {
        while self.overdue_at().is_some()
            && let Some(next) = self.overdue.take(now)
        {
            if self.index_of(next.seq).is_none() {
                self.list(MissingPacket::overdue(next, now));
            }
        }
    }

    fn conditions(&self, limits: NackLimits, now: Time) -> NackConditions {
        let set = Some(limits.rtt).filter(|&set| set > Time::ZERO);
        let known = set.or(self.rtt.estimate());
        let rtt = known.unwrap_or(ASSUMED_RTT);
        // A retransmission that takes a little longer than usual should not be requested again.
        let slow_rtx = self.rtt.slowest().clamp(rtt, rtt * 2) * 9 / 8;
        let is_reliable = set.is_some() || self.rtt.is_reliable();
        NackConditions {
            rtt,
            is_known: known.is_some(),
            is_reliable,
            wants_probe: !is_reliable || (set.is_none() && self.rtt.is_stale(now)),
            quickest_rtx: limits.rtt / 2,
            retry_after: set.unwrap_or(slow_rtx.max(SHORTEST_RETRY)),
            max_tries: limits.max_tries,
            has_spare_nacks: self.reordering.has_spare_nacks(),
            deadline_offset: limits.deadline_offset,
            max_deadline_offset: limits.max_deadline_offset,
        }
    }

    fn take_steps(
        &mut self,
        now: Time,
        conditions: &NackConditions,
        mut on_skipped: impl FnMut(SkippedNack),
    ) {
        let mut missing = std::mem::take(&mut self.missing);
        missing.retain_mut(|packet| {
            if packet.due() > now {
                return true;
            }
            match packet.step(now, conditions) {
                NackAction::Wait => {}
                NackAction::DueNack(request) => self.ready.push_back(request),
                NackAction::Skipped(rtx_arrival) => {
                    on_skipped(SkippedNack {
                        seq: packet.seq,
                        start: packet.start,
                        rtx_arrival,
                        chance: self.rtx_rate,
                    });
                    // The rate recovers slowly, so that a sender that did not retransmit is tried
                    // again.
                    self.rtx_rate += (1.0 - self.rtx_rate) / 512.0;
                }
                NackAction::GiveUp => {
                    if packet.tries > 0 {
                        self.rtx_rate -= self.rtx_rate / 8.0;
                    }
                    self.note_loss(packet.tries);
                    return false;
                }
                NackAction::Forget => return false,
            }
            true
        });
        self.missing = missing;
        self.reschedule();
    }

    fn reschedule(&mut self) {
        self.next_due = self.missing.iter().map(MissingPacket::due).min();
    }

    /// A packet has proved lost rather than late, after this many NACKs.
    fn note_loss(&mut self, requests: u32) {
        self.reordering.add(MissingResult::Lost { requests });
        self.overdue.note_loss();
    }

    /// When the next packet becomes overdue, if it is then to be requested.
    #[inline]
    fn overdue_at(&self) -> Option<Time> {
        // An unflagged retransmission of an overdue packet could not be told from a late original.
        let is_allowed = self.reordering.is_rare() && self.flagging != RtxFlagging::Unflagged;
        if !is_allowed {
            return None;
        }
        self.overdue.due()
    }

    fn index_of(&self, seq: Seq) -> Option<usize> {
        let found = self.missing.binary_search_by_key(&seq, |packet| packet.seq);
        found.ok()
    }

    fn take(&mut self, seq: Seq) -> Option<MissingPacket> {
        let packet = self.missing.remove(self.index_of(seq)?);
        self.reschedule();
        packet
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn requested(nacks: &mut NackTracker) -> Vec<u16> {
        let deadline_offset = Time::ms(1000);
        let limits = NackLimits {
            rtt: Time::ms(40),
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
