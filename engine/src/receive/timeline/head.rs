// SPDX-License-Identifier: MPL-2.0

//! Decides where a packet goes that is newer than all before it.
//!
//! Any of sequence number, timestamp and arrival time may be wrong. A gap is accepted only if two
//! of them show it. Otherwise the packet directly follows the one before it.

use super::history::Placed;
use super::placement::PacketInfo;
use crate::time::{TIMESTAMP_TOLERANCE, Time};

/// The shortest pause that is accepted from arrival times alone; shorter ones may be jitter.
const MIN_UNSTAMPED_PAUSE: Time = Time::ms(200);
/// How much earlier than the fastest packet so far a packet may come.
const MAX_SPEED_UP: Time = Time::ms(1000);
/// Sequence numbers that may be missing with no timestamp gap: keep-alives and telephone events.
const MAX_LOSS_WITHOUT_GAP: i64 = 4;
/// Sequence numbers that may be missing with no gap in arrival times, which jitter.
pub const MAX_LOSS_WITHOUT_WAIT: i64 = 16;
const USUAL_PACKET: Time = Time::ms(20);
/// The shortest that a lost packet is taken to be, unless the stream's packets are near it or shorter.
const SHORTEST_PACKET: Time = Time::us(2500);

/// The newest end of the timeline.
#[derive(Default)]
pub struct Head {
    /// The newest audio or DTX packet.
    newest: Option<Placed>,
    is_pause: bool,
    /// The newest packet from before the timestamps last jumped, in case they jump back.
    before_jump: Option<Placed>,
    /// The newest timestamp did not follow from those before it.
    is_timestamp_suspect: bool,
    /// By how much the newest timestamp overshot, if its packet directly follows the one before.
    overshoot: Time,
    last_arrival: Time,
    spacing: Option<Time>,
}

impl Head {
    pub fn newest(&self) -> Option<Placed> {
        self.newest
    }

    pub fn is_pause(&self) -> bool {
        self.is_pause
    }

    /// The duration of the stream's packets.
    pub fn spacing(&self) -> Time {
        self.spacing.unwrap_or(USUAL_PACKET)
    }

    /// The end of the newest audio.
    pub fn end(&self) -> Time {
        self.newest.map_or(Time::ZERO, |newest| newest.end())
    }

    pub fn last_arrival(&self) -> Time {
        self.last_arrival
    }

    /// The timestamp gap before a packet, if it is on the same clock as the newest.
    pub fn stamped_gap(&self, packet: &PacketInfo) -> Option<Time> {
        let newest = self
            .newest
            .filter(|newest| newest.clock_rate == packet.clock_rate)?;
        Some(newest.locate(packet.timestamp) - newest.end())
    }

    /// The part of that gap which is more than `missing` packets can account for.
    pub fn unexplained_gap(&self, packet: &PacketInfo, missing: i64) -> Option<Time> {
        let gap = self
            .stamped_gap(packet)
            .filter(|&gap| gap > TIMESTAMP_TOLERANCE)?;
        let most_lost = self.spacing().max(packet.duration) * missing;
        (gap - most_lost > self.spacing() / 3 && !self.matches_sequence(gap, missing))
            .then(|| gap - self.spacing() * missing)
    }

    /// Where the timestamp puts a packet that follows `missing` others, if its sequence number or
    /// its arrival agrees. `due` is the media time of a packet that came now on the fastest path.
    pub fn place_by_timestamp(
        &self,
        packet: &PacketInfo,
        missing: i64,
        due: Time,
        sender_is_idle: bool,
    ) -> Option<Time> {
        let (end, expected) = (self.end(), self.spacing() * missing);
        let anchors = [self.newest, self.before_jump].into_iter().flatten();
        let same_clock =
            |anchor: &Placed| anchor.clock_rate == packet.clock_rate || packet.is_pause;
        anchors.filter(same_clock).find_map(|anchor| {
            let start = anchor.locate(packet.timestamp);
            let (gap, early) = (start - end, start - due);
            if self.matches_sequence(gap, missing) && (missing == 0 || early <= MAX_SPEED_UP) {
                return Some(end + expected);
            }
            if self.is_timestamp_suspect || gap < -TIMESTAMP_TOLERANCE {
                return None;
            }
            if gap <= TIMESTAMP_TOLERANCE {
                return Some(end);
            }
            // An unexplained gap needs an arrival time that is nearer to it than to no gap.
            let allowed = if sender_is_idle || self.is_loss(gap, missing, packet) {
                MAX_SPEED_UP
            } else {
                ((gap - expected) / 2).min(MAX_SPEED_UP)
            };
            (early <= allowed).then_some(start)
        })
    }

    /// Where a packet goes whose timestamp is of no use.
    pub fn place_by_arrival(&self, missing: i64, due: Time) -> Time {
        let (lost, elapsed) = (self.spacing() * missing, (due - self.end()).max(Time::ZERO));
        let gap = match elapsed - lost > MIN_UNSTAMPED_PAUSE {
            true => elapsed,
            false => lost.min((elapsed + self.spacing() / 2).floor_to(self.spacing())),
        };
        self.end() + gap
    }

    /// Whether a timestamp `gap` is just what `missing` packets of the usual duration leave.
    fn matches_sequence(&self, gap: Time, missing: i64) -> bool {
        let error = gap - self.spacing() * missing;
        if missing == 0 {
            return error.abs() <= (self.spacing() / 3).max(TIMESTAMP_TOLERANCE);
        }
        // Timestamps that run at the wrong rate do so through a loss too.
        error.abs() <= TIMESTAMP_TOLERANCE
            || (error - self.overshoot * (missing + 1)).abs() <= TIMESTAMP_TOLERANCE / 8
    }

    /// Whether `missing` packets account for a `gap`, though their durations may differ.
    pub fn is_loss(&self, gap: Time, missing: i64, packet: &PacketInfo) -> bool {
        let (short, long) = (
            self.spacing().min(packet.duration),
            self.spacing().max(packet.duration),
        );
        gap >= short * missing / 2 && gap <= long * missing + TIMESTAMP_TOLERANCE
    }

    /// Whether `missing` packets fit in before `start`.
    pub fn has_room_for(&self, missing: i64, start: Time) -> bool {
        let shortest = (self.spacing() / 4).max(SHORTEST_PACKET.min(self.spacing() * 3 / 4));
        missing <= MAX_LOSS_WITHOUT_GAP
            || missing - MAX_LOSS_WITHOUT_GAP <= (start - self.end()) / shortest
    }

    /// Whether the sender could have sent `missing` packets since the last arrival.
    pub fn had_time_to_lose(&self, missing: i64, packet: &PacketInfo) -> bool {
        let silence = (packet.arrival - self.last_arrival).max(Time::ZERO);
        missing <= MAX_LOSS_WITHOUT_WAIT + silence * 5 / 4 / self.spacing()
    }

    /// A timestamp after `missing` packets was accepted. A wrong clock rate stays suspect.
    pub fn confirm_timestamps(&mut self, missing: i64) {
        self.is_timestamp_suspect &= missing > 0 && self.overshoot.abs() > TIMESTAMP_TOLERANCE;
    }

    pub fn note_timestamp_jump(&mut self) {
        (self.before_jump, self.is_timestamp_suspect) = (self.newest, true);
    }

    pub fn forget_timestamp_jump(&mut self) {
        (self.before_jump, self.is_timestamp_suspect) = (None, false);
    }

    pub fn note_packet_without_audio(&mut self, packet: &PacketInfo) {
        // After a switch, the next audio must not be measured by the old stream's timestamps.
        self.is_timestamp_suspect |= packet.switch.is_some();
        self.last_arrival = packet.arrival;
    }

    pub fn advance(&mut self, packet: &PacketInfo, start: Time, missing: i64) {
        if let Some(newest) = self.newest.filter(|_| missing == 0) {
            self.overshoot = match start == newest.end() {
                true => newest.locate(packet.timestamp) - start,
                false => Time::ZERO,
            };
        }
        // Comfort noise beside a codec of another rate is usually stamped in the codec's.
        let codec = self.newest.filter(|_| packet.is_pause);
        self.newest = Some(Placed {
            clock_rate: codec.map_or(packet.clock_rate, |codec| codec.clock_rate),
            ..packet.placed_at(start)
        });
        self.is_pause = packet.is_pause;
        self.last_arrival = packet.arrival;
        if packet.duration > Time::ZERO {
            self.spacing = Some(packet.duration);
        }
    }
}
