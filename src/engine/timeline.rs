// SPDX-License-Identifier: MPL-2.0

//! Gives each packet a place on one continuous media timeline, whatever its sender does.
//!
//! A packet has three witnesses to its place: its sequence number, its timestamp and its arrival
//! time. Any of them may be wrong, so a gap is believed only where two agree. Otherwise the packet
//! simply follows the one before it.

use super::ledger::{Hole, Ledger, Placed, Seq, Slot};
use super::rivals::Standing;
use super::time::Time;

/// Timestamps this close to the expected value are taken to mean it. It is under the shortest
/// Opus packet, so that the loss of one still shows.
pub const WOBBLE: Time = Time::us(2400);
/// The shortest pause that arrival times alone can show; shorter ones may be jitter.
const EVIDENT_PAUSE: Time = Time::ms(200);
/// How much faster than the fastest so far the path may suddenly become.
const MAX_SPEED_UP: Time = Time::ms(1000);
/// A stream this far behind may be a sender that has started over.
const FAR_BEHIND: Time = Time::ms(400);
/// A timestamp this little behind is more likely a straggler's than a random new one.
const RECENT_PAST: Time = Time::ms(600_000);
/// Numbers that may go missing with no time passing: keep-alives and telephone events.
const TIMELESS_LOSS: i64 = 4;
/// The same allowance where only the arrival time is there to go by, which jitters.
const UNTIMED_LOSS: i64 = 16;
const USUAL_PACKET: Time = Time::ms(20);
const SHORTEST_PACKET: Time = Time::us(2500);

/// What a packet says of itself, and when it came.
#[derive(Debug, Clone, Copy)]
pub struct Stamp {
    pub sequence: u16,
    pub timestamp: u32,
    pub clock_rate: u32,
    pub duration: Time,
    pub is_pause: bool,
    /// Of its audio. It is the same in a duplicate.
    pub fingerprint: u64,
    pub arrival: Time,
    /// It is a retransmission or a copy, and so can never be the start of something new.
    pub is_repeat: bool,
    /// It is the first of a stream that has taken over: `Some(true)` if under the same SSRC.
    pub takes_over: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Placement {
    Newest {
        seq: Seq,
        start: Time,
        /// The packets found missing just before it.
        missing: i64,
        /// The sender's numbers have restarted.
        renumbered: bool,
    },
    /// It fills a hole, whose best substitute had this `worth`.
    Reordered {
        seq: Seq,
        start: Time,
        worth: f32,
    },
    Duplicate {
        is_far_behind: bool,
    },
    /// Its number and timestamp agree that it is from long ago.
    Old,
    /// It does not belong to the stream as we know it.
    Stranger(Standing),
}

#[derive(Default)]
pub struct Timeline {
    pub ledger: Ledger,
    /// The newest audio or pause packet.
    head: Option<Placed>,
    head_is_pause: bool,
    /// The first packet since the sender's numbers began, and its number.
    opening: Option<(u16, Placed)>,
    /// The head from before the timestamps last jumped, in case they jump back.
    former: Option<Placed>,
    /// The head's timestamp did not follow from those before it.
    is_suspect: bool,
    /// By how much the head's timestamp overshot, if it was placed right after the packet before.
    overshoot: Time,
    last_arrival: Time,
    spacing: Option<Time>,
}

impl Timeline {
    /// The duration of the stream's packets.
    pub fn spacing(&self) -> Time {
        self.spacing.unwrap_or(USUAL_PACKET)
    }

    /// The end of the newest audio.
    pub fn end(&self) -> Time {
        self.head.map_or(Time::ZERO, |head| head.end())
    }

    /// Whether the sender's latest word was something other than audio.
    pub fn sender_is_idle(&self) -> bool {
        self.head_is_pause || matches!(self.ledger.newest(), Some(Slot::Empty { .. }))
    }

    /// Places audio or a pause. `floor` is the fastest transit time of late.
    pub fn place(&mut self, stamp: &Stamp, floor: Time) -> Placement {
        let lead = self.ledger.lead_of(stamp.sequence);
        let Some(head) = self.head else {
            let follows = self.ledger.newest().is_some() && stamp.takes_over.is_none();
            let missing = if follows && (1..=UNTIMED_LOSS).contains(&lead) {
                lead - 1
            } else {
                0
            };
            return self.advance(stamp, Time::ZERO, missing, !follows);
        };
        // What a packet on the fastest path would carry now.
        let due = stamp.arrival - floor - stamp.duration;
        if let Some(same_ssrc) = stamp.takes_over {
            let (gap, missing) = (head.locate(stamp.timestamp) - head.end(), lead - 1);
            let was_lost = same_ssrc && missing > 0 && self.is_loss(gap, missing, stamp);
            (self.former, self.is_suspect) = (None, false);
            return match was_lost {
                true => self.advance(stamp, head.end() + gap, missing, false),
                false => self.advance(stamp, self.estimate(0, due), 0, true),
            };
        }
        if self.starts_over(stamp, head) {
            return Placement::Stranger(Standing::Fresh);
        }
        let placement = match lead > 0 {
            true => self.place_ahead(stamp, head, lead - 1, due),
            false => self.place_behind(stamp, head, due),
        };
        placement.unwrap_or_else(|| self.classify_misfit(stamp, head))
    }

    /// Records a packet that has no audio to place. `None` if its number fits nowhere.
    pub fn note(&mut self, stamp: &Stamp, is_undecodable: bool) -> Option<Placement> {
        let is_first = self.ledger.newest().is_none() || stamp.takes_over.is_some();
        let missing = if is_first {
            0
        } else {
            self.ledger.lead_of(stamp.sequence) - 1
        };
        let (seq, start) = (
            self.ledger.unwrap(stamp.sequence),
            self.end() + self.spacing() * missing,
        );
        let slot = match is_undecodable {
            true => Slot::Undecodable(Hole { start, worth: 0.0 }),
            false => Slot::Empty {
                timestamp: stamp.timestamp,
            },
        };
        if missing < 0 {
            return match self.ledger.get(seq)? {
                Slot::Missing(_) => {
                    let worth = self.ledger.fill(seq, slot, start);
                    Some(Placement::Reordered { seq, start, worth })
                }
                _ => Some(Placement::Duplicate {
                    is_far_behind: false,
                }),
            };
        }
        if !self.had_time_to_lose(missing, stamp) {
            return None;
        }
        if stamp.takes_over.is_some() {
            // The next audio is not to be measured by the old stream's timestamps.
            self.is_suspect = true;
        }
        self.last_arrival = stamp.arrival;
        let seq = self
            .ledger
            .append(stamp.sequence, slot, missing, start, self.spacing());
        Some(Placement::Newest {
            seq,
            start,
            missing,
            renumbered: is_first,
        })
    }

    /// Whether other audio has come under the number and timestamp of a packet from a while ago.
    fn starts_over(&self, stamp: &Stamp, head: Placed) -> bool {
        let opening = self.opening.filter(|&(wire, _)| wire == stamp.sequence);
        let listed = self.ledger.get(self.ledger.unwrap(stamp.sequence));
        let seen = listed.and_then(Slot::audio).copied();
        seen.or(opening.map(|(_, first)| first))
            .is_some_and(|seen| {
                !stamp.is_repeat
                    && seen.timestamp == stamp.timestamp
                    && seen.fingerprint != stamp.fingerprint
                    && head.start - seen.start > FAR_BEHIND
            })
    }

    fn place_ahead(
        &mut self,
        stamp: &Stamp,
        head: Placed,
        missing: i64,
        due: Time,
    ) -> Option<Placement> {
        if let Some(start) = self.believe(stamp, head, missing, due) {
            let room = (start - head.end()) / (self.spacing() / 4).max(SHORTEST_PACKET);
            let renumbered = missing > TIMELESS_LOSS + room;
            if renumbered && stamp.is_repeat {
                return None;
            }
            self.is_suspect &= missing > 0 && self.overshoot.abs() > WOBBLE;
            return Some(self.advance(
                stamp,
                start,
                if renumbered { 0 } else { missing },
                renumbered,
            ));
        }
        if stamp.is_repeat || !self.had_time_to_lose(missing, stamp) {
            return None;
        }
        (self.former, self.is_suspect) = (Some(head), true);
        Some(self.advance(stamp, self.estimate(missing, due), missing, false))
    }

    fn place_behind(&mut self, stamp: &Stamp, head: Placed, due: Time) -> Option<Placement> {
        let seq = self.ledger.unwrap(stamp.sequence);
        let is_wanted = match self.ledger.get(seq) {
            Some(Slot::Audio(seen)) if seen.timestamp == stamp.timestamp => {
                let is_far_behind = head.start - seen.start > FAR_BEHIND;
                return Some(Placement::Duplicate { is_far_behind });
            }
            Some(Slot::Empty { timestamp }) if *timestamp == stamp.timestamp => {
                return Some(Placement::Duplicate {
                    is_far_behind: false,
                });
            }
            Some(slot) => matches!(slot, Slot::Missing(_)),
            None => self.ledger.precedes_first(seq),
        };
        let mut start = if is_wanted {
            self.between_neighbours(seq, stamp)
        } else {
            None
        };
        if start.is_none() {
            if let Some(start) = self
                .believe(stamp, head, 0, due)
                .filter(|_| !stamp.is_repeat)
            {
                return Some(self.advance(stamp, start, 0, true));
            }
            // Its timestamp is wild, but its number has a place.
            start = self
                .ledger
                .get(seq)
                .filter(|_| is_wanted)
                .and_then(Slot::hole)
                .map(|hole| hole.start);
        }
        let start = start?;
        let worth = self
            .ledger
            .fill(seq, Slot::Audio(placed(stamp, start)), start);
        Some(Placement::Reordered { seq, start, worth })
    }

    /// Where the timestamp puts a packet that follows `missing` others, if another witness agrees.
    fn believe(&self, stamp: &Stamp, head: Placed, missing: i64, due: Time) -> Option<Time> {
        let expected = self.spacing() * missing;
        let anchors = [Some(head), self.former].into_iter().flatten();
        let same_clock = |anchor: &Placed| anchor.clock_rate == stamp.clock_rate || stamp.is_pause;
        anchors.filter(same_clock).find_map(|anchor| {
            let start = anchor.locate(stamp.timestamp);
            let (gap, early) = (start - head.end(), start - due);
            let tolerance = if missing == 0 {
                (self.spacing() / 3).max(WOBBLE)
            } else {
                WOBBLE
            };
            // Timestamps that run at the wrong rate do so through a loss too.
            let is_in_step = (gap - expected).abs() <= tolerance
                || (missing > 0
                    && (gap - expected - self.overshoot * (missing + 1)).abs() <= WOBBLE / 8);
            if is_in_step && (missing == 0 || early <= MAX_SPEED_UP) {
                return Some(head.end() + expected);
            }
            if self.is_suspect || gap < -WOBBLE {
                return None;
            }
            if gap <= WOBBLE {
                return Some(head.end());
            }
            let is_explained = self.sender_is_idle() || self.is_loss(gap, missing, stamp);
            // Else the arrival must be nearer to the timestamp's claim than to no pause at all.
            let allowed = if is_explained {
                MAX_SPEED_UP
            } else {
                ((gap - expected) / 2).min(MAX_SPEED_UP)
            };
            (early <= allowed).then_some(start)
        })
    }

    /// Where the timestamp puts a reordered packet, if that is between its neighbours.
    fn between_neighbours(&self, seq: Seq, stamp: &Stamp) -> Option<Time> {
        let previous = self.ledger.before(seq).find_map(|(_, slot)| slot.audio());
        let (next_seq, next) = self
            .ledger
            .after(seq)
            .find_map(|(seq, slot)| Some((seq, slot.audio()?)))?;
        let latest = next.start - stamp.duration;
        // Where the neighbours' timestamps have proved wrong, its number is the better witness.
        if previous.is_some_and(|previous| {
            (previous.locate(next.timestamp) - next.start).abs() > WOBBLE
                && previous.locate(stamp.timestamp) >= previous.start
                && next.locate(stamp.timestamp) <= next.start
        }) && let Some(hole) = self.ledger.get(seq).and_then(Slot::hole)
        {
            return Some(hole.start);
        }
        let earliest = match previous {
            Some(previous) => previous.end(),
            None => latest - self.spacing() * (2 * (next_seq.0 - seq.0)),
        };
        [previous, Some(next)]
            .into_iter()
            .flatten()
            .find_map(|anchor| {
                let start = anchor.locate(stamp.timestamp);
                let fits = start >= earliest - WOBBLE && start <= latest + WOBBLE;
                let on_grid =
                    latest - (latest - start + self.spacing() / 2).floor_to(self.spacing());
                fits.then_some(if (on_grid - start).abs() <= WOBBLE {
                    on_grid
                } else {
                    start
                })
            })
    }

    fn classify_misfit(&self, stamp: &Stamp, head: Placed) -> Placement {
        let behind = (-self.ledger.lead_of(stamp.sequence)).rem_euclid(1 << 16);
        let (age, spoken) = (
            head.start - head.locate(stamp.timestamp),
            self.spacing() * behind,
        );
        // The sender may have paused since, so the age can be well over the packets' own time.
        if stamp.is_repeat || (age >= spoken / 2 && age <= spoken * 4) {
            Placement::Old
        } else if age > Time::ZERO && age < RECENT_PAST {
            Placement::Stranger(Standing::Doubtful)
        } else {
            Placement::Stranger(Standing::Fresh)
        }
    }

    /// Whether `missing` packets account for a `gap`.
    fn is_loss(&self, gap: Time, missing: i64, stamp: &Stamp) -> bool {
        let (short, long) = (
            self.spacing().min(stamp.duration),
            self.spacing().max(stamp.duration),
        );
        gap >= short * missing / 2 && gap <= long * missing + WOBBLE
    }

    fn had_time_to_lose(&self, missing: i64, stamp: &Stamp) -> bool {
        let silence = (stamp.arrival - self.last_arrival).max(Time::ZERO);
        missing <= UNTIMED_LOSS + silence * 5 / 4 / self.spacing()
    }

    /// The place of a packet whose timestamp says nothing.
    fn estimate(&self, missing: i64, due: Time) -> Time {
        let (lost, elapsed) = (self.spacing() * missing, (due - self.end()).max(Time::ZERO));
        let gap = match elapsed - lost > EVIDENT_PAUSE {
            true => elapsed,
            false => lost.min((elapsed + self.spacing() / 2).floor_to(self.spacing())),
        };
        self.end() + gap
    }

    fn advance(&mut self, stamp: &Stamp, start: Time, missing: i64, renumbered: bool) -> Placement {
        let spacing = self
            .spacing()
            .min((start - self.end()).max(Time::ZERO) / missing.max(1));
        let audio = placed(stamp, start);
        let seq = self
            .ledger
            .append(stamp.sequence, Slot::Audio(audio), missing, start, spacing);
        if renumbered {
            self.opening = Some((stamp.sequence, audio));
        }
        if let Some(head) = self.head.filter(|_| missing == 0) {
            self.overshoot = match start == head.end() {
                true => head.locate(stamp.timestamp) - start,
                false => Time::ZERO,
            };
        }
        // Comfort noise beside a codec of another rate is usually stamped in the codec's.
        let clock_rate = self
            .head
            .filter(|_| stamp.is_pause)
            .map_or(stamp.clock_rate, |head| head.clock_rate);
        self.head = Some(Placed {
            clock_rate,
            ..audio
        });
        self.head_is_pause = stamp.is_pause;
        self.last_arrival = stamp.arrival;
        if stamp.duration > Time::ZERO {
            self.spacing = Some(stamp.duration);
        }
        Placement::Newest {
            seq,
            start,
            missing,
            renumbered,
        }
    }
}

fn placed(stamp: &Stamp, start: Time) -> Placed {
    Placed {
        timestamp: stamp.timestamp,
        clock_rate: stamp.clock_rate,
        start,
        duration: stamp.duration,
        fingerprint: stamp.fingerprint,
    }
}
