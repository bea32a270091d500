// SPDX-License-Identifier: MPL-2.0

//! The record of recent sequence numbers: what each one carried, and which are missing.

use std::collections::VecDeque;
use std::ops::Range;

use crate::buffer::Seq;
use crate::time::Time;

/// The least slots that are kept: 20 s of the usual packets.
const LEAST_CAPACITY: usize = 1024;
/// With shorter packets, this much time is remembered, as far as 16-bit numbers can be told apart
/// safely.
const SPAN: Time = Time::ms(2500);
const MOST_CAPACITY: usize = 16_384;

/// A packet's audio and where it lies on the media timeline.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Placed {
    pub timestamp: u32,
    pub clock_rate: u32,
    pub start: Time,
    pub duration: Time,
    pub fingerprint: u64,
}

impl Placed {
    pub fn end(&self) -> Time {
        self.start + self.duration
    }

    /// Where `timestamp` lies, if the sender's clock ran evenly between this packet and it.
    pub fn locate(&self, timestamp: u32) -> Time {
        let ticks = timestamp.wrapping_sub(self.timestamp) as i32;
        self.start + Time::of_ticks(ticks.into(), self.clock_rate)
    }
}

/// The audio of a packet that is missing or undecodable.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hole {
    /// An estimate of the media time at which the audio starts.
    pub start: Time,
    /// How good the best repair so far is, from 0 for none to 1 for the packet itself.
    pub quality: f32,
}

impl Hole {
    pub fn at(start: Time) -> Self {
        Self {
            start,
            quality: 0.0,
        }
    }
}

/// Why a packet has no audio.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NoAudio {
    /// A keep-alive, a telephone event or a configuration.
    Idle,
    Fragment,
    UnknownType(u8),
    Undecodable,
    /// A relay has given the packet this number, and its audio is in an earlier slot.
    Renumbered,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Slot {
    Missing(Hole),
    /// Missing ahead of a relay that numbers packets as they come, so it has no sequence number.
    Unnumbered(Hole),
    Undecodable(Hole),
    /// Received, with no audio.
    Empty {
        timestamp: u32,
        why: NoAudio,
    },
    Audio(Placed),
}

impl Slot {
    pub fn audio(&self) -> Option<&Placed> {
        match self {
            Self::Audio(placed) => Some(placed),
            _ => None,
        }
    }

    pub fn hole(&self) -> Option<&Hole> {
        match self {
            Self::Missing(hole) | Self::Unnumbered(hole) | Self::Undecodable(hole) => Some(hole),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct SequenceHistory {
    slots: VecDeque<Slot>,
    /// The slots kept beyond `LEAST_CAPACITY`.
    extra_capacity: usize,
    /// The number after the newest slot's.
    next: i64,
    newest_on_wire: u16,
    /// The runs of slots that have no sequence number, oldest first.
    unnumbered: VecDeque<Range<i64>>,
    lost: i64,
}

impl SequenceHistory {
    pub fn newest(&self) -> Option<&Slot> {
        self.slots.back()
    }

    pub fn lost(&self) -> i64 {
        self.lost
    }

    /// Makes room for the numbers of packets that last `ptime`.
    pub fn fit(&mut self, ptime: Time) {
        let wanted = (SPAN / ptime).min(MOST_CAPACITY as i64) as usize;
        self.extra_capacity = self
            .extra_capacity
            .max(wanted.saturating_sub(LEAST_CAPACITY));
    }

    pub fn newest_on_wire(&self) -> u16 {
        self.newest_on_wire
    }

    /// How far `wire` is ahead of the newest number; negative if behind.
    pub fn distance_to(&self, wire: u16) -> i64 {
        (wire.wrapping_sub(self.newest_on_wire) as i16).into()
    }

    pub fn unwrap(&self, wire: u16) -> Seq {
        let mut seq = self.next - 1 + self.distance_to(wire);
        for run in self.unnumbered.iter().rev() {
            if seq >= run.end {
                break;
            }
            seq -= run.end - run.start;
        }
        Seq(seq)
    }

    pub fn get(&self, seq: Seq) -> Option<&Slot> {
        self.slots.get(self.index(seq)?)
    }

    /// Records the newest packet, after `missing` others that lie `ptime` apart up to `until`.
    pub fn append(&mut self, wire: u16, slot: Slot, missing: i64, until: Time, ptime: Time) -> Seq {
        if missing >= self.capacity() {
            self.slots.clear();
        }
        let listed = (1..=missing.min(self.capacity())).rev();
        for back in listed {
            self.push(Slot::Missing(Hole::at(until - ptime * back)));
        }
        self.push(slot);
        self.lost += missing;
        self.next += missing + 1;
        self.newest_on_wire = wire;
        Seq(self.next - 1)
    }

    /// Records `count` packets that are missing with no number, and lie `ptime` apart up to `until`.
    #[inline]
    pub fn append_unnumbered(&mut self, count: i64, until: Time, ptime: Time) {
        if count == 0 {
            return;
        }
        for back in (1..=count).rev() {
            self.push(Slot::Unnumbered(Hole::at(until - ptime * back)));
        }
        self.unnumbered.push_back(self.next..self.next + count);
        self.next += count;
        let oldest = self.oldest();
        self.unnumbered.retain(|run| run.end > oldest);
    }

    #[inline]
    fn push(&mut self, slot: Slot) {
        if self.slots.len() as i64 >= self.capacity() {
            self.slots.pop_front();
        } else if self.slots.is_empty() {
            // To grow step by step would allocate for the first 10 s.
            self.slots.reserve(LEAST_CAPACITY);
        }
        self.slots.push_back(slot);
    }

    /// The hole with no sequence number that audio of `duration` at `start` would fill.
    pub fn unnumbered_hole_at(&self, start: Time, duration: Time) -> Option<Seq> {
        let seq = self.hole_for(Seq(self.next), start, duration)?;
        matches!(self.get(seq), Some(Slot::Unnumbered(_))).then_some(seq)
    }

    /// The audio that ends after `time`, newest first.
    pub fn audio_since(&self, time: Time) -> impl Iterator<Item = &Placed> {
        let audio = self.slots.iter().rev().filter_map(Slot::audio);
        audio.take_while(move |audio| audio.end() > time)
    }

    /// Whether `seq` is a little before the first packet received, which may have overtaken it.
    pub fn precedes_first(&self, seq: Seq) -> bool {
        seq.0 < self.oldest() && self.next - seq.0 <= self.capacity() / 8
    }

    /// Records a packet that is missing or precedes the first. Returns the quality of its repair.
    pub fn fill(&mut self, seq: Seq, slot: Slot, start: Time) -> f32 {
        while self.precedes_first(seq) {
            self.slots.push_front(Slot::Missing(Hole::at(start)));
            self.lost += 1;
        }
        let Some(index) = self.index(seq) else {
            return 0.0;
        };
        let before = std::mem::replace(&mut self.slots[index], slot);
        self.lost -= i64::from(matches!(before, Slot::Missing(_)));
        before.hole().map_or(0.0, |hole| hole.quality)
    }

    /// Forgets the packets of an unknown `payload_type`, whose numbers have proved to be others'.
    /// Their audio is missing at about `start`, unless no later packet has come.
    pub fn release(&mut self, payload_type: u8, start: Time) {
        for slot in &mut self.slots {
            if matches!(slot, Slot::Empty { why, .. } if *why == NoAudio::UnknownType(payload_type))
            {
                *slot = Slot::Missing(Hole::at(start));
                self.lost += 1;
            }
        }
        while matches!(self.slots.back(), Some(Slot::Missing(_))) {
            self.slots.pop_back();
            self.lost -= 1;
            self.next -= 1;
            self.newest_on_wire = self.newest_on_wire.wrapping_sub(1);
        }
    }

    /// Notes a repair of a hole. Returns by how much it raises the quality.
    pub fn repair(&mut self, seq: Seq, quality: f32) -> f32 {
        match self.index(seq).map(|index| &mut self.slots[index]) {
            Some(Slot::Missing(hole) | Slot::Unnumbered(hole) | Slot::Undecodable(hole))
                if quality > hole.quality =>
            {
                quality - std::mem::replace(&mut hole.quality, quality)
            }
            _ => 0.0,
        }
    }

    /// The slots before `seq`, nearest first.
    pub fn before(&self, seq: Seq) -> impl Iterator<Item = (Seq, &Slot)> {
        let end = (seq.0 - self.oldest()).clamp(0, self.slots.len() as i64);
        let numbers = (self.oldest()..self.oldest() + end).rev().map(Seq);
        numbers.zip(self.slots.range(..end as usize).rev())
    }

    /// The slots after `seq`, nearest first.
    pub fn after(&self, seq: Seq) -> impl Iterator<Item = (Seq, &Slot)> {
        let start = (seq.0 + 1 - self.oldest()).clamp(0, self.slots.len() as i64);
        (self.oldest() + start..)
            .map(Seq)
            .zip(self.slots.range(start as usize..))
    }

    /// How many packets between `first` and `last` may have had audio that is missing. If the gap
    /// may be DTX, only those with a sequence number count.
    pub fn holes_between(&self, first: Seq, last: Seq, may_be_dtx: bool) -> i64 {
        let forgotten = (self.oldest().min(last.0) - first.0 - 1).max(0);
        let known = self.before(last).take_while(|(seq, _)| *seq > first);
        // The fragments of any frame but these two have never been joined.
        let joined = [first, last].map(|seq| Some(self.get(seq)?.audio()?.timestamp));
        let is_hole = |slot: &Slot| match *slot {
            Slot::Empty { timestamp, why } => {
                why == NoAudio::Fragment && !joined.contains(&Some(timestamp))
            }
            Slot::Unnumbered(_) => !may_be_dtx,
            _ => slot.hole().is_some(),
        };
        forgotten + known.filter(|(_, slot)| is_hole(slot)).count() as i64
    }

    /// The hole before `carrier` that redundant audio of `duration` at `start` would fill.
    pub fn hole_for(&self, carrier: Seq, start: Time, duration: Time) -> Option<Seq> {
        let middle = start + duration / 2;
        let mut nearest: Option<(Time, Seq)> = None;
        for (seq, slot) in self.before(carrier) {
            match slot {
                Slot::Audio(audio) if audio.start > middle => nearest = None,
                Slot::Audio(audio) if audio.end() > middle => return None,
                Slot::Audio(_) => break,
                Slot::Missing(hole) | Slot::Unnumbered(hole) | Slot::Undecodable(hole) => {
                    let candidate = ((hole.start - start).abs(), seq);
                    nearest = Some(nearest.map_or(candidate, |best| best.min(candidate)));
                }
                Slot::Empty { .. } => {}
            }
        }
        nearest.map(|(_, seq)| seq)
    }

    fn capacity(&self) -> i64 {
        (LEAST_CAPACITY + self.extra_capacity) as i64
    }

    fn oldest(&self) -> i64 {
        self.next - self.slots.len() as i64
    }

    fn index(&self, seq: Seq) -> Option<usize> {
        let index = usize::try_from(seq.0 - self.oldest()).ok()?;
        (index < self.slots.len()).then_some(index)
    }
}
