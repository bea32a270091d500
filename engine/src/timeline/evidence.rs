// SPDX-License-Identifier: MPL-2.0

//! The four pieces of evidence on a packet: its sequence number, its timestamp, its arrival time
//! and its payload. Any of them may be wrong, and `classify` weighs them.

use super::Timeline;
use super::history::{Placed, Slot};
use super::opening::Opening;
use super::placement::{NetworkState, PacketInfo};
use crate::buffer::Seq;
use crate::time::{TIMESTAMP_TOLERANCE, Time};

/// How far back a timestamp is looked up, for a packet that a relay has given a new number.
pub const MAX_RELAY_REORDERING: Time = Time::ms(1000);

/// Gaps are measured from the end of the newest audio.
pub struct Evidence<'a> {
    pub packet: &'a PacketInfo,
    pub sequence: SequenceEvidence,
    pub timestamp: TimestampEvidence,
    pub arrival: ArrivalEvidence,
    pub payload: PayloadEvidence,
    pub network: NetworkState,
    /// The duration of the stream's packets.
    pub ptime: Time,
    pub opening: Opening,
    /// The newest packet is DTX, comfort noise, a telephone event or a keep-alive.
    pub sender_is_idle: bool,
    /// The packet has the marker bit, from a sender that does not set that on every packet.
    pub starts_talkspurt: bool,
    /// A relay has been seen to number the packets as they came to it.
    pub is_relayed: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum SequenceEvidence {
    /// The number is the highest so far, and this many before it are missing.
    Ahead { missing: i64 },
    /// The number was missing, or is a little before the stream's first.
    Missing(MissingSlot),
    /// The number has been received.
    Used,
    /// The number is further back than the history.
    Forgotten,
}

#[derive(Debug, Clone, Copy)]
pub struct MissingSlot {
    pub seq: Seq,
    /// Where the packet's audio should begin.
    pub estimate: Option<Time>,
    /// Only packets without audio have overtaken the packet, such as the later fragments of its
    /// frame.
    pub is_newest_audio: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct TimestampEvidence {
    /// `None` if the packet is on another clock than the newest audio.
    pub gap: Option<Time>,
    /// The hole that the timestamp lies in, and where in that.
    pub hole: Option<(Seq, Time)>,
    /// The timestamp is as far back as the sequence number.
    pub is_as_old_as_sequence: bool,
    /// The gap is a wait that this sender [counts twice](super::false_gaps).
    pub is_false_gap: bool,
    /// The timestamp before did not follow from those before it.
    pub is_suspect: bool,
    /// By how much the timestamp before overshot, as those at a wrong clock rate do.
    pub overshoot: Time,
}

#[derive(Debug, Clone, Copy)]
pub struct ArrivalEvidence {
    /// The gap, if the packet has come as fast as the fastest.
    pub gap: Time,
    /// The time since the newest packet came.
    pub silence: Time,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PayloadEvidence {
    New,
    /// The payload was seen with this sequence number and timestamp, `age` ago.
    Seen {
        age: Time,
        /// The sender's numbers began with that packet.
        is_first: bool,
    },
    /// The payload was seen with this timestamp, under another sequence number.
    SeenRenumbered,
    /// Another payload was seen with this sequence number and timestamp, `age` ago.
    Differs {
        age: Time,
    },
}

impl Timeline {
    #[inline]
    pub(super) fn gather_evidence<'a>(
        &self,
        packet: &'a PacketInfo,
        network: NetworkState,
    ) -> Evidence<'a> {
        let due = packet.arrival - network.fastest_transit - packet.duration;
        let sequence = self.examine_sequence(packet);
        let timestamp = self.examine_timestamp(packet, sequence);
        // Nearly all packets simply follow the one before, and need no look at the history.
        let follows = matches!(sequence, SequenceEvidence::Ahead { missing: 0 })
            && timestamp.gap.is_some_and(|gap| gap >= Time::ZERO);
        Evidence {
            packet,
            sequence,
            timestamp,
            arrival: ArrivalEvidence {
                gap: due - self.end(),
                silence: packet.arrival - self.last_arrival,
            },
            payload: if follows {
                PayloadEvidence::New
            } else {
                self.examine_payload(packet, due.max(self.end()))
            },
            network,
            ptime: self.ptime(),
            opening: self.opening,
            sender_is_idle: self.sender_is_idle(),
            starts_talkspurt: packet.marker && !self.quirks.marks_every_packet,
            is_relayed: self.quirks.is_relayed,
        }
    }

    fn examine_sequence(&self, packet: &PacketInfo) -> SequenceEvidence {
        let missing = self.history.distance_to(packet.sequence) - 1;
        if missing >= 0 {
            return SequenceEvidence::Ahead { missing };
        }
        let seq = self.history.unwrap(packet.sequence);
        let estimate = match self.history.get(seq) {
            Some(Slot::Missing(hole)) => Some(hole.start),
            Some(_) => return SequenceEvidence::Used,
            None if self.history.precedes_first(seq) => None,
            None => return SequenceEvidence::Forgotten,
        };
        let mut later = self.history.after(seq);
        SequenceEvidence::Missing(MissingSlot {
            seq,
            estimate,
            is_newest_audio: later.all(|(_, slot)| slot.audio().is_none()),
        })
    }

    fn examine_timestamp(
        &self,
        packet: &PacketInfo,
        sequence: SequenceEvidence,
    ) -> TimestampEvidence {
        let (Some(newest), None) = (self.newest, packet.no_audio) else {
            return TimestampEvidence::default();
        };
        let start = newest.locate(packet.timestamp);
        let is_same_clock = newest.clock_rate == packet.clock_rate || packet.is_dtx;
        let mut evidence = TimestampEvidence {
            gap: is_same_clock.then(|| start - newest.end()),
            is_suspect: self.quirks.has_suspect_timestamps,
            overshoot: self.quirks.overshoot,
            ..TimestampEvidence::default()
        };
        let age = newest.start - start;
        if age > Time::ZERO {
            let behind = (-self.history.distance_to(packet.sequence)).rem_euclid(1 << 16);
            let sent_since = self.ptime() * behind;
            // There may have been DTX since, so the age can be well over the packets' own time.
            evidence.is_as_old_as_sequence = age >= sent_since / 2 && age <= sent_since * 4;
        }
        evidence.hole = match sequence {
            SequenceEvidence::Missing(MissingSlot { seq, .. }) => self
                .between_neighbours(seq, packet)
                .map(|start| (seq, start)),
            SequenceEvidence::Ahead { .. } if age > Time::ZERO && age <= MAX_RELAY_REORDERING => {
                let seq = self.history.unnumbered_hole_at(start, packet.duration);
                seq.and_then(|seq| Some((seq, self.between_neighbours(seq, packet)?)))
            }
            _ => None,
        };
        evidence
    }

    /// Where the timestamp puts the packet `seq`, if that is between its neighbours.
    fn between_neighbours(&self, seq: Seq, packet: &PacketInfo) -> Option<Time> {
        let history = &self.history;
        let ptime = self.ptime();
        let previous = history.before(seq).find_map(|(_, slot)| slot.audio());
        let (next_seq, next) = history
            .after(seq)
            .find_map(|(seq, slot)| Some((seq, slot.audio()?)))?;
        // If the neighbours' timestamps have proved wrong, go by the sequence number.
        if let Some(previous) = previous
            && (previous.locate(next.timestamp) - next.start).abs() > TIMESTAMP_TOLERANCE
            && previous.locate(packet.timestamp) >= previous.start
            && next.locate(packet.timestamp) <= next.start
            && let Some(hole) = history.get(seq).and_then(Slot::hole)
        {
            return Some(hole.start);
        }
        let latest = next.start - packet.duration;
        let earliest = previous.map_or(latest - ptime * (2 * (next_seq.0 - seq.0)), Placed::end);
        let room = earliest - TIMESTAMP_TOLERANCE..=latest + TIMESTAMP_TOLERANCE;
        let start = [previous, Some(next)]
            .into_iter()
            .flatten()
            .map(|neighbour| neighbour.locate(packet.timestamp))
            .find(|start| room.contains(start))?;
        let on_grid = latest - (latest - start + ptime / 2).floor_to(ptime);
        if (on_grid - start).abs() <= TIMESTAMP_TOLERANCE {
            Some(on_grid)
        } else {
            Some(start)
        }
    }

    /// `now` is a media time.
    fn examine_payload(&self, packet: &PacketInfo, now: Time) -> PayloadEvidence {
        let is_next = self.history.distance_to(packet.sequence) == 1;
        let first = self
            .first
            .filter(|&(sequence, _)| sequence == packet.sequence && !is_next);
        let seen = match self.history.get(self.history.unwrap(packet.sequence)) {
            Some(Slot::Audio(seen)) => Some(*seen),
            Some(Slot::Empty { timestamp, .. }) if *timestamp == packet.timestamp => {
                return PayloadEvidence::Seen {
                    age: Time::ZERO,
                    is_first: false,
                };
            }
            _ => first.map(|(_, first)| first),
        };
        if let Some(seen) = seen.filter(|seen| seen.timestamp == packet.timestamp) {
            let age = now - seen.start;
            if seen.fingerprint != packet.fingerprint {
                return PayloadEvidence::Differs { age };
            }
            let is_first = first.is_some();
            return PayloadEvidence::Seen { age, is_first };
        }
        let is_same = |seen: &Placed| {
            seen.timestamp == packet.timestamp && seen.fingerprint == packet.fingerprint
        };
        let is_behind = self.newest.is_some_and(|newest| {
            let age = newest.start - newest.locate(packet.timestamp);
            age >= Time::ZERO && age <= MAX_RELAY_REORDERING
        });
        let since = self.end() - MAX_RELAY_REORDERING;
        if is_behind && self.history.audio_since(since).any(is_same) {
            PayloadEvidence::SeenRenumbered
        } else {
            PayloadEvidence::New
        }
    }
}
