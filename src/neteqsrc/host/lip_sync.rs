// SPDX-License-Identifier: MPL-2.0

//! Finds how much of the pipeline's latency can serve as buffer.
//!
//! Video is stamped with its earliest arrival, and shown after the pipeline's latency. Audio is in
//! step with that if the engine adds no delay, so each frame waits for its packets for as much of
//! the latency as downstream does not need.

use gst::ClockTime;
use gst::prelude::*;

use crate::topology;

fn latency_of(sink: &gst::Element) -> Option<ClockTime> {
    let mut query = gst::query::Latency::new();
    let (is_live, min, _) = sink.query(&mut query).then(|| query.result())?;
    is_live.then_some(min)
}

/// How long after its timestamp a buffer may leave `srcpad` and still be in time.
pub fn time_available(srcpad: &gst::Pad, reported: ClockTime, pipeline: ClockTime) -> ClockTime {
    // A mixer or muxer waits for the latency that its inputs report, and not for the pipeline's. It
    // would also pass a query on to every one of them.
    let ends = topology::find_all(srcpad, |it| {
        topology::is_sink(it) || topology::joins_streams(it)
    });
    if pipeline.is_zero() || !ends.iter().all(topology::is_synchronised_sink) {
        return reported;
    }
    let latencies: Option<Vec<_>> = ends.iter().map(latency_of).collect();
    match latencies.map(|latencies| latencies.into_iter().max()) {
        Some(needed) => (pipeline + reported).saturating_sub(needed.unwrap_or(reported)),
        None => reported.min(pipeline),
    }
}
