// SPDX-License-Identifier: MPL-2.0

//! Repairs the holes before a packet from its RED, in-band FEC and DRED.

use super::delivery::{Accepted, Downstream};
use super::payload_types::{Audio, Content, PayloadTypes};
use super::timeline::Timeline;
use crate::RtpPosition;
use crate::buffer::{Packet, Queuing, Seq, Source};
use crate::codec::red::Red;
use crate::delay::Repair;
use crate::time::Time;

/// The share of a loss that each kind of repair makes good, where an exact copy is 1.
const FEC_QUALITY: f32 = 0.8;
const DRED_QUALITY: f32 = 0.85;
const INTERPOLATION_QUALITY: f32 = 0.17;
/// DRED holds about a second.
const MAX_REACH: Time = Time::ms(1000);

/// What a payload's own redundancy gave.
#[derive(Default)]
struct InBand {
    is_fec_queued: bool,
    deep_reach: Time,
}

/// Queues the copies that fill holes. Returns how far back the packet's DRED reaches.
pub fn recover(
    carrier: &Accepted,
    audio: Option<&Audio<'_>>,
    red: Option<Red<'_>>,
    payload_types: &PayloadTypes,
    timeline: &mut Timeline,
    downstream: &mut Downstream<'_>,
) -> Time {
    let (mut has_copy, mut is_used) = (false, false);
    for block in red.iter().flat_map(Red::copies) {
        let content = payload_types.read(block.payload_type, block.payload, downstream.playout);
        let Content::Audio(copy) = content else {
            continue;
        };
        has_copy = true;
        // Only a packet with audio has a place on the timeline to count back from.
        if audio.is_some() {
            is_used |= recover_red(carrier, &copy, block.timestamp_offset, timeline, downstream);
        }
    }
    let in_band = audio.map(|audio| recover_in_band(carrier, audio, timeline, downstream));
    let in_band = in_band.unwrap_or_default();
    if has_copy || audio.is_some_and(|audio| audio.fec > Time::ZERO) {
        downstream.stats.fec_packets_received += 1;
        downstream.stats.fec_packets_discarded += u64::from(!is_used && !in_band.is_fec_queued);
    }
    in_band.deep_reach
}

/// Returns whether the copy, or the FEC within it, was queued.
fn recover_red(
    carrier: &Accepted,
    copy: &Audio<'_>,
    timestamp_offset: u32,
    timeline: &mut Timeline,
    downstream: &mut Downstream<'_>,
) -> bool {
    let start = carrier.start - Time::of_ticks(timestamp_offset.into(), copy.clock_rate);
    let Some(seq) = timeline
        .history()
        .hole_for(carrier.seq, start, copy.duration)
    else {
        return false;
    };
    let lost = Accepted {
        seq,
        start,
        timestamp: carrier.timestamp.wrapping_sub(timestamp_offset),
        ..*carrier
    };
    downstream.nacks.cancel(seq);
    if !note_repair(&lost, 1.0, timeline, downstream) {
        return false;
    }
    let is_queued = downstream.queue(lost.packet(copy, Source::Red)) == Queuing::Queued;
    recover_in_band(&lost, copy, timeline, downstream).is_fec_queued || is_queued
}

fn recover_in_band(
    carrier: &Accepted,
    audio: &Audio<'_>,
    timeline: &mut Timeline,
    downstream: &mut Downstream<'_>,
) -> InBand {
    let (count, gap) = (timeline.history().before(carrier.seq))
        .map_while(|(_, slot)| slot.hole())
        .take_while(|hole| hole.quality < 1.0 && carrier.start - hole.start <= MAX_REACH)
        .fold((0, Time::ZERO), |(count, _), hole| {
            (count + 1, carrier.start - hole.start)
        });
    if gap <= Time::ZERO || audio.is_pause {
        return InBand::default();
    }
    // The estimate of the gap is short if the lost packets were longer than usual.
    let Some(reach) = downstream
        .playout
        .repair_reach(audio.decoder, audio.payload, gap * 2)
    else {
        return InBand::default();
    };
    let mut is_fec_needed = false;
    for back in 1..=count {
        let (distance, is_fec) = (gap * back / count, back == 1 && audio.fec > Time::ZERO);
        let quality = match distance {
            _ if is_fec => FEC_QUALITY,
            _ if distance <= reach.dred => DRED_QUALITY,
            _ if distance <= reach.interpolation => INTERPOLATION_QUALITY,
            _ => break,
        };
        let lost = Accepted {
            seq: Seq(carrier.seq.0 - back),
            start: carrier.start - distance,
            ..*carrier
        };
        is_fec_needed |= note_repair(&lost, quality, timeline, downstream) && is_fec;
    }
    InBand {
        is_fec_queued: is_fec_needed
            && downstream.queue(fec_packet(carrier, audio, reach.dred)) == Queuing::Queued,
        deep_reach: reach.dred,
    }
}

fn fec_packet(carrier: &Accepted, audio: &Audio<'_>, deep_reach: Time) -> Packet {
    let own = carrier.packet(audio, Source::Fec);
    let timestamp = carrier
        .timestamp
        .wrapping_sub(audio.fec.ticks(audio.clock_rate) as u32);
    Packet {
        start: carrier.start - audio.fec,
        duration: audio.fec,
        seq: Seq(carrier.seq.0 - 1),
        position: RtpPosition {
            timestamp,
            ..own.position
        },
        deep_reach,
        ..own
    }
}

/// Tells the delay manager of a repair, if it is the best so far. Returns whether it is.
fn note_repair(
    lost: &Accepted,
    quality: f32,
    timeline: &mut Timeline,
    downstream: &mut Downstream<'_>,
) -> bool {
    let gain = timeline.repair(lost.seq, quality);
    if gain > 0.0 {
        downstream.delay.observe_repair(&Repair {
            delay: downstream.delay.relative_delay(lost.arrival, lost.start),
            duration: timeline.spacing(),
            quality: gain,
            is_retransmission: false,
        });
    }
    gain > 0.0
}
