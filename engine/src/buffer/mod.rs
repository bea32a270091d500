// SPDX-License-Identifier: MPL-2.0

//! The packets waiting to be played, in the order of their media time.

mod backlog;
mod packet;
mod payload_pool;

use std::collections::VecDeque;

pub use packet::{Packet, PayloadSource, Seq};

use self::backlog::{Backlog, Overflow};
use self::payload_pool::PayloadPool;
use super::Settings;
use super::time::{TIMESTAMP_TOLERANCE, Time};

/// The memory allowed for each second of `max_backlog`. It is nearly enough for the largest format,
/// L24 in 8 channels at 96 kHz.
const BYTES_PER_SECOND: usize = 2 << 20;
/// The memory allowed in any case, and at most: two minutes of L24 in stereo at 48 kHz fit.
const LEAST_BYTES: usize = 8 << 20;
const MOST_BYTES: usize = 64 << 20;

fn byte_limit(settings: &Settings) -> usize {
    (settings.max_backlog.as_secs() as usize * BYTES_PER_SECOND).clamp(LEAST_BYTES, MOST_BYTES)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Queuing {
    Queued,
    /// Later audio has been played.
    Late,
    /// The buffer has the same audio already, from a source at least as good.
    Covered,
}

/// The most that the buffer may hold.
#[derive(Clone, Copy)]
pub struct BufferLimit {
    duration: Time,
    bytes: usize,
}

#[derive(Default)]
pub struct PacketBuffer {
    pub payloads: PayloadPool,
    packets: VecDeque<Packet>,
    /// The sum of the packets' footprints.
    bytes: usize,
    duration: Time,
    /// The end of the last packet taken out.
    taken_until: Option<Time>,
    backlog: Backlog,
    max_backlog: Time,
}

impl PacketBuffer {
    pub fn front(&self) -> Option<&Packet> {
        self.packets.front()
    }

    /// The audio held, without the gaps in it.
    pub fn duration(&self) -> Time {
        self.duration
    }

    /// How much audio like `packet`'s fits into the memory allowed, if less than `max_backlog`.
    pub fn capacity_for(packet: &Packet, settings: &Settings) -> Option<Time> {
        let capacity = packet.duration * (byte_limit(settings) / packet.footprint()) as i64;
        (capacity < settings.max_backlog.into()).then_some(capacity)
    }

    /// Whether playing from `start` to the end, gaps included, takes longer than `max_backlog`.
    pub fn outlasts_backlog(&self, start: Time) -> bool {
        self.packets
            .back()
            .is_some_and(|newest| newest.end() - start > self.max_backlog)
    }

    /// Whether audio runs without a break from the first packet to `until`.
    pub fn reaches(&self, until: Time) -> bool {
        let mut end = None;
        for packet in &self.packets {
            if packet.is_dtx() || end.is_some_and(|end| packet.start - end > packet.tolerance()) {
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
        let is_newest = |last: &Packet| precedes(last) && !last.overlaps(&packet);
        if self.packets.back().is_none_or(is_newest) {
            self.count_in(&packet);
            self.packets.push_back(packet);
            return Queuing::Queued;
        }
        let index = self.packets.partition_point(precedes);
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
        self.count_in(&packet);
        self.packets.insert(first, packet);
        Queuing::Queued
    }

    pub fn pop(&mut self) -> Option<Packet> {
        let packet = self.packets.pop_front()?;
        self.count_out(&packet);
        self.taken_until = self.taken_until.max(Some(packet.end()));
        Some(packet)
    }

    /// Drops a DTX packet at the front if audio follows it with no gap after `end`.
    pub fn drop_empty_dtx(&mut self, end: Time) {
        if self.front().is_some_and(Packet::is_dtx)
            && self
                .packets
                .get(1)
                .is_some_and(|next| next.start - end <= TIMESTAMP_TOLERANCE)
        {
            self.remove(0);
        }
    }

    /// Checks the bounds after `added` audio was queued. If the buffer is beyond them, returns the
    /// limit that it must be cut down to. In a flood, that is `enough` for playing.
    pub fn overflow(
        &mut self,
        now: Time,
        added: Time,
        enough: Time,
        max_backlog: Time,
        settings: &Settings,
    ) -> Option<BufferLimit> {
        self.max_backlog = max_backlog;
        let mut room = BufferLimit {
            duration: self.backlog.limit(now, added, self.max_backlog, enough),
            bytes: byte_limit(settings),
        };
        if !self.exceeds(room) {
            return None;
        }
        if self.backlog.overflow(now) == Overflow::Flood {
            room.duration = room.duration.min(enough + added);
        }
        Some(room)
    }

    pub fn is_flooded(&self) -> bool {
        self.backlog.is_flooded()
    }

    pub fn exceeds(&self, room: BufferLimit) -> bool {
        self.duration > room.duration || self.bytes > room.bytes
    }

    /// Drops the oldest packets while `too_much` holds. Returns their number, without redundant
    /// audio.
    pub fn drop_oldest_while(&mut self, too_much: impl Fn(&Self, &Packet) -> bool) -> u64 {
        let mut dropped = 0;
        while self.front().is_some_and(|oldest| too_much(self, oldest)) {
            dropped += self
                .pop()
                .map_or(0, |packet| u64::from(!packet.source.is_redundant()));
        }
        dropped
    }

    fn remove(&mut self, index: usize) {
        if let Some(packet) = self.packets.remove(index) {
            self.count_out(&packet);
        }
    }

    fn count_in(&mut self, packet: &Packet) {
        self.bytes += packet.footprint();
        self.duration += packet.duration;
    }

    fn count_out(&mut self, packet: &Packet) {
        self.bytes -= packet.footprint();
        self.duration -= packet.duration;
    }
}
