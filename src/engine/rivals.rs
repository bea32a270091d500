// SPDX-License-Identifier: MPL-2.0

//! Holds packets that do not belong to the stream being played, until it is clear whether the
//! sender has moved on to them or they are strays.

use std::collections::VecDeque;

use super::Origin;
use super::time::Time;

const MAX_RIVALS: usize = 4;
const MAX_HELD_PACKETS: usize = 256;
const MAX_HELD_BYTES: usize = 128 << 10;
/// A rival's packets are numbered this close together.
const SEQUENCE_REACH: i16 = 100;
/// How long a rival must have the line to itself, by its standing.
const DOUBTFUL_WAIT: Time = Time::ms(30);
const CONCURRENT_WAIT: Time = Time::ms(500);
/// The same for a second sender, while the stream being played has said that it pauses.
const PAUSED_WAIT: Time = Time::ms(5000);
/// A rival unheard for this long is no longer running beside the stream.
const QUIET: Time = Time::ms(1000);
/// After this many packets, a stream is not just a stray that was let in.
const ESTABLISHED: u64 = 5;
/// After this many, its pauses are respected.
const TRUSTED: u64 = 25;
/// Being answered by the stream this often shows a rival to be running beside it.
const STRIKES: u8 = 3;

/// How much a rival has to prove.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Never heard before: it takes over as soon as there is nothing else to play.
    Fresh,
    /// It may be stragglers: it needs a few packets in a row.
    Doubtful,
    /// It runs beside the stream, or repeats its past: the stream must have fallen silent.
    Concurrent,
}

pub struct Held {
    pub bytes: Vec<u8>,
    pub sequence: u16,
    pub arrival: Time,
    pub origin: Origin,
    /// It is in the statistics already, as late or as a duplicate.
    pub is_counted: bool,
}

struct Rival {
    ssrc: u32,
    sequence: u16,
    standing: Standing,
    strikes: u8,
    held: VecDeque<Held>,
    bytes: usize,
    alone_since: Time,
    last_heard: Time,
}

impl Rival {
    /// Drops packets from the front while `too_much`. Returns how many were not yet counted.
    fn shed(&mut self, too_much: impl Fn(&Self, &Held) -> bool) -> u64 {
        let mut uncounted = 0;
        while let Some(oldest) = self.held.front().filter(|oldest| too_much(self, oldest)) {
            uncounted += u64::from(!oldest.is_counted);
            self.bytes -= oldest.bytes.len();
            self.held.pop_front();
        }
        uncounted
    }

    /// The first packet played becomes the start of the stream, with no room before it.
    fn lead_with_lowest_number(&mut self) {
        let lead = |&index: &usize| self.held[index].sequence.wrapping_sub(self.sequence) as i16;
        if let Some(lowest) = (0..self.held.len()).min_by_key(lead) {
            self.held[lowest].arrival = self.held[0].arrival;
            self.held.make_contiguous()[..=lowest].rotate_right(1);
        }
    }
}

/// The state of the stream being played.
#[derive(Debug, Clone, Copy)]
pub struct Incumbent {
    pub ssrc: u32,
    pub is_dry: bool,
    pub is_pausing: bool,
}

#[derive(Default)]
pub struct Rivals {
    rivals: Vec<Rival>,
    last_newcomer: Option<Time>,
    incumbent_packets: u64,
    dropped: u64,
}

impl Rivals {
    /// The packets given up on since the last call.
    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }

    /// Holds a packet. Returns its rival's standing.
    pub fn offer(&mut self, ssrc: u32, standing: Standing, packet: Held) -> Standing {
        let (now, sequence) = (packet.arrival, packet.sequence);
        let is_own = |rival: &Rival| {
            let lead = sequence.wrapping_sub(rival.sequence) as i16;
            rival.ssrc == ssrc && (-SEQUENCE_REACH..SEQUENCE_REACH).contains(&lead)
        };
        let index = self.rivals.iter().position(is_own).unwrap_or_else(|| {
            let is_crowded = self
                .last_newcomer
                .replace(now)
                .is_some_and(|at| now - at < QUIET / 5);
            let is_known = self
                .rivals
                .iter()
                .any(|rival| rival.ssrc == ssrc && now - rival.last_heard < QUIET);
            let least = if is_crowded || is_known {
                Standing::Doubtful
            } else {
                Standing::Fresh
            };
            self.enrol(ssrc, sequence, least, now)
        });
        let rival = &mut self.rivals[index];
        if now - rival.last_heard > QUIET {
            self.dropped += rival.shed(|_, _| true);
            (rival.standing, rival.strikes) = (Standing::Doubtful, 0);
        }
        // A run is judged by its first packet: the rest may well look like the stream's past.
        if rival.held.is_empty() {
            rival.alone_since = now;
            rival.standing = rival.standing.max(standing);
        }
        (rival.sequence, rival.last_heard) = (sequence, now);
        rival.bytes += packet.bytes.len();
        rival.held.push_back(packet);
        self.dropped += rival.shed(|rival, oldest| {
            rival.held.len() > MAX_HELD_PACKETS
                || rival.bytes > MAX_HELD_BYTES
                || now - oldest.arrival > CONCURRENT_WAIT * 6 / 5
        });
        rival.standing
    }

    /// The stream being played has sent a packet in order and on time, which took `delay` longer
    /// than the fastest. Rivals' packets from within that time may have overtaken it.
    pub fn incumbent_spoke(&mut self, now: Time, delay: Time) {
        self.incumbent_packets += 1;
        for rival in self
            .rivals
            .iter_mut()
            .filter(|rival| !rival.held.is_empty())
        {
            let before = rival.held.len();
            self.dropped += rival.shed(|_, oldest| oldest.arrival <= now - delay);
            rival.alone_since = now;
            if rival.held.len() == before {
                continue;
            }
            rival.strikes = rival.strikes.saturating_add(1);
            let is_beside = rival.strikes >= STRIKES;
            let least = if is_beside {
                Standing::Concurrent
            } else {
                Standing::Doubtful
            };
            rival.standing = rival.standing.max(least);
        }
    }

    /// The SSRC of a rival that has earned the line, and its packets, oldest first.
    pub fn take_winner(
        &mut self,
        now: Time,
        incumbent: Incumbent,
    ) -> Option<(u32, VecDeque<Held>)> {
        let is_established = self.incumbent_packets >= ESTABLISHED;
        let wins = |rival: &Rival| {
            let (count, alone) = (rival.held.len(), rival.last_heard - rival.alone_since);
            let is_patient = incumbent.is_pausing
                && self.incumbent_packets >= TRUSTED
                && rival.strikes >= STRIKES
                && rival.ssrc != incumbent.ssrc;
            let has_outlasted = alone
                >= if is_patient {
                    PAUSED_WAIT
                } else {
                    CONCURRENT_WAIT
                };
            let fills_in = match rival.standing {
                _ if !is_established && count >= 2 => true,
                Standing::Fresh if !incumbent.is_pausing => count >= 1,
                Standing::Fresh => count >= 2,
                Standing::Doubtful => count >= 3 && alone >= DOUBTFUL_WAIT,
                Standing::Concurrent => false,
            };
            now - rival.last_heard < QUIET
                && (count >= 2 && has_outlasted || fills_in && incumbent.is_dry)
        };
        let mut winner = self.rivals.swap_remove(self.rivals.iter().position(wins)?);
        winner.lead_with_lowest_number();
        self.incumbent_packets = 0;
        Some((winner.ssrc, winner.held))
    }

    /// Remembers the stream that has been left, whose stragglers may still come.
    pub fn retire(&mut self, ssrc: u32, sequence: u16, now: Time) {
        self.enrol(ssrc, sequence, Standing::Concurrent, now);
    }

    fn enrol(&mut self, ssrc: u32, sequence: u16, standing: Standing, now: Time) -> usize {
        if self.rivals.len() == MAX_RIVALS {
            let promise = |rival: &Rival| {
                let is_live = now - rival.last_heard < QUIET;
                (
                    is_live,
                    rival.held.len() > 1 || rival.strikes > 1,
                    rival.last_heard,
                )
            };
            let weakest = (0..MAX_RIVALS).min_by_key(|&index| promise(&self.rivals[index]));
            self.dropped += self
                .rivals
                .swap_remove(weakest.unwrap_or(0))
                .shed(|_, _| true);
        }
        self.rivals.push(Rival {
            ssrc,
            sequence,
            standing,
            strikes: 0,
            held: VecDeque::new(),
            bytes: 0,
            alone_since: now,
            last_heard: now,
        });
        self.rivals.len() - 1
    }
}
