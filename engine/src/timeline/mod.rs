// SPDX-License-Identifier: MPL-2.0

//! Gives each packet a place on one continuous media timeline, whatever its sender does.
//!
//! `evidence` gathers what is known of a packet, `classify` weighs that, and [`Timeline`] records
//! the result. A packet with no place may wait in [`Probation`].

mod classify;
mod evidence;
mod false_gaps;
mod history;
mod opening;
mod placement;
mod probation;
mod rate_check;
mod redundancy;

pub use history::Slot;
pub use opening::Stale;
pub use placement::{NetworkState, PacketInfo, Placement};
pub use probation::{CurrentStream, HeldPacket, Probation, Rejection, Validation};
pub use rate_check::RateCheck;
pub use redundancy::{HoleRepair, Place, recover};

use self::classify::{
    Advance, Classification, MAX_LOSS_WITHOUT_WAIT, classify, classify_without_audio,
};
use self::evidence::{Evidence, SequenceEvidence};
use self::false_gaps::FalseGaps;
use self::history::{Hole, NoAudio, Placed, SequenceHistory};
use self::opening::Opening;
use crate::buffer::Seq;
use crate::playout::Sender;
use crate::time::Time;

const USUAL_PTIME: Time = Time::ms(20);

/// What the packets so far have shown of their sender.
#[derive(Default)]
struct SenderQuirks {
    has_suspect_timestamps: bool,
    /// By how much the newest timestamp overshot, if its packet directly follows the one before.
    overshoot: Time,
    false_gaps: FalseGaps,
    /// The newest audio had the marker bit, though it began no stream.
    marks_every_packet: bool,
    /// A relay numbers the packets as they come to it.
    is_relayed: bool,
    /// An unknown payload type whose packets have the sequence numbers of the audio, as the parity
    /// packets of game streaming do.
    borrower: Option<u8>,
}

#[derive(Default)]
pub struct Timeline {
    history: SequenceHistory,
    /// The newest audio, DTX or comfort noise.
    newest: Option<Placed>,
    is_dtx: bool,
    last_arrival: Time,
    ptime: Option<Time>,
    /// The first packet since the sender's numbers began, and its sequence number.
    first: Option<(u16, Placed)>,
    quirks: SenderQuirks,
    opening: Opening,
    /// Audio that has proved stale. It is discarded before the next frame, unless the reordered
    /// backlog of a delay spike follows it by then.
    stale: Option<Stale>,
    has_ended: bool,
}

impl Timeline {
    /// A timeline for the packets that have shown all before them to be stale.
    pub fn after_stale_start() -> Self {
        Self {
            opening: Opening::Over,
            ..Self::default()
        }
    }

    pub fn history(&self) -> &SequenceHistory {
        &self.history
    }

    /// The duration of the stream's packets.
    pub fn ptime(&self) -> Time {
        self.ptime.unwrap_or(USUAL_PTIME)
    }

    pub fn has_audio(&self) -> bool {
        self.newest.is_some()
    }

    /// The end of the newest audio.
    pub fn end(&self) -> Time {
        self.newest.map_or(Time::ZERO, |newest| newest.end())
    }

    /// Whether the newest packet is DTX, comfort noise, a telephone event or a keep-alive.
    pub fn sender_is_idle(&self) -> bool {
        self.is_dtx
            || matches!(self.history.newest(), Some(Slot::Empty { why, .. }) if *why != NoAudio::Renumbered)
    }

    /// The packets are numbered as they come, as by a relay.
    pub fn expect_numbers_by_arrival(&mut self) {
        self.quirks.is_relayed = true;
    }

    pub fn set_ended(&mut self, has_ended: bool) {
        self.has_ended = has_ended;
    }

    pub fn has_stale(&self) -> bool {
        self.stale.is_some()
    }

    pub fn take_stale(&mut self) -> Option<Stale> {
        self.stale.take()
    }

    /// The audio that is stale if the sender turns out to be on another stream.
    pub fn audio_in_doubt(&self) -> Option<Stale> {
        self.opening.audio_in_doubt(self.end())
    }

    #[inline]
    pub fn place(&mut self, packet: &PacketInfo, network: NetworkState) -> Placement {
        if self.has_borrowed_number(packet) {
            return Placement::Unrecorded;
        }
        let mut evidence = self.gather_evidence(packet, network);
        let is_first = self.history.newest().is_none() || packet.switch.is_some();
        let first_step = Classification::Newest(Advance {
            is_renumbered: true,
            ..Advance::default()
        });
        let classification = match (packet.no_audio, self.newest) {
            (None, Some(_)) => {
                evidence.timestamp.is_false_gap = self.is_false_gap(&evidence);
                classify(&evidence)
            }
            _ if is_first => first_step,
            (None, None) => first_audio(evidence.sequence),
            (Some(_), _) => classify_without_audio(&evidence),
        };
        self.record(&evidence, classification)
    }

    /// Audio that comes for the number of an unknown payload type shows that type to borrow numbers.
    #[inline]
    fn has_borrowed_number(&mut self, packet: &PacketInfo) -> bool {
        if packet.no_audio.is_some() {
            return packet.no_audio == self.quirks.borrower.map(NoAudio::UnknownType);
        }
        if let Some(&Slot::Empty {
            why: NoAudio::UnknownType(borrower),
            ..
        }) = self.history.get(self.history.unwrap(packet.sequence))
            && packet.is_original
            && packet.switch.is_none()
        {
            self.quirks.borrower = Some(borrower);
            self.history.release(borrower, self.end());
        }
        false
    }

    #[inline]
    fn is_false_gap(&mut self, evidence: &Evidence<'_>) -> bool {
        let packet = evidence.packet;
        if let SequenceEvidence::Ahead { missing } = evidence.sequence
            && let Some(gap) = evidence.unexplained_gap(missing)
            && packet.is_original
            && packet.switch.is_none()
            && !self.quirks.is_relayed
        {
            let start = self.end() + evidence.ptime * missing + gap;
            let false_gaps = &mut self.quirks.false_gaps;
            return false_gaps.end_run(gap, start, packet.arrival, evidence.ptime)
                && !evidence.sender_is_idle;
        }
        false
    }

    #[inline]
    fn record(&mut self, evidence: &Evidence<'_>, classification: Classification) -> Placement {
        let packet = evidence.packet;
        match classification {
            Classification::Newest(advance) => self.append(evidence, advance),
            Classification::NewestAudio { seq, gap } => {
                let start = self.end() + gap;
                self.advance(packet, start, 0);
                self.fill(seq, packet, start)
            }
            Classification::FillsHole { seq, start } => {
                let placement = self.fill(seq, packet, start);
                self.use_relayed_number(evidence);
                placement
            }
            Classification::Rejected(rejection, validation) => {
                if validation.is_none() {
                    self.use_relayed_number(evidence);
                }
                Placement::Rejected(rejection, validation)
            }
            Classification::AfterStaleStart => Placement::AfterStaleStart,
        }
    }

    /// A relay gives a late or repeated packet the next sequence number, which is then not missing.
    fn use_relayed_number(&mut self, evidence: &Evidence<'_>) {
        if let SequenceEvidence::Ahead {
            missing: missing @ ..MAX_LOSS_WITHOUT_WAIT,
        } = evidence.sequence
        {
            let slot = Slot::Empty {
                timestamp: evidence.packet.timestamp,
                why: NoAudio::Renumbered,
            };
            let sequence = evidence.packet.sequence;
            let end = self.end();
            self.history
                .append(sequence, slot, missing, end, Time::ZERO);
            self.quirks.is_relayed = true;
        }
    }

    fn fill(&mut self, seq: Seq, packet: &PacketInfo, start: Time) -> Placement {
        if packet.no_audio.is_none() {
            self.stale
                .take_if(|stale| matches!(*stale, Stale::Span { end, .. } if start < end));
        }
        Placement::Reordered {
            seq,
            start,
            quality: self.history.fill(seq, slot_of(packet, start), start),
        }
    }

    #[inline]
    fn append(&mut self, evidence: &Evidence<'_>, advance: Advance) -> Placement {
        let packet = evidence.packet;
        let end = self.end();
        let ptime = evidence.ptime;
        let start = end + advance.gap;
        // The missing packets share the gap.
        let ptime = match advance.missing {
            0 => ptime,
            missing => ptime.min(advance.gap / missing),
        };
        if packet.no_audio.is_none() {
            if self.has_audio() {
                self.stale = self
                    .opening
                    .advance(evidence, end, advance.gap)
                    .or(self.stale);
            }
            if packet.duration > Time::ZERO && packet.duration < ptime {
                self.history.fit(packet.duration);
            }
            let lost = ptime * advance.missing;
            self.quirks
                .false_gaps
                .note_packet(start, packet.duration, lost, packet.arrival);
            self.quirks.has_suspect_timestamps = advance.doubts_timestamps;
            self.quirks.marks_every_packet =
                packet.marker && advance.gap == Time::ZERO && !advance.is_renumbered;
            if advance.is_renumbered {
                self.first = Some((packet.sequence, packet.placed_at(start)));
                self.quirks.borrower = None;
            }
            self.advance(packet, start, advance.missing);
        } else {
            // After a switch, the next audio must not be measured by the old stream's timestamps.
            self.quirks.has_suspect_timestamps |= packet.switch.is_some();
            self.last_arrival = packet.arrival;
        }
        self.history
            .append_unnumbered(advance.unnumbered, start, ptime);
        let slot = slot_of(packet, start);
        Placement::Newest {
            seq: self
                .history
                .append(packet.sequence, slot, advance.missing, start, ptime),
            start,
            missing: advance.missing,
            is_renumbered: advance.is_renumbered,
        }
    }

    /// Makes `packet` the newest audio.
    #[inline]
    fn advance(&mut self, packet: &PacketInfo, start: Time, missing: i64) {
        let mut placed = packet.placed_at(start);
        if let Some(newest) = self.newest {
            if missing == 0 && start == newest.end() {
                self.quirks.overshoot = newest.locate(packet.timestamp) - start;
            } else if missing == 0 {
                self.quirks.overshoot = Time::ZERO;
            }
            // Comfort noise beside a codec of another rate is usually stamped in the codec's.
            if packet.is_dtx {
                placed.clock_rate = newest.clock_rate;
            }
        }
        self.newest = Some(placed);
        self.is_dtx = packet.is_dtx;
        self.last_arrival = packet.arrival;
        if packet.duration > Time::ZERO {
            self.ptime = Some(packet.duration);
        }
    }
}

/// The first audio begins the timeline, whatever packets without audio have come before it.
fn first_audio(sequence: SequenceEvidence) -> Classification {
    match sequence {
        SequenceEvidence::Missing(slot) => Classification::NewestAudio {
            seq: slot.seq,
            gap: Time::ZERO,
        },
        SequenceEvidence::Ahead {
            missing: missing @ ..MAX_LOSS_WITHOUT_WAIT,
        } => Classification::Newest(Advance {
            missing,
            ..Advance::default()
        }),
        _ => Classification::Newest(Advance::default()),
    }
}

fn slot_of(packet: &PacketInfo, start: Time) -> Slot {
    match packet.no_audio {
        None => Slot::Audio(packet.placed_at(start)),
        Some(NoAudio::Undecodable) => Slot::Undecodable(Hole::at(start)),
        Some(why) => Slot::Empty {
            timestamp: packet.timestamp,
            why,
        },
    }
}

impl Sender for Timeline {
    fn ptime(&self) -> Time {
        self.ptime()
    }

    fn is_idle(&self) -> bool {
        self.sender_is_idle()
    }

    fn has_ended(&self) -> bool {
        self.has_ended
    }

    fn holes_between(&self, first: Seq, last: Seq, may_be_dtx: bool) -> i64 {
        self.history.holes_between(first, last, may_be_dtx)
    }
}
