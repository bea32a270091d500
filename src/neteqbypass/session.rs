// SPDX-License-Identifier: MPL-2.0

//! The `rtpsession` ahead of a bypass, whose defaults would lose packets and requests.

use std::collections::HashMap;
use std::sync::Mutex;

use gst::prelude::*;
use gst::{PadProbeData, PadProbeReturn, PadProbeType};
use gst_rtp::RTPProfile;

use super::Header;
use crate::{rtp_caps, topology};

/// The number of packets in sequence that a new SSRC must show.
const DEFAULT_PROBATION: u32 = 2;
/// Bounds the memory of a session that is sent random SSRCs.
const MAX_SOURCES: usize = 1024;
/// The limit on RTCP, as a share of the RTP bandwidth. In an audio call it spaces NACKs so widely
/// that most are useless when they leave.
const DEFAULT_RTCP_FRACTION: f64 = 0.05;
/// Little of this is used: only feedback goes out sooner than `rtcp-min-interval`.
const NACK_RTCP_FRACTION: f64 = 0.9;
/// Longer than the wait for any regular report, in ms.
const REQUEST_LIFETIME: u32 = 10_000;

pub fn caps_of(session: &gst::Element, payload_type: u8) -> Option<gst::Caps> {
    session.emit_by_name("request-pt-map", &[&u32::from(payload_type)])
}

/// Whether `neteqsrc` is sure to play this payload type of the session.
pub fn is_playable(session: &gst::Element, payload_type: u8) -> bool {
    let input_caps = || session.static_pad("recv_rtp_sink")?.current_caps();
    let caps = caps_of(session, payload_type).or_else(input_caps);
    let caps = caps.as_ref().and_then(|caps| caps.structure(0));
    // We only guess at such AAC, and the application may decode it with a config of its own.
    let lacks_config = caps.is_some_and(|caps| {
        let name: &str = caps.get("encoding-name").unwrap_or_default();
        name.eq_ignore_ascii_case("MPEG4-GENERIC") && !caps.has_field("config")
    });
    !lacks_config && rtp_caps::is_playable(caps, payload_type)
}

pub fn prepare(session: &gst::Element) {
    session.connect_pad_added(|_, pad| watch_new_sources(pad));
    session.sink_pads().iter().for_each(watch_new_sources);
}

/// The session drops a new SSRC's packets until two come in sequence, which under jitter takes a
/// while. For audio, any two will do, and both are kept.
fn watch_new_sources(pad: &gst::Pad) {
    if pad.name() != "recv_rtp_sink" {
        return;
    }
    // Each SSRC seen, with its first packet while that waits for a second.
    let sources = Mutex::new(HashMap::<u32, Option<gst::Buffer>>::new());
    pad.add_probe(PadProbeType::BUFFER, move |pad, info| {
        let Some(header) = info.buffer().and_then(|buffer| Header::of(buffer)) else {
            return PadProbeReturn::Ok;
        };
        let known = sources
            .lock()
            .unwrap()
            .get_mut(&header.ssrc)
            .map(Option::take);
        if let Some(None) = known {
            return PadProbeReturn::Ok;
        }
        let Some(session) = pad.parent_element() else {
            return PadProbeReturn::Ok;
        };
        if let Some(Some(first)) = known {
            session.set_property("probation", 0u32);
            let _ = pad.chain(first);
            session.set_property("probation", DEFAULT_PROBATION);
            return PadProbeReturn::Ok;
        }

        let is_playable = is_playable(&session, header.payload_type);
        let is_held = is_playable && session.property::<u32>("probation") == DEFAULT_PROBATION;
        let held = match info.data.take_if(|_| is_held) {
            Some(PadProbeData::Buffer(buffer)) => Some(buffer),
            _ => None,
        };
        let mut sources = sources.lock().unwrap();
        if sources.len() == MAX_SOURCES {
            sources.clear();
        }
        sources.insert(header.ssrc, held);
        if is_held {
            PadProbeReturn::Handled
        } else {
            PadProbeReturn::Ok
        }
    });
}

/// Raises the RTCP limit, unless the application has chosen its own.
fn make_room_for_requests(session: &gst::Element) {
    if session.property::<f64>("rtcp-fraction") == DEFAULT_RTCP_FRACTION
        && session.property::<u64>("rtcp-min-interval") > 0
    {
        session.set_property("rtcp-fraction", NACK_RTCP_FRACTION);
        // The session would go from AVP to AVPF itself. Setting any profile makes it work out its
        // timing now, and not at its next regular report, seconds later.
        let profile = match session.property("rtp-profile") {
            RTPProfile::Avp => RTPProfile::Avpf,
            other => other,
        };
        session.set_property("rtp-profile", profile);
    }
}

/// Sees that each request which passes the bypass's `sinkpad` is sent. The session drops those
/// whose deadline comes before its next turn to send.
pub fn keep_requests_alive(sinkpad: &gst::Pad) {
    sinkpad.add_probe(PadProbeType::EVENT_UPSTREAM, |pad, info| {
        if let Some(PadProbeData::Event(event)) = &mut info.data
            && event.has_name("GstRTPRetransmissionRequest")
        {
            let request = event.make_mut().structure_mut();
            request.set("deadline", REQUEST_LIFETIME);
            if let Some(session) = topology::find(pad, "rtpsession") {
                make_room_for_requests(&session);
            }
        }
        PadProbeReturn::Ok
    });
}
