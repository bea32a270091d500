// SPDX-License-Identifier: MPL-2.0

//! Holds packets that do not belong to the current stream, until it is clear whether the sender
//! has switched to them.

use std::collections::VecDeque;

use crate::depacketize::{Incoming, Switch};
use crate::time::Time;
use crate::{Origin, Stats};

const MAX_CANDIDATES: usize = 4;
/// The most that is held for a candidate: half a second of L24 in stereo at 48 kHz, even in packets
/// of 125 µs.
const MAX_HELD_BYTES: usize = 512 << 10;
/// A candidate's packets are numbered this close together.
const SEQUENCE_REACH: i16 = 100;
/// How long the current stream must send nothing for a switch on a `ShortRun`, and on a `LongRun`.
const SHORT_RUN: Time = Time::ms(30);
const LONG_RUN: Time = Time::ms(500);
/// How long it must send nothing for a switch to a second SSRC, while it is in DTX.
const DTX_WAIT: Time = Time::ms(5000);
/// A candidate unheard for this long is no longer running beside the stream.
const TIMEOUT: Time = Time::ms(1000);
/// A stream with fewer packets may itself be a stray, and is left at once.
const ESTABLISHED: u64 = 5;
/// `DTX_WAIT` applies only to a stream with this many packets.
const TRUSTED: u64 = 25;
/// A candidate that the current stream interrupts this often is running beside it.
const CONCURRENT_INTERRUPTIONS: u8 = 3;

/// What another stream must show before we switch to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validation {
    /// The stream is new: one packet will do, once there is nothing else to play.
    OnePacket,
    /// The packets may only be late: it takes a few in a row.
    ShortRun,
    /// The stream runs beside the current one, or repeats its past: the current one must have
    /// stopped.
    LongRun,
}

/// What a packet counts as, unless the sender proves to have moved to its stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rejection {
    Duplicate,
    Late,
    OutOfStream,
}

impl Rejection {
    pub fn count(self, mut packet: Incoming, payload: &[u8], stats: &mut Stats) {
        if self == Self::OutOfStream {
            stats.packets_ignored += u64::from(!packet.is_counted);
            return;
        }
        let count = u64::from(packet.count(payload, stats));
        stats.retransmitted_packets_received += u64::from(packet.origin == Origin::Retransmission);
        if self == Self::Duplicate {
            stats.packets_duplicated += count;
        } else {
            stats.packets_late += count;
            stats.packets_discarded += count;
        }
    }
}

pub struct HeldPacket {
    pub packet: Incoming,
    pub payload: Vec<u8>,
    rejection: Rejection,
}

impl HeldPacket {
    pub fn new(mut packet: Incoming, payload: &[u8], rejection: Rejection) -> Self {
        packet.switch = None;
        Self {
            packet,
            payload: payload.to_vec(),
            rejection,
        }
    }

    fn footprint(&self) -> usize {
        size_of::<Self>() + self.payload.len()
    }
}

struct Candidate {
    ssrc: u32,
    sequence: u16,
    needs: Validation,
    interruptions: u8,
    held: VecDeque<HeldPacket>,
    bytes: usize,
    alone_since: Time,
    last_heard: Time,
}

impl Candidate {
    /// Whether a packet of `ssrc` with this `sequence` number is of this stream.
    fn includes(&self, ssrc: u32, sequence: u16) -> bool {
        let lead = sequence.wrapping_sub(self.sequence) as i16;
        self.ssrc == ssrc && (-SEQUENCE_REACH..SEQUENCE_REACH).contains(&lead)
    }

    /// Drops and counts packets from the front while `too_much`.
    fn drop_oldest_while(
        &mut self,
        stats: &mut Stats,
        too_much: impl Fn(&Self, &HeldPacket) -> bool,
    ) {
        while let Some(oldest) = self.held.front().filter(|oldest| too_much(self, oldest)) {
            oldest
                .rejection
                .count(oldest.packet, &oldest.payload, stats);
            self.bytes -= oldest.footprint();
            self.held.pop_front();
        }
    }

    /// Moves the lowest sequence number to the front, since nothing can be placed before the first.
    fn start_at_lowest_sequence(&mut self) {
        let lead = |&index: &usize| {
            self.held[index]
                .packet
                .header
                .sequence_number
                .wrapping_sub(self.sequence) as i16
        };
        if let Some(lowest) = (0..self.held.len()).min_by_key(lead) {
            self.held[lowest].packet.arrival = self.held[0].packet.arrival;
            self.held.make_contiguous()[..=lowest].rotate_right(1);
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct CurrentStream {
    pub ssrc: u32,
    /// The sequence number of the newest packet.
    pub sequence: u16,
    pub is_drained: bool,
    pub is_in_dtx: bool,
    /// The stream has only just begun, and may be stale.
    pub is_opening: bool,
}

#[derive(Default)]
pub struct Probation {
    candidates: Vec<Candidate>,
    last_added: Option<Time>,
    current_packets: u64,
}

impl Probation {
    pub fn is_empty(&self) -> bool {
        self.candidates.is_empty()
    }

    /// Whether packets of `ssrc` are held, or it has lately run beside the current stream.
    pub fn has_heard(&self, ssrc: u32, now: Time) -> bool {
        self.candidates.iter().any(|candidate| {
            candidate.ssrc == ssrc
                && now - candidate.last_heard < DTX_WAIT
                && (candidate.interruptions > 0 || !candidate.held.is_empty())
        })
    }

    pub fn last_held(&self) -> Option<Time> {
        let newest = self
            .candidates
            .iter()
            .filter_map(|candidate| candidate.held.back());
        newest.map(|held| held.packet.arrival).max()
    }

    pub fn drop_all(&mut self, stats: &mut Stats) {
        for candidate in &mut self.candidates {
            candidate.drop_oldest_while(stats, |_, _| true);
        }
    }

    /// Holds a packet. Returns the validation that its candidate needs.
    pub fn hold(&mut self, held: HeldPacket, needs: Validation, stats: &mut Stats) -> Validation {
        let header = held.packet.header;
        let now = held.packet.arrival;
        let ssrc = header.ssrc;
        let sequence = header.sequence_number;
        let is_own = |candidate: &Candidate| candidate.includes(ssrc, sequence);
        let index = self.candidates.iter().position(is_own).unwrap_or_else(|| {
            let is_crowded = self
                .last_added
                .replace(now)
                .is_some_and(|at| now - at < TIMEOUT / 5);
            let is_known = self
                .candidates
                .iter()
                .any(|candidate| candidate.ssrc == ssrc && now - candidate.last_heard < TIMEOUT);
            let least = if is_crowded || is_known {
                Validation::ShortRun
            } else {
                Validation::OnePacket
            };
            self.add(ssrc, sequence, least, now, stats)
        });
        let candidate = &mut self.candidates[index];
        if now - candidate.last_heard > TIMEOUT {
            candidate.drop_oldest_while(stats, |_, _| true);
            candidate.needs = Validation::ShortRun;
            candidate.interruptions = 0;
        }
        // A run is judged by its first packet: the rest may well look like the stream's past.
        if candidate.held.is_empty() {
            candidate.alone_since = now;
            candidate.needs = candidate.needs.max(needs);
        }
        candidate.sequence = sequence;
        candidate.last_heard = now;
        candidate.bytes += held.footprint();
        candidate.held.push_back(held);
        candidate.drop_oldest_while(stats, |candidate, oldest| {
            candidate.bytes > MAX_HELD_BYTES || now - oldest.packet.arrival > LONG_RUN * 6 / 5
        });
        candidate.needs
    }

    /// The current stream has sent a packet, with a relative delay of `delay`. Drops the held
    /// packets that came before it was sent; later ones may have overtaken it.
    pub fn note_current_packet(&mut self, now: Time, delay: Time, stats: &mut Stats) {
        self.current_packets += 1;
        for candidate in self
            .candidates
            .iter_mut()
            .filter(|candidate| !candidate.held.is_empty())
        {
            let before = candidate.held.len();
            candidate.drop_oldest_while(stats, |_, oldest| oldest.packet.arrival <= now - delay);
            candidate.alone_since = now;
            if candidate.held.len() == before {
                continue;
            }
            candidate.interruptions = candidate.interruptions.saturating_add(1);
            let is_beside = candidate.interruptions >= CONCURRENT_INTERRUPTIONS;
            let least = if is_beside {
                Validation::LongRun
            } else {
                Validation::ShortRun
            };
            candidate.needs = candidate.needs.max(least);
        }
    }

    /// The packets of a candidate that has been validated, if any. The first is marked as a switch.
    pub fn take_successor(
        &mut self,
        now: Time,
        current: CurrentStream,
        stats: &mut Stats,
    ) -> VecDeque<HeldPacket> {
        for candidate in &mut self.candidates {
            candidate
                .drop_oldest_while(stats, |candidate, _| now - candidate.last_heard >= TIMEOUT);
        }
        let is_established = self.current_packets >= ESTABLISHED;
        let is_successor = |candidate: &Candidate| {
            let count = candidate.held.len();
            let alone = candidate.last_heard - candidate.alone_since;
            let waits_out_dtx = current.is_in_dtx
                && self.current_packets >= TRUSTED
                && candidate.interruptions >= CONCURRENT_INTERRUPTIONS
                && candidate.ssrc != current.ssrc;
            let has_long_run = alone >= if waits_out_dtx { DTX_WAIT } else { LONG_RUN };
            let may_fill_in = match candidate.needs {
                _ if !is_established && count >= 2 => true,
                Validation::OnePacket if !current.is_in_dtx => count >= 1,
                Validation::OnePacket => count >= 2,
                Validation::ShortRun => count >= 3 && alone >= SHORT_RUN,
                Validation::LongRun => false,
            };
            count >= 2 && (has_long_run || current.is_opening) || may_fill_in && current.is_drained
        };
        let Some(index) = self.candidates.iter().position(is_successor) else {
            return VecDeque::new();
        };
        let mut successor = self.candidates.swap_remove(index);
        self.current_packets = 0;
        // Late packets of the stream that is left may still come, unless the numbers are the same.
        if !successor.includes(current.ssrc, current.sequence) {
            self.add(
                current.ssrc,
                current.sequence,
                Validation::LongRun,
                now,
                stats,
            );
        }
        successor.start_at_lowest_sequence();
        successor.held[0].packet.switch = if successor.ssrc == current.ssrc {
            Some(Switch::SameSsrc)
        } else {
            Some(Switch::NewSsrc)
        };
        successor.held
    }

    fn add(
        &mut self,
        ssrc: u32,
        sequence: u16,
        needs: Validation,
        now: Time,
        stats: &mut Stats,
    ) -> usize {
        if self.candidates.len() == MAX_CANDIDATES {
            let priority = |candidate: &Candidate| {
                let is_live = now - candidate.last_heard < TIMEOUT;
                (
                    is_live,
                    candidate.held.len() > 1 || candidate.interruptions > 1,
                    candidate.last_heard,
                )
            };
            let weakest =
                (0..MAX_CANDIDATES).min_by_key(|&index| priority(&self.candidates[index]));
            let mut weakest = self.candidates.swap_remove(weakest.unwrap_or(0));
            weakest.drop_oldest_while(stats, |_, _| true);
        }
        self.candidates.push(Candidate {
            ssrc,
            sequence,
            needs,
            interruptions: 0,
            held: VecDeque::new(),
            bytes: 0,
            alone_since: now,
            last_heard: now,
        });
        self.candidates.len() - 1
    }
}
