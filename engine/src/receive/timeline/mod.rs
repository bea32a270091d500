// SPDX-License-Identifier: MPL-2.0

//! Gives each packet a place on one continuous media timeline, whatever its sender does.

mod false_gaps;
mod head;
mod history;
mod placement;
mod reordered;
mod restart;

pub use history::{NoAudio, SequenceHistory, Slot};
pub use placement::{PacketInfo, Placement, SwitchEvidence};

use self::false_gaps::FalseGaps;
use self::head::{Head, MAX_LOSS_WITHOUT_WAIT};
use self::history::{Hole, Placed};
use super::incoming::Switch;
use crate::buffer::Seq;
use crate::time::Time;

#[derive(Default)]
pub struct Timeline {
    history: SequenceHistory,
    head: Head,
    false_gaps: FalseGaps,
    /// The first packet since the sender's numbers began, and its sequence number.
    first: Option<(u16, Placed)>,
    /// An unknown payload type whose packets have the sequence numbers of the audio, as the parity
    /// packets of game streaming do.
    borrower: Option<u8>,
}

impl Timeline {
    pub fn history(&self) -> &SequenceHistory {
        &self.history
    }

    /// The duration of the stream's packets.
    pub fn spacing(&self) -> Time {
        self.head.spacing()
    }

    pub fn has_audio(&self) -> bool {
        self.head.newest().is_some()
    }

    /// The end of the newest audio.
    pub fn end(&self) -> Time {
        self.head.end()
    }

    /// Whether the newest packet is DTX, comfort noise, a telephone event or a keep-alive.
    pub fn sender_is_idle(&self) -> bool {
        self.head.is_pause() || matches!(self.history.newest(), Some(Slot::Empty { .. }))
    }

    /// Notes a repair of a hole. Returns by how much it raises the quality.
    pub fn repair(&mut self, seq: Seq, quality: f32) -> f32 {
        self.history.repair(seq, quality)
    }

    /// When the newest packet came.
    pub fn last_arrival(&self) -> Time {
        self.head.last_arrival()
    }

    /// The timestamp gap before a packet, if its sequence number shows as large a loss.
    pub fn loss_before(&self, packet: &PacketInfo) -> Option<Time> {
        let missing = self.history.distance_to(packet.sequence) - 1;
        let gap = self.head.stamped_gap(packet)?;
        (missing > 0 && gap >= self.spacing() * missing / 2).then_some(gap)
    }

    /// Places an audio or DTX packet. `due` is its media time, had it come on the fastest path.
    pub fn place(&mut self, packet: &PacketInfo, due: Time) -> Placement {
        if let Some(&Slot::Empty {
            why: NoAudio::UnknownType(borrower),
            ..
        }) = self.history.get(self.history.unwrap(packet.sequence))
            && !packet.is_repeat
            && packet.switch.is_none()
        {
            self.note_borrower(borrower);
        }
        let missing = self.history.distance_to(packet.sequence) - 1;
        let Some(newest) = self.head.newest() else {
            let follows = self.history.newest().is_some() && packet.switch.is_none();
            if follows && let Some(placement) = self.place_newest_audio(packet, Time::ZERO) {
                return placement;
            }
            let is_loss = follows && (0..MAX_LOSS_WITHOUT_WAIT).contains(&missing);
            return self.append(
                packet,
                Time::ZERO,
                if is_loss { missing } else { 0 },
                !follows,
            );
        };
        if let Some(switch) = packet.switch {
            let gap = newest.locate(packet.timestamp) - newest.end();
            let is_loss = switch == Switch::SameSsrc
                && missing > 0
                && self.head.is_loss(gap, missing, packet);
            self.head.forget_timestamp_jump();
            return match is_loss {
                true => self.append(packet, newest.end() + gap, missing, false),
                false => self.append(packet, self.head.place_by_arrival(0, due), 0, true),
            };
        }
        if restart::reuses_numbers(packet, &self.history, self.first, newest) {
            return Placement::OutOfStream(SwitchEvidence::FirstPacket);
        }
        let placement = match missing >= 0 {
            true => self.place_ahead(packet, missing, due),
            false => self.place_behind(packet, newest, due),
        };
        placement.unwrap_or_else(|| {
            restart::classify_unplaced(packet, &self.history, newest, self.spacing())
        })
    }

    /// Whether a packet without audio is not to be recorded, since its number is not its own.
    pub fn has_borrowed_number(&self, why: NoAudio) -> bool {
        self.borrower.map(NoAudio::UnknownType) == Some(why)
    }

    #[cold]
    fn note_borrower(&mut self, payload_type: u8) {
        self.borrower = Some(payload_type);
        self.history.release(payload_type, self.end());
    }

    /// Records a packet that has no audio to place.
    pub fn place_without_audio(&mut self, packet: &PacketInfo, why: NoAudio) -> Placement {
        let out_of_stream = Placement::OutOfStream(SwitchEvidence::ShortRun);
        let is_first = self.history.newest().is_none() || packet.switch.is_some();
        let missing = if is_first {
            0
        } else {
            self.history.distance_to(packet.sequence) - 1
        };
        let start = self.end() + self.spacing() * missing;
        let slot = match why {
            NoAudio::Undecodable => Slot::Undecodable(Hole {
                start,
                quality: 0.0,
            }),
            _ => Slot::Empty {
                timestamp: packet.timestamp,
                why,
            },
        };
        if missing < 0 {
            let seq = self.history.unwrap(packet.sequence);
            return match self.history.get(seq) {
                Some(Slot::Missing(_)) => self.fill(seq, slot, start),
                Some(_) => Placement::Duplicate {
                    is_far_behind: false,
                },
                None => out_of_stream,
            };
        }
        if !self.head.had_time_to_lose(missing, packet) {
            return out_of_stream;
        }
        self.head.note_packet_without_audio(packet);
        let spacing = self.spacing();
        Placement::Newest {
            seq: self
                .history
                .append(packet.sequence, slot, missing, start, spacing),
            start,
            missing,
            renumbered: is_first,
        }
    }

    fn place_ahead(&mut self, packet: &PacketInfo, missing: i64, due: Time) -> Option<Placement> {
        let is_idle = self.sender_is_idle();
        if let Some(gap) = self
            .head
            .unexplained_gap(packet, missing)
            .filter(|_| !packet.is_repeat)
        {
            let (spacing, start) = (self.spacing(), self.end() + self.spacing() * missing);
            if self
                .false_gaps
                .end_run(gap, start + gap, packet.arrival, spacing)
                && !is_idle
                && self.head.had_time_to_lose(missing, packet)
            {
                self.head.forget_timestamp_jump();
                return Some(self.append(packet, start, missing, false));
            }
        }
        if let Some(start) = self.head.place_by_timestamp(packet, missing, due, is_idle) {
            let renumbered = !self.head.has_room_for(missing, start);
            if renumbered && packet.is_repeat {
                return None;
            }
            self.head.confirm_timestamps(missing);
            let missing = if renumbered { 0 } else { missing };
            return Some(self.append(packet, start, missing, renumbered));
        }
        if packet.is_repeat || !self.head.had_time_to_lose(missing, packet) {
            return None;
        }
        self.head.note_timestamp_jump();
        Some(self.append(
            packet,
            self.head.place_by_arrival(missing, due),
            missing,
            false,
        ))
    }

    fn place_behind(
        &mut self,
        packet: &PacketInfo,
        newest: Placed,
        due: Time,
    ) -> Option<Placement> {
        let seq = self.history.unwrap(packet.sequence);
        let is_missing = match self.history.get(seq) {
            Some(Slot::Audio(seen)) if seen.timestamp == packet.timestamp => {
                let is_far_behind = newest.start - seen.start > restart::FAR_BEHIND;
                return Some(Placement::Duplicate { is_far_behind });
            }
            Some(Slot::Empty { timestamp, .. }) if *timestamp == packet.timestamp => {
                return Some(Placement::Duplicate {
                    is_far_behind: false,
                });
            }
            Some(slot) => matches!(slot, Slot::Missing(_)),
            None => self.history.precedes_first(seq),
        };
        if is_missing
            && let Some(start) =
                reordered::between_neighbours(&self.history, seq, packet, self.spacing())
        {
            return Some(self.fill(seq, Slot::Audio(packet.placed_at(start)), start));
        }
        let by_timestamp = (self.head).place_by_timestamp(packet, 0, due, self.sender_is_idle());
        if let Some(placement) = by_timestamp.and_then(|it| self.place_newest_audio(packet, it)) {
            return Some(placement);
        }
        // The timestamps run on, so the sequence numbers have restarted.
        if !packet.is_repeat
            && let Some(start) = by_timestamp
        {
            return Some(self.append(packet, start, 0, true));
        }
        // The timestamp is wrong, but the sequence number has a place.
        let start = self.history.get(seq).filter(|_| is_missing)?.hole()?.start;
        Some(self.fill(seq, Slot::Audio(packet.placed_at(start)), start))
    }

    /// Places a packet that only packets without audio have overtaken, such as the later fragments
    /// of its own frame.
    fn place_newest_audio(&mut self, packet: &PacketInfo, start: Time) -> Option<Placement> {
        let seq = self.history.unwrap(packet.sequence);
        let is_missing = match self.history.get(seq) {
            Some(slot) => matches!(slot, Slot::Missing(_)),
            None => self.head.newest().is_none() && self.history.precedes_first(seq),
        };
        let is_newest = self.history.after(seq).all(|(_, it)| it.audio().is_none());
        (is_missing && is_newest).then(|| {
            self.head.advance(packet, start, 0);
            self.fill(seq, Slot::Audio(packet.placed_at(start)), start)
        })
    }

    fn fill(&mut self, seq: Seq, slot: Slot, start: Time) -> Placement {
        let quality = self.history.fill(seq, slot, start);
        Placement::Reordered {
            seq,
            start,
            quality,
        }
    }

    fn append(
        &mut self,
        packet: &PacketInfo,
        start: Time,
        missing: i64,
        renumbered: bool,
    ) -> Placement {
        let gap = (start - self.end()).max(Time::ZERO);
        let spacing = self.spacing().min(gap / missing.max(1));
        let audio = packet.placed_at(start);
        if packet.duration > Time::ZERO && packet.duration < self.spacing() {
            self.history.fit(packet.duration);
        }
        self.false_gaps
            .note_packet(start, packet.duration, spacing * missing, packet.arrival);
        let seq = self
            .history
            .append(packet.sequence, Slot::Audio(audio), missing, start, spacing);
        if renumbered {
            (self.first, self.borrower) = (Some((packet.sequence, audio)), None);
        }
        self.head.advance(packet, start, missing);
        Placement::Newest {
            seq,
            start,
            missing,
            renumbered,
        }
    }
}
