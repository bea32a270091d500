// SPDX-License-Identifier: MPL-2.0

//! The packets waiting to be played, in the order of their media time.

use std::collections::VecDeque;

use super::decoders::DecoderId;
use super::ledger::Seq;
use super::time::Time;
use super::timeline::WOBBLE;
use super::{Recovery, RtpPosition};

/// The longest `max_backlog` of the shortest Opus packets.
const MAX_PACKETS: usize = 4096;
/// Over three seconds of the largest format, L24 in 8 channels at 96 kHz.
const MAX_BYTES: usize = 8 << 20;

/// Where a stretch of audio comes from, worst first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// The in-band copy in the payload, which is that of the packet after it.
    Fec,
    Red,
    Retransmission,
    Primary,
}

impl Source {
    pub fn is_copy(self) -> bool {
        self <= Self::Red
    }

    pub fn recovery(self) -> Option<Recovery> {
        match self {
            Self::Fec => Some(Recovery::Fec),
            Self::Red => Some(Recovery::Red),
            Self::Retransmission => Some(Recovery::Retransmission),
            Self::Primary => None,
        }
    }
}

#[derive(Debug)]
pub struct Packet {
    pub start: Time,
    /// Zero for one that only says that the sender pauses.
    pub duration: Time,
    pub source: Source,
    pub seq: Seq,
    pub position: RtpPosition,
    pub payload_type: u8,
    pub decoder: DecoderId,
    pub arrival: Time,
    /// How far before the payload's own audio its deep redundancy reaches.
    pub deep_reach: Time,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn end(&self) -> Time {
        self.start + self.duration
    }

    pub fn is_pause(&self) -> bool {
        self.duration == Time::ZERO
    }

    /// The start of the payload's own audio.
    pub fn carrier_start(&self) -> Time {
        if self.source == Source::Fec {
            self.end()
        } else {
            self.start
        }
    }

    /// Whether the two are mostly the same stretch of time.
    fn competes_with(&self, other: &Self) -> bool {
        let shared = self.end().min(other.end()) - self.start.max(other.start);
        let is_pause = self.is_pause() || other.is_pause();
        !is_pause && shared * 2 > self.duration.min(other.duration)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Queuing {
    Queued,
    /// Later audio has been played.
    Late,
    /// A source as good is there already.
    Covered,
}

#[derive(Default)]
pub struct PacketBuffer {
    packets: VecDeque<Packet>,
    bytes: usize,
    duration: Time,
    /// The end of the last packet taken out.
    taken_until: Option<Time>,
}

impl PacketBuffer {
    pub fn front(&self) -> Option<&Packet> {
        self.packets.front()
    }

    /// The audio held, without the gaps in it.
    pub fn duration(&self) -> Time {
        self.duration
    }

    pub fn is_over_capacity(&self) -> bool {
        self.packets.len() > MAX_PACKETS || self.bytes > MAX_BYTES
    }

    /// Whether at least half of the room is free.
    pub fn is_roomy(&self) -> bool {
        self.packets.len() <= MAX_PACKETS / 2 && self.bytes <= MAX_BYTES / 2
    }

    /// Whether audio runs without a break from the first packet to `until`.
    pub fn reaches(&self, until: Time) -> bool {
        let mut end = None;
        for packet in &self.packets {
            if packet.is_pause() || end.is_some_and(|end| packet.start - end > WOBBLE) {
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
        let competing = |other: &&Packet| other.competes_with(&packet);
        let first = index
            - self
                .packets
                .range(..index)
                .rev()
                .take_while(competing)
                .count();
        let end = index + self.packets.range(index..).take_while(competing).count();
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

    /// Drops the first packet if it announces a pause that the next one ends by `end`.
    pub fn drop_empty_pause(&mut self, end: Time) {
        if self.front().is_some_and(Packet::is_pause)
            && self
                .packets
                .get(1)
                .is_some_and(|next| next.start - end <= WOBBLE)
        {
            self.remove(0);
        }
    }

    /// Drops the oldest packets while `too_much`. Returns how many of them were no copies.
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
