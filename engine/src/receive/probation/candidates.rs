// SPDX-License-Identifier: MPL-2.0

//! Holds packets that do not belong to the current stream, until it is clear whether the sender
//! has switched to them.

use std::collections::VecDeque;

use crate::receive::incoming::Incoming;
use crate::receive::timeline::SwitchEvidence;
use crate::time::Time;

const MAX_CANDIDATES: usize = 4;
/// Half a second of L24 in stereo at 48 kHz, even in packets of 125 µs.
const MAX_HELD_BYTES: usize = 512 << 10;
/// A candidate's packets are numbered this close together.
const SEQUENCE_REACH: i16 = 100;
/// How long the current stream must be silent for a switch on a `ShortRun`, and on a `LongRun`.
const SHORT_RUN: Time = Time::ms(30);
const LONG_RUN: Time = Time::ms(500);
/// The same for a second SSRC, while the current stream is in DTX.
const PAUSED_WAIT: Time = Time::ms(5000);
/// A candidate unheard for this long is no longer running beside the stream.
const TIMEOUT: Time = Time::ms(1000);
/// A stream with fewer packets may itself be a stray, and is left at once.
const ESTABLISHED: u64 = 5;
/// `PAUSED_WAIT` applies only to a stream with this many packets.
const TRUSTED: u64 = 25;
/// A candidate that the current stream interrupts this often is running beside it.
const CONCURRENT_INTERRUPTIONS: u8 = 3;

pub struct HeldPacket {
    pub packet: Incoming,
    pub payload: Vec<u8>,
}

impl HeldPacket {
    fn footprint(&self) -> usize {
        size_of::<Self>() + self.payload.len()
    }
}

struct Candidate {
    ssrc: u32,
    sequence: u16,
    needs: SwitchEvidence,
    interruptions: u8,
    held: VecDeque<HeldPacket>,
    bytes: usize,
    alone_since: Time,
    last_heard: Time,
}

impl Candidate {
    /// Drops packets from the front while `too_much`. Returns how many were not yet counted.
    fn shed(&mut self, too_much: impl Fn(&Self, &HeldPacket) -> bool) -> u64 {
        let mut uncounted = 0;
        while let Some(oldest) = self.held.front().filter(|oldest| too_much(self, oldest)) {
            uncounted += u64::from(!oldest.packet.is_counted);
            self.bytes -= oldest.footprint();
            self.held.pop_front();
        }
        uncounted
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
    pub is_drained: bool,
    pub is_pausing: bool,
    /// It has only just begun, and may be stale.
    pub is_opening: bool,
}

#[derive(Default)]
pub struct CandidateStreams {
    candidates: Vec<Candidate>,
    last_added: Option<Time>,
    current_packets: u64,
    dropped: u64,
}

impl CandidateStreams {
    pub fn is_empty(&self) -> bool {
        self.candidates.is_empty()
    }

    /// Whether packets of `ssrc` are held, or it has lately run beside the current stream.
    pub fn has_heard(&self, ssrc: u32, now: Time) -> bool {
        self.candidates.iter().any(|candidate| {
            candidate.ssrc == ssrc
                && now - candidate.last_heard < PAUSED_WAIT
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

    /// Drops the packets of each candidate for which `is_over` holds, given when it was last heard.
    pub fn drop_held(&mut self, is_over: impl Fn(Time) -> bool) {
        for candidate in &mut self.candidates {
            self.dropped += candidate.shed(|candidate, _| is_over(candidate.last_heard));
        }
    }

    /// The packets dropped since the last call that no other counter has.
    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }

    /// Holds a packet. Returns the evidence that its candidate needs.
    pub fn offer(&mut self, held: HeldPacket, needs: SwitchEvidence) -> SwitchEvidence {
        let (header, now) = (held.packet.header, held.packet.arrival);
        let (ssrc, sequence) = (header.ssrc, header.sequence_number);
        let is_own = |candidate: &Candidate| {
            let lead = sequence.wrapping_sub(candidate.sequence) as i16;
            candidate.ssrc == ssrc && (-SEQUENCE_REACH..SEQUENCE_REACH).contains(&lead)
        };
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
                SwitchEvidence::ShortRun
            } else {
                SwitchEvidence::FirstPacket
            };
            self.add(ssrc, sequence, least, now)
        });
        let candidate = &mut self.candidates[index];
        if now - candidate.last_heard > TIMEOUT {
            self.dropped += candidate.shed(|_, _| true);
            (candidate.needs, candidate.interruptions) = (SwitchEvidence::ShortRun, 0);
        }
        // A run is judged by its first packet: the rest may well look like the stream's past.
        if candidate.held.is_empty() {
            candidate.alone_since = now;
            candidate.needs = candidate.needs.max(needs);
        }
        (candidate.sequence, candidate.last_heard) = (sequence, now);
        candidate.bytes += held.footprint();
        candidate.held.push_back(held);
        self.dropped += candidate.shed(|candidate, oldest| {
            candidate.bytes > MAX_HELD_BYTES || now - oldest.packet.arrival > LONG_RUN * 6 / 5
        });
        candidate.needs
    }

    /// The current stream has sent a packet, with a relative delay of `delay`. Drops the held
    /// packets that came before it was sent; later ones may have overtaken it.
    pub fn note_current_packet(&mut self, now: Time, delay: Time) {
        self.current_packets += 1;
        for candidate in self
            .candidates
            .iter_mut()
            .filter(|candidate| !candidate.held.is_empty())
        {
            let before = candidate.held.len();
            self.dropped += candidate.shed(|_, oldest| oldest.packet.arrival <= now - delay);
            candidate.alone_since = now;
            if candidate.held.len() == before {
                continue;
            }
            candidate.interruptions = candidate.interruptions.saturating_add(1);
            let is_beside = candidate.interruptions >= CONCURRENT_INTERRUPTIONS;
            let least = if is_beside {
                SwitchEvidence::LongRun
            } else {
                SwitchEvidence::ShortRun
            };
            candidate.needs = candidate.needs.max(least);
        }
    }

    /// The SSRC and the packets of a candidate that has shown enough evidence.
    pub fn take_successor(
        &mut self,
        now: Time,
        current: CurrentStream,
    ) -> Option<(u32, VecDeque<HeldPacket>)> {
        self.drop_held(|last_heard| now - last_heard >= TIMEOUT);
        let is_established = self.current_packets >= ESTABLISHED;
        let is_successor = |candidate: &Candidate| {
            let (count, alone) = (
                candidate.held.len(),
                candidate.last_heard - candidate.alone_since,
            );
            let waits_out_pause = current.is_pausing
                && self.current_packets >= TRUSTED
                && candidate.interruptions >= CONCURRENT_INTERRUPTIONS
                && candidate.ssrc != current.ssrc;
            let has_long_run = alone
                >= if waits_out_pause {
                    PAUSED_WAIT
                } else {
                    LONG_RUN
                };
            let may_fill_in = match candidate.needs {
                _ if !is_established && count >= 2 => true,
                SwitchEvidence::FirstPacket if !current.is_pausing => count >= 1,
                SwitchEvidence::FirstPacket => count >= 2,
                SwitchEvidence::ShortRun => count >= 3 && alone >= SHORT_RUN,
                SwitchEvidence::LongRun => false,
            };
            count >= 2 && (has_long_run || current.is_opening) || may_fill_in && current.is_drained
        };
        let mut successor = self
            .candidates
            .swap_remove(self.candidates.iter().position(is_successor)?);
        successor.start_at_lowest_sequence();
        self.current_packets = 0;
        Some((successor.ssrc, successor.held))
    }

    /// Remembers the stream that has been left, whose late packets may still come.
    pub fn retire(&mut self, ssrc: u32, sequence: u16, now: Time) {
        self.add(ssrc, sequence, SwitchEvidence::LongRun, now);
    }

    fn add(&mut self, ssrc: u32, sequence: u16, needs: SwitchEvidence, now: Time) -> usize {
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
            self.dropped += self
                .candidates
                .swap_remove(weakest.unwrap_or(0))
                .shed(|_, _| true);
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
