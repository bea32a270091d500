// SPDX-License-Identifier: MPL-2.0

//! Whether to play in sync with video, and how much of the pipeline's latency then serves as buffer.
//!
//! Video is stamped with its earliest arrival, and shown after the pipeline's latency. Audio is in
//! step with that if the engine adds no delay, so each frame waits for its packets for as much of
//! the latency as downstream does not need.

use gst::ClockTime;
use gst::prelude::*;

use crate::attach;
use crate::util::topology;

/// Whether the audio from `srcpad` is to be played at the times that `rtpbin` gives it.
///
/// If the element came only when its pad appeared, so will the video's branch. Until then the video
/// is taken to be shown: joining it later would make a hole as long as the host's latency.
pub fn is_wanted(rtpbin: &gst::Bin, srcpad: &gst::Pad, came_late: bool) -> bool {
    let Some(element) = srcpad.parent_element() else {
        return false;
    };
    let expects_video = (came_late || super::is_autoplugged(&element))
        && !topology::ancestors(&element).any(|bin| is_playbin_without_video(&bin));
    attach::must_play_in_sync(rtpbin, expects_video)
        && (topology::leads_to(srcpad, topology::keeps_streams_in_step)
            || !topology::leads_to(srcpad, topology::is_sink))
}

fn is_playbin_without_video(bin: &gst::Element) -> bool {
    if !super::is_playbin(bin) {
        return false;
    }
    let flags = bin.property_value("flags");
    let flags = gst::glib::FlagsValue::from_value(&flags);
    flags.is_some_and(|(_, set)| set.iter().all(|flag| flag.nick() != "video"))
}

fn latency_of(sink: &gst::Element) -> Option<ClockTime> {
    let mut query = gst::query::Latency::new();
    let (is_live, min, _) = sink.query(&mut query).then(|| query.result())?;
    is_live.then_some(min)
}

/// How long after its timestamp a buffer may leave `srcpad` and still be in time.
pub fn time_available(srcpad: &gst::Pad, reported: ClockTime, pipeline: ClockTime) -> ClockTime {
    // A mixer or muxer waits for the latency that its inputs report, and not for the pipeline's. It
    // would also pass a query on to every one of them.
    let ends = topology::find_all(srcpad, |element| {
        topology::is_sink(element) || topology::joins_streams(element)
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
