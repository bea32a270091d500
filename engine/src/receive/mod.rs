// SPDX-License-Identifier: MPL-2.0

//! Finds a packet's stream, its place in media time, and what it holds.

mod fragments;
mod incoming;
mod interleaving;
mod keys;
mod misfits;
mod probation;
mod rate_check;
mod reception;
mod redundancy;
mod timeline;

pub use incoming::{Incoming, is_rtcp};
pub use probation::{Stale, Verdict};
pub use reception::{Accepted, Fate, HoleRepair, Order, Place, Reception, Timing};
pub use timeline::{Slot, Timeline};

use self::fragments::Fragments;
use self::interleaving::Deinterleaver;
use self::keys::KeyTracker;
use self::probation::Probation;
use self::rate_check::RateCheck;
use self::timeline::{NoAudio, PacketInfo, Placement};
use crate::buffer::{Packet, Seq, Source};
use crate::codec::red::Red;
use crate::codec::{Kind, Undecodable};
use crate::decode::{Decoders, Inspected};
use crate::playout::{KeyPress, Sender};
use crate::tally::Tally;
use crate::time::Time;
use crate::{Outcome, Warning};

/// A packet's own payload, or why it cannot be played.
type Primary<'a> = Result<Inspected<'a>, Warning>;

#[derive(Default)]
pub struct Receiver {
    probation: Probation,
    timeline: Timeline,
    keys: KeyTracker,
    fragments: Fragments,
    deinterleaver: Deinterleaver,
    rate_check: RateCheck,
    has_ended: bool,
}

impl Receiver {
    pub fn ssrc(&self) -> Option<u32> {
        self.probation.ssrc()
    }

    pub fn timeline(&self) -> &Timeline {
        &self.timeline
    }

    /// Whether there are packets on probation that may call for a verdict.
    pub fn awaits_verdict(&self) -> bool {
        self.probation.is_open()
    }

    /// `is_drained` says that the stream has nothing left to play.
    pub fn judge(&mut self, now: Time, is_drained: bool, tally: &mut Tally) -> Option<Verdict> {
        let verdict = self.probation.judge(now, &self.timeline, is_drained);
        tally.stats.packets_ignored += self.probation.take_dropped();
        verdict
    }

    /// The arrival of the newest packet that is held for another stream.
    pub fn last_held(&self) -> Option<Time> {
        self.probation.last_held()
    }

    /// No more packets will come, so those that are still held are dropped.
    pub fn end_stream(&mut self, tally: &mut Tally) {
        self.probation.drop_held();
        tally.stats.packets_ignored += self.probation.take_dropped();
        self.has_ended = true;
    }

    /// Forgets the packets so far, which were stale.
    pub fn start_over(&mut self) {
        self.timeline = Timeline::default();
        self.probation.start_over();
    }

    /// A marked packet of a payload type from 64 to 95 is RTP only if that type has been named.
    pub fn is_rtcp(&self, bytes: &[u8], decoders: &Decoders) -> bool {
        let is_of_stream = || {
            let ssrc = self.ssrc().map(u32::to_be_bytes);
            ssrc.is_some_and(|ssrc| bytes.get(8..12) == Some(&ssrc))
        };
        incoming::has_rtcp_type(bytes)
            && (decoders.types.format(bytes[1] & 0x7F).is_none()
                || (is_rtcp(bytes) && !is_of_stream()))
    }

    #[inline]
    pub fn receive(
        &mut self,
        packet: &mut Incoming,
        payload: &[u8],
        timing: &Timing,
        decoders: &mut Decoders,
        tally: &mut Tally,
    ) -> Reception {
        self.has_ended = false;
        let mut keys = Vec::new();
        let foreign = (self.ssrc() != Some(packet.header.ssrc))
            .then(|| self.receive_foreign(packet, payload, &mut keys, decoders, tally));
        let fate = match foreign.flatten() {
            Some(outcome) => Fate::Rejected(outcome),
            None => self.receive_own(packet, payload, timing, &mut keys, decoders, tally),
        };
        tally.stats.packets_ignored += self.probation.take_dropped();
        Reception { fate, keys }
    }

    #[inline]
    fn receive_own(
        &mut self,
        packet: &mut Incoming,
        payload: &[u8],
        timing: &Timing,
        keys: &mut Vec<KeyPress>,
        decoders: &mut Decoders,
        tally: &mut Tally,
    ) -> Fate {
        let payload_type = packet.header.payload_type;
        let split = decoders.split(&packet.header, payload);
        let (timestamp, (mut primary, red)) = match &split {
            Some((timestamp, blocks)) => (
                *timestamp,
                unpack_red(payload_type, Red::parse(blocks), decoders),
            ),
            None => (
                packet.header.timestamp,
                unpack(payload_type, payload, decoders),
            ),
        };
        let joined;
        if let Ok(part) = &mut primary
            && (part.is(Kind::Fragment) || !self.fragments.is_empty())
            && let Some((frame, contents)) = self.fragments.add(packet, part, decoders, tally)
        {
            joined = frame;
            primary = contents.map(|contents| Inspected {
                payload: &joined,
                contents,
                ..*part
            });
        }
        let audio = primary.as_ref().ok().filter(|it| it.is_timed());
        if let Some(frames) = self.deinterleaver.take_apart(packet, audio, decoders) {
            packet.count(payload, &mut tally.stats);
            self.receive_keys(packet, &primary, red, keys, decoders);
            return match primary {
                Ok(_) => Fate::Interleaved(frames),
                Err(warning) => Fate::Rejected(tally.skip(warning)),
            };
        }
        let info = PacketInfo::new(packet, timestamp, audio);
        let placement = match audio {
            Some(_) => self.probation.place(&info, &mut self.timeline, timing),
            None if self.timeline.has_borrowed_number(why_no_audio(&primary)) => {
                packet.count(payload, &mut tally.stats);
                return Fate::Rejected(tally.skip(Warning::UnknownPayloadType(payload_type)));
            }
            None => Some(
                self.timeline
                    .place_without_audio(&info, why_no_audio(&primary)),
            ),
        };
        let (seq, start, order) = match placement {
            None => return Fate::TrueStart,
            Some(Placement::Newest {
                seq,
                start,
                missing,
                renumbered,
            }) => {
                let delay = audio.map_or(Time::ZERO, |_| packet.arrival - start - timing.floor);
                self.probation
                    .note_newest(packet.arrival, delay.max(Time::ZERO), timing);
                if let Some(audio) = audio {
                    self.check_description(audio, &info, missing, tally);
                }
                let order = Order::Newest {
                    missing,
                    is_renumbered: renumbered,
                    follows_stale: self.probation.has_stale(),
                };
                (seq, start, order)
            }
            Some(Placement::Reordered {
                seq,
                start,
                quality,
            }) => (seq, start, Order::Reordered { quality }),
            Some(placement) => {
                // Some senders number their telephone events apart, or give all repeats one number.
                self.receive_keys(packet, &primary, None, keys, decoders);
                if !keys.is_empty() && !matches!(placement, Placement::Duplicate { .. }) {
                    packet.count(payload, &mut tally.stats);
                    return Fate::Rejected(Outcome::NoAudio);
                }
                return Fate::Rejected(self.reject(packet, payload, placement, decoders, tally));
            }
        };
        packet.count(payload, &mut tally.stats);
        if red.is_some() || audio.is_none() {
            self.receive_keys(packet, &primary, red, keys, decoders);
        }
        let place = Place {
            seq,
            start,
            arrival: packet.arrival,
            ssrc: packet.header.ssrc,
            timestamp,
        };
        let recovered = redundancy::recover(&place, audio, red, &mut self.timeline, decoders);
        Fate::Accepted(Accepted {
            place,
            order,
            audio: match (audio, &primary) {
                (Some(audio), _) => Ok(Packet {
                    deep_reach: recovered.deep_reach,
                    ..place.packet(audio, Source::Primary)
                }),
                (None, Ok(_)) => Err(Outcome::NoAudio),
                (None, Err(warning)) => Err(tally.skip(*warning)),
            },
            duration: info.duration,
            has_copy: recovered.has_copy,
            repairs: recovered.repairs,
        })
    }

    /// Warns of audio that is not as its format says.
    #[inline]
    fn check_description(
        &mut self,
        audio: &Inspected<'_>,
        info: &PacketInfo,
        missing: i64,
        tally: &mut Tally,
    ) {
        if audio.contents.is_byte_swapped {
            tally.warn_once(Warning::ByteOrder(audio.payload_type));
        }
        if self.rate_check.add(info, missing) {
            tally.warn_once(Warning::WrongRate(audio.payload_type));
        }
    }

    /// Takes the telephone events of a packet, and those among its RED copies.
    fn receive_keys(
        &mut self,
        packet: &Incoming,
        primary: &Primary<'_>,
        red: Option<Red<'_>>,
        found: &mut Vec<KeyPress>,
        decoders: &mut Decoders,
    ) {
        let start = self.timeline.end();
        for block in red.iter().flat_map(Red::copies) {
            if decoders.types.is_keys(block.payload_type)
                && let Ok(copy) = decoders.inspect(block.payload_type, block.payload)
            {
                (self.keys).receive(packet, &copy, Some(block.timestamp_offset), start, found);
            }
        }
        if let Ok(primary) = primary {
            self.keys.receive(packet, primary, None, start, found);
        }
    }
}

/// A packet's own payload, and its redundancy if it is RED.
#[inline]
fn unpack<'a>(
    payload_type: u8,
    payload: &'a [u8],
    decoders: &mut Decoders,
) -> (Primary<'a>, Option<Red<'a>>) {
    match decoders.types.red(payload_type, payload) {
        None => (decoders.inspect(payload_type, payload), None),
        Some(red) => unpack_red(payload_type, red, decoders),
    }
}

fn unpack_red<'a>(
    payload_type: u8,
    red: Result<Red<'a>, Undecodable>,
    decoders: &mut Decoders,
) -> (Primary<'a>, Option<Red<'a>>) {
    match red {
        Ok(red) => (
            decoders.inspect(red.primary.payload_type, red.primary.payload),
            Some(red),
        ),
        Err(_) => (Err(Warning::UndecodablePayload(payload_type)), None),
    }
}

fn why_no_audio(primary: &Primary<'_>) -> NoAudio {
    match primary {
        Ok(part) if part.is(Kind::Fragment) => NoAudio::Fragment,
        Ok(_) => NoAudio::Idle,
        Err(Warning::UnknownPayloadType(number)) => NoAudio::UnknownType(*number),
        Err(_) => NoAudio::Undecodable,
    }
}

impl Sender for Receiver {
    fn packet_duration(&self) -> Time {
        self.timeline.spacing()
    }

    fn is_idle(&self) -> bool {
        self.timeline.sender_is_idle()
    }

    fn has_ended(&self) -> bool {
        self.has_ended
    }

    fn holes_between(&self, first: Seq, last: Seq) -> i64 {
        self.timeline.history().holes_between(first, last)
    }
}
