// SPDX-License-Identifier: MPL-2.0

//! What the element and a host tell each other about payload types.

use gst::glib;
use gst::prelude::*;

use crate::engine::PayloadFormat;
use crate::gst_codecs::{self, CodecError};
use crate::util::handler::Handler;
use crate::util::topology::{self, is_a};
use crate::{attach, rtp_caps};

/// Whether the payload type in the caps of `sinkpad` comes from a packet, and so from the sender.
pub fn copies_payload_types(sinkpad: &gst::Pad) -> bool {
    topology::leads_to(sinkpad, |element| {
        is_a(element, "rtpptdemux") || is_a(element, "neteqbypass")
    })
}

/// The caps that the session upstream of `element` has for a payload type.
pub fn caps_from_session(element: &gst::Element, payload_type: u8) -> Option<gst::Caps> {
    let session = attach::session_upstream_of(element)?;
    let mut caps = attach::caps_of(&session, payload_type)?;
    // `sdpdemux` gives a stream's first format for every payload type, so DTMF would play as noise.
    if caps.structure(0)?.get("payload") != Ok(i32::from(payload_type))
        && topology::ancestors(&session).any(|bin| is_a(&bin, "sdpdemux"))
    {
        return None;
    }
    caps.make_mut().set("payload", i32::from(payload_type));
    Some(caps)
}

/// The format of a payload type that neither caps nor `pt-map` have named: the host's, and else
/// that of RFC 3551. `rtpbin` itself asks only for a packet's outer payload type.
pub fn find_format(
    element: &gst::Element,
    payload_type: u8,
) -> Option<Result<PayloadFormat, CodecError>> {
    let named = caps_from_session(element, payload_type).and_then(|caps| {
        let found = rtp_caps::from_caps(caps.structure(0)?);
        found.map(|found| found.format).transpose()
    });
    named.or_else(|| gst_codecs::resolve_static(payload_type))
}

/// An `rtpbin` drops packets whose clock rate nobody tells it, and never shows their pad. While
/// `element` waits for one, the returned handlers answer from its `pt-map`.
pub fn offer_clock_rates(element: &gst::Element, sinkpad: &gst::Pad) -> Vec<Handler> {
    if topology::find(sinkpad, "rtpbin").is_some() {
        return Vec::new();
    }
    let offer = |rtpbin: &gst::Element| {
        let element = element.downgrade();
        let id = rtpbin.connect("request-pt-map", true, move |arguments| {
            let caps = element
                .upgrade()
                .and_then(|element| caps_from_pt_map(&element, arguments));
            Some(caps.into())
        });
        Handler::new(rtpbin, id)
    };
    let rtpbins = topology::in_pipeline_of(element, |element| is_a(element, "rtpbin"));
    rtpbins.iter().map(offer).collect()
}

fn caps_from_pt_map(element: &gst::Element, arguments: &[glib::Value]) -> Option<gst::Caps> {
    let rtpbin = arguments[0].get::<gst::Element>().ok()?;
    let session = arguments[1].get::<u32>().ok()?;
    let number = arguments[2].get::<u32>().ok()?;
    let input = rtpbin.static_pad(&format!("recv_rtp_sink_{session}"))?;
    let is_described = |caps: gst::Caps| caps.iter().any(|fields| fields.has_field("clock-rate"));
    if input.current_caps().is_some_and(is_described) {
        return None;
    }
    let map = element.property::<Option<gst::Structure>>("pt-map")?;
    let formats = rtp_caps::from_pt_map(&map).ok()?;
    let (_, format) = formats
        .iter()
        .find(|(mapped, _)| u32::from(*mapped) == number)?;
    let caps = gst::Caps::builder("application/x-rtp")
        .field("media", "audio")
        .field("payload", number.cast_signed())
        .field("clock-rate", format.clock_rate().cast_signed());
    Some(caps.build())
}
