// SPDX-License-Identifier: MPL-2.0

//! Which sources make one stream.

use std::time::Duration;

use super::{PayloadKind, Stream};
use crate::capture::Flow;
use crate::clock::Clock;

/// When a stream moves, packets may come to both places for this long.
const HANDOVER: Duration = Duration::from_secs(1);

impl Stream {
    pub(in crate::scan) fn can_join(&self) -> bool {
        !self.is_single_ssrc && self.can_carry_audio()
    }

    /// The datagrams between the two: 0 if they overlap.
    pub(in crate::scan) fn distance_to(&self, other: &Self) -> u64 {
        let later_start = self.span.start().max(other.span.start());
        later_start.saturating_sub(*self.span.end().min(other.span.end()))
    }

    /// Whether `next`, a later source on the same addresses, is the same call with a new SSRC.
    pub(in crate::scan) fn is_continued_by(&self, next: &Self) -> bool {
        next.can_join() && self.may_share_call(next)
    }

    /// False if SIP shows the two streams to be in separate calls.
    pub fn may_share_call(&self, other: &Self) -> bool {
        self.call.zip(other.call).is_none_or(|(a, b)| a == b)
    }

    /// Whether SIP shows the two streams to be in one call.
    pub fn shares_call(&self, other: &Self) -> bool {
        self.call.is_some() && self.call == other.call
    }

    /// Whether `next`, a later source, takes over after a re-INVITE or a change of address.
    pub(in crate::scan) fn has_moved_to(&self, next: &Self) -> bool {
        let (old, ssrc, numbering) = &self.last;
        let new = next.flow;
        let hosts = |flow: &Flow| (flow.source.ip(), flow.destination.ip());
        let is_same_way = old.source == new.source
            || old.destination == new.destination
            || (hosts(old) == hosts(&new) && new.source.ip() != new.destination.ip());
        let is_same_sender = *ssrc == next.last.1 && numbering.goes_on_in(&next.last.2);
        let is_same_call = self.shares_call(next);
        let follows = (next.start + HANDOVER.min(self.duration / 2)) > self.end;
        follows
            && self.may_share_call(next)
            && (is_same_sender && (is_same_way || hosts(old) == hosts(&new))
                || is_same_call && is_same_way && self.can_join() && next.can_join())
            && self.can_carry_audio() == next.can_carry_audio()
    }

    pub(in crate::scan) fn join(&mut self, next: Self) {
        if next.span.start() < self.span.start() {
            self.duration += Clock::starting_at(next.start).advance(self.start);
            self.span = *next.span.start()..=*self.span.end();
            self.start = next.start;
        }
        if next.span.end() > self.span.end() {
            self.duration += if next.span.start() > self.span.end() {
                Clock::starting_at(self.end).advance(next.start) + next.duration
            } else {
                next.end.saturating_sub(self.end).min(next.duration)
            };
            self.span = *self.span.start()..=*next.span.end();
            self.end = next.end;
            self.last = next.last;
        }
        for ssrc in next.ssrcs {
            if !self.ssrcs.contains(&ssrc) {
                self.ssrcs.push(ssrc);
            }
        }
        self.parts.extend(next.parts);
        self.parts.sort_by_key(|part| part.first_datagram);
        self.named |= next.named;
        self.call = self.call.or(next.call);
        self.packets += next.packets;
        self.lost_packets += next.lost_packets;
        self.cut_packets += next.cut_packets;
        self.stereo_payload_types |= next.stereo_payload_types;
        self.encrypted_packets += next.encrypted_packets;
        for (number, content, packets) in next.contents {
            // Without SDP of its own, a later source goes by the earlier one's.
            let is_unknown = matches!(content, PayloadKind::Unknown { .. });
            let is_same = |entry: &&mut (u8, PayloadKind, u64)| {
                entry.0 == number && (is_unknown || entry.1 == content)
            };
            match self.contents.iter_mut().find(is_same) {
                Some((.., count)) => *count += packets,
                None => self.contents.push((number, content, packets)),
            }
        }
        self.contents.sort_by_key(|(number, ..)| *number);
    }
}
