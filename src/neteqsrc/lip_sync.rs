// SPDX-License-Identifier: MPL-2.0

//! Keeps the audio in step with video.
//!
//! Video is stamped with its earliest arrival, and shown after the pipeline's latency. Audio is in
//! step with that if the engine adds no delay, so the latency has to serve as its buffer: each
//! frame waits for its packets for as much of the latency as downstream does not need.

use gst::ClockTime;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::CAT;
use super::imp::NetEqSrc;
use super::notices::Notice;
use crate::{neteqbypass, topology};

/// Streams come and go and sender reports arrive with no event for us, so the host is polled.
pub const POLL_INTERVAL: ClockTime = ClockTime::from_mseconds(500);

/// A mixer or muxer waits for the latency that its inputs report, and not for the pipeline's.
fn is_aggregator(element: &gst::Element) -> bool {
    let aggregator = gst::glib::Type::from_name("GstAggregator");
    aggregator.is_some_and(|aggregator| element.type_().is_a(aggregator))
}

fn latency_of(sink: &gst::Element) -> Option<ClockTime> {
    let mut query = gst::query::Latency::new();
    let (is_live, min, _) = sink.query(&mut query).then(|| query.result())?;
    is_live.then_some(min)
}

impl NetEqSrc {
    pub(super) fn update_lip_sync(&self) {
        let host = neteqbypass::host_sync(&self.sinkpad)
            .filter(|_| topology::leads_to(&self.srcpad, topology::keeps_streams_in_step));
        let (least, offset) = host.map_or_else(Default::default, |it| (it.latency, it.offset));
        let mut state = self.state();
        if std::mem::replace(&mut state.latency.least, least) != least {
            gst::info!(CAT, imp = self, "The host's other streams wait {least}");
            state.notices.push(Notice::LatencyChanged);
        }
        let reported = state.latency.reported(&state.settings);
        let pipeline = state.latency.pipeline;
        drop(state);

        let available = self.time_available(reported, pipeline);
        let mut state = self.state();
        let headroom = available.saturating_sub(state.latency.needed(&state.settings));
        if (headroom, offset) != (state.latency.headroom, state.sync_offset) {
            gst::info!(CAT, imp = self, "Headroom {headroom}, offset {offset}");
            (state.latency.headroom, state.sync_offset) = (headroom, offset);
            state.tune_engine();
        }
        self.wake_task(state);
    }

    /// How long after its timestamp a buffer may leave and still be in time.
    fn time_available(&self, reported: ClockTime, pipeline: ClockTime) -> ClockTime {
        let sinks = topology::find_all(&self.srcpad, topology::is_sink);
        if !sinks.iter().all(topology::is_synchronised_sink) || pipeline.is_zero() {
            return reported;
        }
        let latencies: Option<Vec<_>> = sinks.iter().map(latency_of).collect();
        let Some(latencies) = latencies else {
            return reported.min(pipeline);
        };
        let needed = latencies.into_iter().max().unwrap_or(reported);
        let available = (pipeline + reported).saturating_sub(needed);
        if topology::leads_to(&self.srcpad, is_aggregator) {
            available.min(reported)
        } else {
            available
        }
    }
}
