// SPDX-License-Identifier: MPL-2.0

//! Gives the NACK tracker its deadlines, and tells the delay manager what they have ruled out.

use super::delivery::Downstream;
use super::timeline::{Slot, Timeline};
use crate::Nack;
use crate::delay::Repair;
use crate::nack::RequestLimits;
use crate::time::Time;

/// The next request that is due.
pub fn poll(
    now: Time,
    ssrc: u32,
    timeline: &Timeline,
    downstream: &mut Downstream<'_>,
) -> Option<Nack> {
    let Downstream {
        playout,
        delay,
        nacks,
        settings,
        stats,
        ..
    } = downstream;
    let (floor, spacing) = (delay.floor(), timeline.spacing());
    let limits = RequestLimits {
        round_trip: settings.round_trip_time.into(),
        max_tries: settings.rtx_max_retries,
        deadline_offset: floor + playout.delay().max(delay.target()),
        max_deadline_offset: floor + delay.bounds().1,
    };
    let request = nacks.poll(now, limits, |skipped| {
        let hole = timeline.history().get(skipped.seq).and_then(Slot::hole);
        delay.observe_repair(&Repair {
            delay: skipped.answer_at - floor - skipped.start,
            duration: spacing,
            quality: skipped.chance * hole.map_or(0.0, |hole| 1.0 - hole.quality),
            is_retransmission: true,
        });
    })?;
    stats.nack_count += 1;
    Some(Nack {
        ssrc,
        seqnum: request.sequence,
        retry: request.retry,
        waited: request.waited.into(),
        remaining: request.remaining.into(),
        round_trip: request.round_trip.into(),
        packet_spacing: spacing.into(),
    })
}
