// SPDX-License-Identifier: MPL-2.0

//! Repairs the holes before a packet from its RED, in-band FEC and DRED.

use super::Timeline;
use crate::RtpPosition;
use crate::buffer::{Packet, PayloadSource, Seq};
use crate::codec::Kind;
use crate::decode::{Decoders, Inspected};
use crate::depacketize::EncodedFrame;
use crate::time::Time;

/// The share of a loss that each kind of repair makes good, where the packet itself is 1.
const FEC_QUALITY: f32 = 0.8;
const DRED_QUALITY: f32 = 0.85;
const INTERPOLATION_QUALITY: f32 = 0.17;
/// DRED holds about a second.
const MAX_REACH: Time = Time::ms(1000);

/// What a packet's redundancy does for a hole before it.
pub struct HoleRepair {
    pub seq: Seq,
    pub start: Time,
    /// How much better this repair is than earlier ones, where the packet itself is 1.
    pub gain: f32,
    /// The audio from RED or in-band FEC. DRED and interpolation are made only when the gap plays.
    pub redundant: Option<Packet>,
}

/// Where a packet or a redundant block belongs.
#[derive(Clone, Copy)]
pub struct Place {
    pub seq: Seq,
    pub start: Time,
    pub arrival: Time,
    pub ssrc: u32,
    pub timestamp: u32,
}

impl Place {
    /// The buffer's entry for `audio`, with a copy of its `payload`.
    pub fn packet(&self, audio: &Inspected<'_>, source: PayloadSource, payload: Vec<u8>) -> Packet {
        Packet {
            start: self.start,
            starts_dtx: audio.is(Kind::AudioThenDtx),
            duration: if audio.is(Kind::Dtx) {
                Time::ZERO
            } else {
                audio.contents.duration
            },
            source,
            seq: self.seq,
            position: RtpPosition {
                ssrc: self.ssrc,
                timestamp: self.timestamp,
                clock_rate: audio.clock_rate,
            },
            payload_type: audio.payload_type,
            decoder: audio.decoder,
            arrival: self.arrival,
            dred_duration: Time::ZERO,
            payload,
        }
    }
}

pub struct Recovered {
    /// The packet carries RED or FEC, needed or not.
    pub has_redundancy: bool,
    /// How far back the packet's DRED reaches.
    pub dred_duration: Time,
    pub repairs: Vec<HoleRepair>,
}

/// Finds what the redundancy of the packet at `carrier` repairs better than any before it.
#[inline]
pub fn recover(
    carrier: &Place,
    frame: &EncodedFrame<'_>,
    timeline: &mut Timeline,
    decoders: &mut Decoders,
) -> Recovered {
    let audio = frame.audio();
    let mut repairer = Repairer {
        timeline,
        decoders,
        found: Vec::new(),
    };
    let mut has_redundancy = audio.is_some_and(|audio| audio.contents.fec > Time::ZERO);
    for block in frame.redundant_blocks() {
        let redundant = repairer.decoders.inspect(block.payload_type, block.payload);
        let Some(redundant) = redundant.ok().filter(Inspected::is_timed) else {
            continue;
        };
        has_redundancy = true;
        // Only a packet with audio has a place on the timeline to count back from.
        if audio.is_some() {
            repairer.take_redundant(carrier, &redundant, block.timestamp_offset);
        }
    }
    Recovered {
        has_redundancy,
        dred_duration: audio.map_or(Time::ZERO, |audio| repairer.take_in_band(carrier, audio)),
        repairs: repairer.found,
    }
}

struct Repairer<'a> {
    timeline: &'a mut Timeline,
    decoders: &'a mut Decoders,
    found: Vec<HoleRepair>,
}

impl Repairer<'_> {
    /// Takes a RED block that is `timestamp_offset` older than its carrier.
    fn take_redundant(
        &mut self,
        carrier: &Place,
        redundant: &Inspected<'_>,
        timestamp_offset: u32,
    ) {
        let start = carrier.start - Time::of_ticks(timestamp_offset.into(), redundant.clock_rate);
        let history = self.timeline.history();
        let Some(seq) = history.hole_for(carrier.seq, start, redundant.contents.duration) else {
            return;
        };
        let lost = Place {
            seq,
            start,
            timestamp: carrier.timestamp.wrapping_sub(timestamp_offset),
            ..*carrier
        };
        if let Some(repair) = self.note(seq, start, 1.0) {
            let payload = redundant.payload.to_vec();
            repair.redundant = Some(lost.packet(redundant, PayloadSource::Red, payload));
            self.take_in_band(&lost, redundant);
        }
    }

    /// Takes a payload's own redundancy. Returns how far back its DRED reaches.
    #[inline]
    fn take_in_band(&mut self, carrier: &Place, audio: &Inspected<'_>) -> Time {
        let (count, gap) = (self.timeline.history().before(carrier.seq))
            .map_while(|(_, slot)| slot.hole())
            .take_while(|hole| hole.quality < 1.0 && carrier.start - hole.start <= MAX_REACH)
            .fold((0, Time::ZERO), |(count, _), hole| {
                (count + 1, carrier.start - hole.start)
            });
        if gap <= Time::ZERO || audio.is(Kind::Dtx) {
            return Time::ZERO;
        }
        let Some(chain) = self.decoders.get(audio.decoder) else {
            return Time::ZERO;
        };
        // The estimate of the gap is short if the lost packets were longer than usual.
        let reach = chain.repair_reach(audio.payload, gap * 2);
        for back in 1..=count {
            let distance = gap * back / count;
            let is_fec = back == 1 && audio.contents.fec > Time::ZERO;
            let quality = match distance {
                _ if is_fec => FEC_QUALITY,
                _ if distance <= reach.dred => DRED_QUALITY,
                _ if distance <= reach.interpolation => INTERPOLATION_QUALITY,
                _ => break,
            };
            let seq = Seq(carrier.seq.0 - back);
            let start = carrier.start - distance;
            if let Some(repair) = self.note(seq, start, quality) {
                repair.redundant = is_fec.then(|| fec_packet(carrier, audio, reach.dred));
            }
        }
        reach.dred
    }

    fn note(&mut self, seq: Seq, start: Time, quality: f32) -> Option<&mut HoleRepair> {
        let gain = self.timeline.history.repair(seq, quality);
        if gain <= 0.0 {
            return None;
        }
        self.found.push(HoleRepair {
            seq,
            start,
            gain,
            redundant: None,
        });
        self.found.last_mut()
    }
}

fn fec_packet(carrier: &Place, audio: &Inspected<'_>, dred_duration: Time) -> Packet {
    let own = carrier.packet(audio, PayloadSource::Fec, audio.payload.to_vec());
    let duration = audio.contents.fec;
    let timestamp = carrier
        .timestamp
        .wrapping_sub(duration.ticks(audio.clock_rate) as u32);
    Packet {
        start: carrier.start - duration,
        duration,
        seq: Seq(carrier.seq.0 - 1),
        position: RtpPosition {
            timestamp,
            ..own.position
        },
        dred_duration,
        starts_dtx: false,
        ..own
    }
}
