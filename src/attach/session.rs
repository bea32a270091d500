// SPDX-License-Identifier: MPL-2.0

//! The `rtpsession` ahead of a tap: its payload types, and its defaults that lose packets and NACKs.

use std::collections::HashMap;
use std::sync::Mutex;

use gst::prelude::*;
use gst::{PadProbeInfo, PadProbeReturn, PadProbeType};
use gst_rtp::RTPProfile;

use crate::engine::FormatName;
use crate::util::rtp_header::Header;
use crate::util::topology;

/// The number of packets in sequence that a new SSRC must show.
const DEFAULT_PROBATION: u32 = 2;
/// Bounds the memory of a session that is sent random SSRCs.
const MAX_SOURCES: usize = 1024;
/// The limit on RTCP, as a share of the RTP bandwidth. In an audio call it spaces NACKs so widely
/// that most are useless when they leave.
const DEFAULT_RTCP_FRACTION: f64 = 0.05;
/// The limit on RTCP that makes room for NACKs. Little of it is used: only feedback goes out sooner
/// than `rtcp-min-interval`.
const NACK_RTCP_FRACTION: f64 = 0.9;
/// The deadline of our NACKs, in ms: longer than the wait for any regular report.
const NACK_LIFETIME: u32 = 10_000;
/// The field that tells our NACKs from the jitter buffer's.
const OUR_NACK: &str = "from-neteqsrc";

pub fn upstream_of(element: &gst::Element) -> Option<gst::Element> {
    topology::find(&element.static_pad("sink")?, "rtpsession")
}

/// The caps that the application or the session's input gives for a payload type.
pub fn caps_of(session: &gst::Element, payload_type: u8) -> Option<gst::Caps> {
    session.emit_by_name("request-pt-map", &[&u32::from(payload_type)])
}

fn input_caps(session: &gst::Element) -> Option<gst::Caps> {
    session.static_pad("recv_rtp_sink")?.current_caps()
}

/// `None` if nothing says what the payload type holds.
pub fn is_audio(session: &gst::Element, payload_type: u8) -> Option<bool> {
    let caps = caps_of(session, payload_type).or_else(|| input_caps(session));
    let fields = caps.as_ref().and_then(|caps| caps.structure(0));
    let media = fields.and_then(|fields| fields.get::<&str>("media").ok());
    let clock_rate = fields.and_then(|fields| fields.get::<i32>("clock-rate").ok());
    match (media, FormatName::of_static(payload_type)) {
        (Some(media), _) => Some(media == "audio"),
        (None, Some(_)) => Some(true),
        (None, None) => clock_rate.map(|rate| rate != 90_000),
    }
}

/// A jitter buffer drops packets whose clock rate nobody tells it, and then no pad appears. If that
/// is so for a stream's `first_type`, this completes the answers that the stream's `parts` get.
pub fn supply_missing_clock_rate(session: &gst::Element, first_type: u8, parts: &[gst::Element]) {
    if description_of(session, first_type).is_some_and(|caps| has_field(&caps, "clock-rate")) {
        return;
    }
    for part in parts {
        let session = session.downgrade();
        // The last handler's answer is the one that counts.
        part.connect("request-pt-map", true, move |arguments| {
            let number = arguments[1].get::<u32>().unwrap() as u8;
            let given = session
                .upgrade()
                .and_then(|session| description_of(&session, number));
            Some(with_clock_rate(given, number).into())
        });
    }
}

fn description_of(session: &gst::Element, payload_type: u8) -> Option<gst::Caps> {
    let unnumbered = || input_caps(session).filter(|caps| !has_field(caps, "payload"));
    caps_of(session, payload_type).or_else(unnumbered)
}

fn has_field(caps: &gst::Caps, name: &str) -> bool {
    caps.iter().any(|fields| fields.has_field(name))
}

/// Takes a missing rate from RFC 3551 or the encoding's name.
fn with_clock_rate(caps: Option<gst::Caps>, payload_type: u8) -> Option<gst::Caps> {
    let mut caps = caps.unwrap_or_else(|| gst::Caps::new_empty_simple("application/x-rtp"));
    if has_field(&caps, "clock-rate") {
        return Some(caps);
    }
    let fields = caps.make_mut().structure_mut(0)?;
    if let Ok(name) = fields.get::<&str>("encoding-name") {
        fields.set(
            "clock-rate",
            FormatName::fixed_clock_rate(name)?.cast_signed(),
        );
    } else {
        // Comfort noise would take the link that is meant for the speech.
        let format =
            FormatName::of_static(payload_type).filter(|format| format.encoding != "CN")?;
        fields.set("media", "audio");
        fields.set("encoding-name", format.encoding);
        fields.set("clock-rate", format.clock_rate.cast_signed());
    }
    Some(caps)
}

/// The session drops a new SSRC's packets until two come in sequence, which under jitter takes a
/// while. With this, any two packets of audio will do, and both are kept.
pub fn relax_probation(session: &gst::Element) {
    let watch = |pad: &gst::Pad| {
        if pad.name() == "recv_rtp_sink" {
            let sources = Sources::default();
            pad.add_probe(PadProbeType::BUFFER, move |pad, info| {
                pair_first_packets(&sources, pad, info).unwrap_or(PadProbeReturn::Ok)
            });
        }
    };
    // After the application's handlers, so that a probe which simulates a network comes first.
    session.connect("pad-added", true, move |arguments| {
        watch(arguments[1].get().unwrap());
        None
    });
    session.sink_pads().iter().for_each(watch);
}

/// Each SSRC seen, with its first packet while that waits for a second.
type Sources = Mutex<HashMap<u32, Option<gst::Buffer>>>;

fn pair_first_packets(
    sources: &Sources,
    pad: &gst::Pad,
    info: &mut PadProbeInfo,
) -> Option<PadProbeReturn> {
    let header = Header::of(info.buffer()?)?;
    let known = sources
        .lock()
        .unwrap()
        .get_mut(&header.ssrc)
        .map(Option::take);
    if let Some(held) = known {
        let first = held?;
        let session = pad.parent_element()?;
        // With a probation of 0, a first sequence number of 0 would count as a wrap.
        if Header::of(&first)?.seqnum.wrapping_add(1) != header.seqnum {
            session.set_property("probation", 1u32);
        }
        let _ = pad.chain(first);
        session.set_property("probation", DEFAULT_PROBATION);
        return None;
    }

    let session = pad.parent_element()?;
    let internal = session.property::<gst::glib::Object>("internal-session");
    let source: Option<gst::glib::Object> =
        internal.emit_by_name("get-source-by-ssrc", &[&header.ssrc]);
    let holds = source.is_none()
        && session.property::<u32>("probation") == DEFAULT_PROBATION
        && is_audio(&session, header.payload_type) == Some(true);
    let mut sources = sources.lock().unwrap();
    if sources.len() == MAX_SOURCES {
        sources.clear();
    }
    sources.insert(header.ssrc, if holds { info.take_buffer() } else { None });
    holds.then_some(PadProbeReturn::Handled)
}

pub fn is_nack(event: &gst::EventRef) -> bool {
    event.has_name("GstRTPRetransmissionRequest")
}

pub fn is_our_nack(event: &gst::EventRef) -> bool {
    is_nack(event)
        && event
            .structure()
            .is_some_and(|fields| fields.has_field(OUR_NACK))
}

/// Marks a NACK as ours, and extends its deadline: the session drops a NACK that expires before its
/// next turn to send.
pub fn mark_as_our_nack(event: &mut gst::Event) {
    let fields = event.make_mut().structure_mut();
    fields.set(OUR_NACK, true);
    fields.set("deadline", NACK_LIFETIME);
}

/// Raises the RTCP limit of the session upstream of `sinkpad`, unless the application has set it.
pub fn make_room_for_nacks(sinkpad: &gst::Pad) {
    if let Some(session) = topology::find(sinkpad, "rtpsession")
        && session.property::<f64>("rtcp-fraction") == DEFAULT_RTCP_FRACTION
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
