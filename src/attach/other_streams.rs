// SPDX-License-Identifier: MPL-2.0

//! Whether audio must be played at the times that the host gives it, in sync with its other streams.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use gst::glib::WeakRef;
use gst::prelude::*;

use crate::util::topology::{self, is_a};

/// All streams of a host share what one of them has found, for this long.
const CACHE_LIFETIME: Duration = Duration::from_millis(250);

/// What becomes of the host's streams that go to no `neteqsrc`.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// One is played or recorded by its timestamps, or a sink waits for one that is still to come.
    Shown,
    /// There is video that has not been linked yet.
    Undecided,
    Unused,
}

/// `expects_video` tells that video which has not been linked yet will be shown.
pub fn must_play_in_sync(rtpbin: &gst::Bin, expects_video: bool) -> bool {
    static CACHE: Mutex<Vec<(WeakRef<gst::Bin>, Instant, Use)>> = Mutex::new(Vec::new());
    if rtpbin.property("ntp-sync") || rtpbin.property("rfc7273-sync") {
        return true;
    }
    let mut cache = CACHE.lock().unwrap();
    cache.retain(|(_, time, _)| time.elapsed() < CACHE_LIFETIME);
    let cached = cache.iter().find(|(host, ..)| host == rtpbin);
    let cached = cached.map(|(.., found)| *found);
    drop(cache);
    let found = cached.unwrap_or_else(|| use_of_other_streams(rtpbin));
    if cached.is_none() && found != Use::Undecided {
        CACHE
            .lock()
            .unwrap()
            .push((rtpbin.downgrade(), Instant::now(), found));
    }
    found == Use::Shown || (found == Use::Undecided && expects_video)
}

fn use_of_other_streams(rtpbin: &gst::Bin) -> Use {
    let parts = rtpbin.children();
    let jitterbuffers = parts.iter().filter(|part| is_a(part, "rtpjitterbuffer"));
    let outputs = jitterbuffers.filter_map(|jitterbuffer| jitterbuffer.static_pad("src"));
    let uses: Vec<Use> = outputs.map(|pad| use_of(&pad)).collect();
    let is_undecided = uses.contains(&Use::Undecided);
    // A demuxer has no source pad until the first packet of its session.
    let has_idle_session = parts
        .iter()
        .any(|part| is_a(part, "rtpssrcdemux") && part.num_src_pads() == 0);
    // Unlike a SIP peer, an RTSP server sends each stream that has been set up.
    let is_rtspsrc = |bin: gst::Object| bin.type_().name() == "GstRTSPSrc";
    if uses.contains(&Use::Shown)
        || ((is_undecided || has_idle_session) && has_waiting_sink(rtpbin))
    {
        Use::Shown
    } else if is_undecided || (has_idle_session && rtpbin.parent().is_some_and(is_rtspsrc)) {
        Use::Undecided
    } else {
        Use::Unused
    }
}

fn use_of(output: &gst::Pad) -> Use {
    let ends = topology::find_all(output, |element| {
        is_a(element, "neteqsrc") || topology::is_sink(element) || topology::is_muxer(element)
    });
    let input = output
        .parent_element()
        .and_then(|element| element.static_pad("sink"));
    let caps = input.and_then(|pad| pad.current_caps());
    let is_video =
        caps.is_some_and(|caps| caps.iter().any(|fields| fields.get("media") == Ok("video")));
    if ends.iter().any(topology::keeps_streams_in_step) {
        Use::Shown
    } else if is_video
        && ends.is_empty()
        && output.last_flow_result() != Err(gst::FlowError::NotLinked)
    {
        Use::Undecided
    } else {
        Use::Unused
    }
}

/// Whether the pipeline has a synchronised sink or a muxer that nothing feeds yet.
fn has_waiting_sink(rtpbin: &gst::Bin) -> bool {
    let is_origin =
        |element: &gst::Element| is_a(element, "neteqsrc") || topology::is_source(element);
    topology::in_pipeline_of(rtpbin.upcast_ref(), topology::keeps_streams_in_step)
        .iter()
        .flat_map(ElementExtManual::sink_pads)
        .any(|pad| !topology::leads_to(&pad, is_origin))
}
