// SPDX-License-Identifier: MPL-2.0

//! Weighs the [`Evidence`] on a packet. A gap, a loss or a restart needs two pieces of evidence
//! that agree. With only one, the packet directly follows the one before it.

use super::evidence::{
    Evidence, MAX_RELAY_REORDERING, MissingSlot, PayloadEvidence, SequenceEvidence,
};
use super::opening::Opening;
use super::probation::{Rejection, Validation};
use crate::buffer::Seq;
use crate::depacketize::Switch;
use crate::time::{TIMESTAMP_TOLERANCE, Time};

/// A gap this long is DTX, even if only the arrival time or only the timestamp shows it.
const CLEAR_DTX: Time = Time::ms(200);
/// The shortest DTX that is taken from the marker bit and the arrival time.
const MIN_MARKED_DTX: Time = Time::ms(40);
/// How much earlier than the fastest packet so far a packet may come.
const MAX_SPEED_UP: Time = Time::ms(1000);
/// Sequence numbers that may be missing with no timestamp gap: keep-alives and telephone events.
const MAX_LOSS_WITHOUT_GAP: i64 = 4;
/// Sequence numbers that may be missing with no gap in arrival times, which jitter.
pub const MAX_LOSS_WITHOUT_WAIT: i64 = 16;
/// The shortest that a lost packet is taken to be, unless the stream's packets are near it or shorter.
const SHORTEST_PACKET: Time = Time::us(2500);
/// Numbers that come again after this long may be a restart: with another payload, and with the same.
const MIN_RESTART_AGE: Time = Time::ms(100);
const MIN_REPLAY_AGE: Time = Time::ms(400);
/// A timestamp less far behind than this is more likely a late packet's than a random new one.
const RECENT_PAST: Time = Time::ms(600_000);
/// Opening packets are stale if the next one has travelled this much faster than is usual.
const MIN_STALENESS: Time = Time::ms(75);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Classification {
    Newest(Advance),
    /// The packet is the missing `seq`, and begins at `start`.
    FillsHole {
        seq: Seq,
        start: Time,
    },
    /// The packet is the missing `seq`, and yet the newest audio, after `gap`.
    NewestAudio {
        seq: Seq,
        gap: Time,
    },
    Rejected(Rejection, Option<Validation>),
    /// The stream's first packets were sent long before this one.
    AfterStaleStart,
}

/// From the newest packet so far to a newer one.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Advance {
    pub gap: Time,
    /// The sequence numbers that are missing.
    pub missing: i64,
    /// The packets that are missing with no gap in the sequence numbers.
    pub unnumbered: i64,
    /// The sender's sequence numbers begin anew.
    pub is_renumbered: bool,
    /// The next timestamp is to count only if its sequence number agrees.
    pub doubts_timestamps: bool,
}

/// Where the timestamp puts a packet, as far as other evidence confirms it.
#[derive(Clone, Copy)]
enum Stamped {
    AfterGap(Time),
    InHole { seq: Seq, start: Time },
    Unconfirmed,
}

/// Classifies a packet of audio, DTX or comfort noise. The first row that fits decides.
#[inline]
pub fn classify(evidence: &Evidence<'_>) -> Classification {
    use PayloadEvidence::{Differs, Seen, SeenRenumbered};
    use Rejection::{Duplicate, Late, OutOfStream};
    use SequenceEvidence::{Ahead, Missing};
    use Stamped::{AfterGap, InHole};

    let packet = evidence.packet;
    let timestamp = evidence.timestamp;
    let missing = match evidence.sequence {
        Ahead { missing } => missing,
        _ => 0,
    };
    let stamped = match (timestamp.hole, evidence.confirmed_gap(missing)) {
        (Some((seq, start)), _) => InHole { seq, start },
        (None, Some(gap)) => AfterGap(gap),
        (None, None) => Stamped::Unconfirmed,
    };
    let after_loss = |gap| Advance {
        gap,
        missing,
        ..Advance::default()
    };
    let renumbered = |gap| {
        Classification::Newest(Advance {
            gap,
            is_renumbered: true,
            ..Advance::default()
        })
    };

    match (evidence.sequence, stamped, evidence.payload) {
        // Both numbers leap ahead of the first packets, by far more than the arrival time does.
        _ if evidence.shows_stale_start(missing) => Classification::AfterStaleStart,

        // Probation has found that the sender has moved to this packet's stream.
        _ if packet.switch.is_some() => {
            let is_same_ssrc = packet.switch == Some(Switch::SameSsrc);
            match timestamp.gap {
                Some(gap) if is_same_ssrc && evidence.is_loss(gap, missing) => {
                    Classification::Newest(after_loss(gap))
                }
                _ => renumbered(evidence.gap_by_arrival(0)),
            }
        }

        // Both numbers have been used. A restart shows in the payload, or in where it begins.
        (.., Differs { age }) if age > MIN_RESTART_AGE && packet.is_original => {
            Classification::Rejected(OutOfStream, Some(Validation::OnePacket))
        }
        (.., Seen { age, is_first }) if age > MIN_REPLAY_AGE => {
            let validation = match (is_first, packet.marker) {
                (true, true) => Validation::OnePacket,
                (true, false) => Validation::ShortRun,
                (false, _) => Validation::LongRun,
            };
            Classification::Rejected(Duplicate, Some(validation))
        }
        (.., Seen { .. } | Differs { .. }) => Classification::Rejected(Duplicate, None),

        // The timestamp and the payload outweigh a number that a relay has given. A frozen
        // timestamp on digital silence looks the same, until the arrival times have moved on.
        (Ahead { .. }, _, SeenRenumbered)
            if !timestamp.is_suspect && evidence.arrival.gap < CLEAR_DTX =>
        {
            Classification::Rejected(Duplicate, None)
        }

        // The sequence number and the arrival time outweigh a wait that the timestamps count twice.
        (Ahead { .. }, ..) if timestamp.is_false_gap && evidence.had_time_to_lose(missing) => {
            Classification::Newest(after_loss(evidence.ptime * missing))
        }

        // Other evidence confirms the timestamp. If the sequence number does not fit, it has
        // restarted.
        (_, InHole { seq, start }, _) => Classification::FillsHole { seq, start },
        (Ahead { .. }, AfterGap(gap), _) if evidence.has_room_for(missing, gap) => {
            let has_wrong_rate = timestamp.overshoot.abs() > TIMESTAMP_TOLERANCE;
            Classification::Newest(Advance {
                unnumbered: evidence.unnumbered_loss(gap, missing),
                doubts_timestamps: timestamp.is_suspect && missing > 0 && has_wrong_rate,
                ..after_loss(evidence.with_marked_dtx(gap, missing))
            })
        }
        (Missing(slot), AfterGap(gap), _) if slot.is_newest_audio => {
            Classification::NewestAudio { seq: slot.seq, gap }
        }
        (_, AfterGap(gap), _) if packet.is_original => renumbered(gap),

        // The timestamp is of no use, but the sequence number has a place.
        (Ahead { .. }, ..) if packet.is_original && evidence.had_time_to_lose(missing) => {
            Classification::Newest(Advance {
                doubts_timestamps: true,
                ..after_loss(evidence.gap_by_arrival(missing))
            })
        }
        (
            Missing(MissingSlot {
                seq,
                estimate: Some(start),
                ..
            }),
            ..,
        ) => Classification::FillsHole { seq, start },

        // Nothing places it. The more it looks like the stream's own past, the more must follow it.
        _ if timestamp.is_as_old_as_sequence || !packet.is_original => {
            Classification::Rejected(Late, Some(Validation::ShortRun))
        }
        _ if timestamp
            .gap
            .is_some_and(|gap| gap < Time::ZERO && -gap < RECENT_PAST) =>
        {
            Classification::Rejected(OutOfStream, Some(Validation::ShortRun))
        }
        _ => Classification::Rejected(OutOfStream, Some(Validation::OnePacket)),
    }
}

/// Classifies a packet without audio, whose timestamp need not follow the audio's.
pub fn classify_without_audio(evidence: &Evidence<'_>) -> Classification {
    match evidence.sequence {
        SequenceEvidence::Ahead { missing } if evidence.had_time_to_lose(missing) => {
            Classification::Newest(Advance {
                gap: evidence.ptime * missing,
                missing,
                ..Advance::default()
            })
        }
        SequenceEvidence::Missing(MissingSlot {
            seq,
            estimate: Some(start),
            ..
        }) => Classification::FillsHole { seq, start },
        SequenceEvidence::Used => Classification::Rejected(Rejection::Duplicate, None),
        _ => Classification::Rejected(Rejection::OutOfStream, Some(Validation::ShortRun)),
    }
}

impl Evidence<'_> {
    /// The timestamp's gap after `missing` packets, if the sequence number or the arrival agrees.
    #[inline]
    fn confirmed_gap(&self, missing: i64) -> Option<Time> {
        let gap = self.timestamp.gap?;
        let lost = self.ptime * missing;
        let early = gap - self.arrival.gap;
        if self.matches_sequence(gap, missing) && (missing == 0 || early <= MAX_SPEED_UP) {
            return Some(lost);
        }
        if self.timestamp.is_suspect || gap < -TIMESTAMP_TOLERANCE {
            return None;
        }
        if gap <= TIMESTAMP_TOLERANCE {
            return Some(Time::ZERO);
        }
        // An unexplained gap needs an arrival time that is nearer to it than to no gap.
        let allowed = if self.sender_is_idle || self.is_loss(gap, missing) {
            MAX_SPEED_UP
        } else {
            ((gap - lost) / 2).min(MAX_SPEED_UP)
        };
        (early <= allowed).then_some(gap)
    }

    /// The gap before a packet whose timestamp is of no use.
    fn gap_by_arrival(&self, missing: i64) -> Time {
        let lost = self.ptime * missing;
        let waited = self.arrival.gap.max(Time::ZERO);
        if waited - lost > self.shortest_dtx() {
            waited
        } else {
            lost.min((waited + self.ptime / 2).floor_to(self.ptime))
        }
    }

    /// The marker bit and the arrival time outweigh a timestamp that has stood still in DTX.
    fn with_marked_dtx(&self, gap: Time, missing: i64) -> Time {
        let has_stood_still = gap <= self.ptime * missing;
        if self.starts_talkspurt && has_stood_still {
            gap.max(self.gap_by_arrival(missing))
        } else {
            gap
        }
    }

    /// The shortest DTX that the arrival time can show.
    fn shortest_dtx(&self) -> Time {
        if self.starts_talkspurt {
            self.network.jitter.clamp(MIN_MARKED_DTX, CLEAR_DTX)
        } else {
            CLEAR_DTX
        }
    }

    /// The packets lost ahead of a relay that numbers the rest. They leave a short gap of whole
    /// packets, which neither a DTX packet nor the marker bit announces.
    #[inline]
    fn unnumbered_loss(&self, gap: Time, missing: i64) -> i64 {
        let longest = if self.is_relayed {
            MAX_RELAY_REORDERING
        } else {
            CLEAR_DTX
        };
        let is_dtx = gap > longest || self.sender_is_idle || self.starts_talkspurt;
        if gap == Time::ZERO || missing > 0 || is_dtx || self.packet.is_dtx {
            return 0;
        }
        let count = (gap + self.ptime / 2) / self.ptime;
        if (gap - self.ptime * count).abs() <= TIMESTAMP_TOLERANCE {
            count
        } else {
            0
        }
    }

    /// The part of the timestamp's gap that is more than `missing` packets can account for.
    #[inline]
    pub fn unexplained_gap(&self, missing: i64) -> Option<Time> {
        let gap = self
            .timestamp
            .gap
            .filter(|&gap| gap > TIMESTAMP_TOLERANCE)?;
        let most_lost = self.ptime.max(self.packet.duration) * missing;
        (gap - most_lost > self.ptime / 3 && !self.matches_sequence(gap, missing))
            .then(|| gap - self.ptime * missing)
    }

    /// Whether a timestamp `gap` is just what `missing` packets of the usual duration leave.
    fn matches_sequence(&self, gap: Time, missing: i64) -> bool {
        let error = gap - self.ptime * missing;
        if missing == 0 {
            return error.abs() <= (self.ptime / 3).max(TIMESTAMP_TOLERANCE);
        }
        // Timestamps that run at the wrong rate do so through a loss too.
        error.abs() <= TIMESTAMP_TOLERANCE
            || (error - self.timestamp.overshoot * (missing + 1)).abs() <= TIMESTAMP_TOLERANCE / 8
    }

    /// Whether `missing` packets account for a `gap`, though their durations may differ.
    fn is_loss(&self, gap: Time, missing: i64) -> bool {
        let short = self.ptime.min(self.packet.duration);
        let long = self.ptime.max(self.packet.duration);
        missing > 0 && gap >= short * missing / 2 && gap <= long * missing + TIMESTAMP_TOLERANCE
    }

    /// Whether `missing` packets fit into `gap`.
    fn has_room_for(&self, missing: i64, gap: Time) -> bool {
        let shortest = || (self.ptime / 4).max(SHORTEST_PACKET.min(self.ptime * 3 / 4));
        missing <= MAX_LOSS_WITHOUT_GAP || missing - MAX_LOSS_WITHOUT_GAP <= gap / shortest()
    }

    /// Whether the sender could have sent `missing` packets since the last arrival.
    fn had_time_to_lose(&self, missing: i64) -> bool {
        let silence = self.arrival.silence.max(Time::ZERO);
        missing <= MAX_LOSS_WITHOUT_WAIT + silence * 5 / 4 / self.ptime
    }

    fn shows_stale_start(&self, missing: i64) -> bool {
        let is_stale = |gap| gap >= self.ptime * missing / 2 && self.outruns_newest(gap);
        self.opening == Opening::Stream
            && self.packet.is_original
            && missing > 0
            && self.timestamp.gap.is_some_and(is_stale)
    }

    /// Whether the packet, if it lies `gap` after the newest audio, shows that to be stale.
    pub fn outruns_newest(&self, gap: Time) -> bool {
        gap + self.packet.duration - self.arrival.silence >= self.network.usual_lead + MIN_STALENESS
    }
}
