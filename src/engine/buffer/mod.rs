// SPDX-License-Identifier: MPL-2.0

//! The packets waiting to be played, in the order of their media time.

mod backlog;
mod packet;

use std::collections::VecDeque;

pub use packet::{DecoderId, Packet, Seq, Source};

use self::backlog::{Backlog, Overflow};
use super::time::{TIMESTAMP_TOLERANCE, Time};

/// The longest `max_backlog` of the shortest Opus packets.
const MAX_PACKETS: usize = 4096;
/// Over three seconds of the largest format, L24 in 8 channels at 96 kHz.
const MAX_BYTES: usize = 8 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Queuing {
    Queued,
    /// Later audio has been played.
    Late,
    /// The same audio is there already, from a source at least as good.
    Covered,
}

#[derive(Default)]
pub struct PacketBuffer {
    packets: VecDeque<Packet>,
    bytes: usize,
    duration: Time,
    /// The end of the last packet taken out.
    taken_until: Option<Time>,
    backlog: Backlog,
}

impl PacketBuffer {
    pub fn front(&self) -> Option<&Packet> {
        self.packets.front()
    }

    /// The audio held, without the gaps in it.
    pub fn duration(&self) -> Time {
        self.duration
    }

    fn is_over_capacity(&self) -> bool {
        self.packets.len() > MAX_PACKETS || self.bytes > MAX_BYTES
    }

    fn is_half_empty(&self) -> bool {
        self.packets.len() <= MAX_PACKETS / 2 && self.bytes <= MAX_BYTES / 2
    }

    /// Whether audio runs without a break from the first packet to `until`.
    pub fn reaches(&self, until: Time) -> bool {
        let mut end = None;
        for packet in &self.packets {
            if packet.is_pause() || end.is_some_and(|end| packet.start - end > TIMESTAMP_TOLERANCE)
            {
                return false;
            }
            if packet.end() >= until {
                return true;
            }
            end = Some(packet.end());
        }
        false
    }

    pub fn insert(&mut self, packet: Packet) -> Queuing {
        if self
            .taken_until
            .is_some_and(|taken| packet.start + packet.duration / 2 < taken)
        {
            return Queuing::Late;
        }
        let precedes = |other: &Packet| (other.start, other.seq) <= (packet.start, packet.seq);
        let index = match self.packets.back().is_none_or(precedes) {
            true => self.packets.len(),
            false => self.packets.partition_point(precedes),
        };
        let overlapping = |other: &&Packet| other.overlaps(&packet);
        let first = index
            - self
                .packets
                .range(..index)
                .rev()
                .take_while(overlapping)
                .count();
        let end = index + self.packets.range(index..).take_while(overlapping).count();
        if self
            .packets
            .range(first..end)
            .any(|other| other.source >= packet.source)
        {
            return Queuing::Covered;
        }
        for _ in first..end {
            self.remove(first);
        }
        self.bytes += packet.payload.len();
        self.duration += packet.duration;
        self.packets.insert(first, packet);
        Queuing::Queued
    }

    pub fn pop(&mut self) -> Option<Packet> {
        let packet = self.remove(0)?;
        self.taken_until = self.taken_until.max(Some(packet.end()));
        Some(packet)
    }

    /// Drops a DTX packet at the front if audio follows it with no gap after `end`.
    pub fn drop_empty_pause(&mut self, end: Time) {
        if self.front().is_some_and(Packet::is_pause)
            && self
                .packets
                .get(1)
                .is_some_and(|next| next.start - end <= TIMESTAMP_TOLERANCE)
        {
            self.remove(0);
        }
    }

    /// Enforces the bounds after `added` audio was queued. Returns the number of packets dropped.
    pub fn trim(&mut self, now: Time, added: Time, max_backlog: Time, target: Time) -> u64 {
        let limit = self.backlog.limit(now, added, max_backlog, target);
        let is_over_capacity = self.is_over_capacity();
        if self.duration <= limit && !is_over_capacity {
            return 0;
        }
        match self.backlog.overflow(now, is_over_capacity) {
            Overflow::AfterStall => self.shed(|buffer, _| buffer.duration > limit),
            Overflow::Flood => {
                let kept = (target + added).min(limit);
                self.shed(|buffer, _| buffer.duration > kept || !buffer.is_half_empty())
            }
        }
    }

    /// Drops the oldest packets while `too_much`. Returns their number, without FEC and RED copies.
    pub fn shed(&mut self, too_much: impl Fn(&Self, &Packet) -> bool) -> u64 {
        let mut dropped = 0;
        while self.front().is_some_and(|oldest| too_much(self, oldest)) {
            dropped += self
                .pop()
                .map_or(0, |packet| u64::from(!packet.source.is_copy()));
        }
        dropped
    }

    fn remove(&mut self, index: usize) -> Option<Packet> {
        let packet = self.packets.remove(index)?;
        self.bytes -= packet.payload.len();
        self.duration -= packet.duration;
        Some(packet)
    }
}
