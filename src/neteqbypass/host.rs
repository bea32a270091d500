// SPDX-License-Identifier: MPL-2.0

//! Has a host's `rtpbin` take a `neteqbypass` for audio, and its own jitter buffer for the rest.

use std::cell::Cell;
use std::sync::Once;

use gst::prelude::*;
use gst::{PadProbeReturn, PadProbeType, glib};

use super::neighbours::{factory_name, find_beyond, is_a};
use super::{CAT, Header, first_words, outlet};
use crate::engine::PayloadFormat;
use crate::rtp_caps;

/// rtpsession's limit on RTCP, as a share of the RTP bandwidth. In an audio call it spaces NACKs so
/// widely that many expire while they wait.
const DEFAULT_RTCP_FRACTION: f64 = 0.05;
/// Little of this is used: only feedback goes out sooner than `rtcp-min-interval`.
const NACK_RTCP_FRACTION: f64 = 0.9;

thread_local! {
    /// `request-jitterbuffer` names only the session, which audio and video share under BUNDLE.
    /// It is emitted while the stream's first packet is pushed, so that packet leaves word here.
    static NEW_STREAM_IS_PLAYABLE: Cell<bool> = const { Cell::new(false) };
}

/// Lets `neteqsrc` see the network through `host`: an `rtpbin`, or any bin or pipeline that has or
/// will have some inside, such as `rtspsrc` and `webrtcbin`. Call it before packets flow.
///
/// Each audio stream that `neteqsrc` can play then leaves the host unbuffered, on one pad for all
/// its payload types. Video and other audio keep the stock jitter buffer.
///
/// ```
/// # gst::init()?;
/// # gstneteq::plugin_register_static()?;
/// let pipeline = gst::parse::launch(
///     "rtspsrc location=rtsp://127.0.0.1:8554/test ! neteqsrc ! autoaudiosink",
/// )?;
/// gstneteq::attach(&pipeline)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If `host` is not a bin, or the plugin is neither installed nor registered.
pub fn attach(host: &impl IsA<gst::Element>) -> Result<(), glib::BoolError> {
    let host: &gst::Element = host.as_ref();
    let bin = host.downcast_ref::<gst::Bin>().ok_or_else(|| {
        glib::bool_error!(
            "Cannot attach to {}: give an rtpbin, or a bin or pipeline around one",
            host.name()
        )
    })?;
    // By name, since the installed plugin and this crate may be two copies of the code.
    let bypass = gst::ElementFactory::find("neteqbypass").ok_or_else(|| {
        glib::bool_error!("No neteqbypass: install the plugin or call plugin_register_static()")
    })?;

    let prepare = move |element: &gst::Element| match factory_name(element).as_deref() {
        Some("rtpbin") => offer_bypass(element, bypass.clone()),
        Some("rtpssrcdemux") => watch_for_new_streams(element),
        _ => {}
    };
    prepare(host);
    let mut children = bin.iterate_recurse();
    while children.foreach(|child| prepare(&child)) == Err(gst::IteratorError::Resync) {
        children.resync();
    }
    bin.connect_deep_element_added(move |_, _, element| prepare(element));
    Ok(())
}

fn offer_bypass(rtpbin: &gst::Element, factory: gst::ElementFactory) {
    rtpbin.connect("request-jitterbuffer", false, move |_| {
        let bypass = NEW_STREAM_IS_PLAYABLE.take().then(|| factory.create());
        let bypass = bypass.and_then(|builder| builder.build().ok());
        if let Some(srcpad) = bypass.as_ref().and_then(|it| it.static_pad("src")) {
            outlet::keep_stream_whole(&srcpad);
            make_room_for_requests(&srcpad);
        }
        Some(bypass.into())
    });
}

fn watch_for_new_streams(demux: &gst::Element) {
    let parent = demux.parent().and_downcast::<gst::Element>();
    if !parent.is_some_and(|parent| is_a(&parent, "rtpbin")) {
        return;
    }
    let Some((rtp, rtcp)) = demux.static_pad("sink").zip(demux.static_pad("rtcp_sink")) else {
        return;
    };
    rtp.add_probe(PadProbeType::BUFFER, |pad, info| {
        if let Some(header) = info.buffer().and_then(|buffer| Header::of(buffer))
            && !has_stream(pad, header.ssrc)
        {
            let is_playable = is_playable(pad, header.payload_type);
            gst::info!(CAT, obj = pad, "New {header:?}, bypassed: {is_playable}");
            NEW_STREAM_IS_PLAYABLE.set(is_playable);
        }
        PadProbeReturn::Ok
    });
    // A report that came first would make rtpbin ask for a jitter buffer before we know for what.
    rtcp.add_probe(PadProbeType::BUFFER, |pad, info| {
        match info.buffer().and_then(|buffer| first_words(buffer)) {
            // With `Drop`, GStreamer 1.22 would free what the bindings have freed already.
            Some([_, ssrc]) if !has_stream(pad, ssrc) => PadProbeReturn::Handled,
            _ => PadProbeReturn::Ok,
        }
    });
}

fn has_stream(demux_pad: &gst::Pad, ssrc: u32) -> bool {
    let demux = demux_pad.parent_element();
    demux.is_some_and(|demux| demux.static_pad(&format!("src_{ssrc}")).is_some())
}

fn is_playable(demux_pad: &gst::Pad, payload_type: u8) -> bool {
    let session = find_beyond(demux_pad, "rtpsession");
    let mapped = session.and_then(|session| {
        session.emit_by_name::<Option<gst::Caps>>("request-pt-map", &[&u32::from(payload_type)])
    });
    let caps = mapped.or_else(|| demux_pad.current_caps());
    let Some(caps) = caps.as_ref().and_then(|caps| caps.structure(0)) else {
        return PayloadFormat::from_static(payload_type).is_some();
    };
    let media = caps.get::<&str>("media").ok();
    match rtp_caps::from_caps(caps).map(|found| found.format) {
        _ if media.is_some_and(|media| media != "audio") => false,
        Err(_) => false,
        Ok(Some(_)) => true,
        // A nameless dynamic type is left to neteqsrc's pt-map.
        Ok(None) if payload_type >= 96 => media.is_some(),
        Ok(None) => PayloadFormat::from_static(payload_type).is_some(),
    }
}

/// Raises the session's RTCP limit at the first NACK, unless the application has chosen its own.
fn make_room_for_requests(srcpad: &gst::Pad) {
    let raised = Once::new();
    srcpad.add_probe(PadProbeType::EVENT_UPSTREAM, move |pad, info| {
        let event = info.event();
        if event.is_some_and(|event| event.has_name("GstRTPRetransmissionRequest")) {
            raised.call_once(|| {
                let sinkpad = pad.parent_element().and_then(|it| it.static_pad("sink"));
                if let Some(session) = sinkpad.and_then(|it| find_beyond(&it, "rtpsession"))
                    && session.property::<f64>("rtcp-fraction") == DEFAULT_RTCP_FRACTION
                    && session.property::<u64>("rtcp-min-interval") > 0
                {
                    session.set_property("rtcp-fraction", NACK_RTCP_FRACTION);
                }
            });
        }
        PadProbeReturn::Ok
    });
}
