// SPDX-License-Identifier: MPL-2.0

//! Makes a buffer of the other kind for a stream.
//!
//! `rtpbin` wants a stream's buffer before anyone knows where the stream will go, and cannot be
//! given another. So the first stays the one that `rtpbin` talks to, and a substitute gets from it
//! all that `rtpbin` says.

use gst::prelude::*;
use gst::{PadProbeReturn, PadProbeType, glib};

use super::host_of;
use crate::handler::Handler;

/// What hosts set on both kinds of buffer.
const COMMON_PROPERTIES: [&str; 4] = [
    "latency",
    "do-retransmission",
    "add-reference-timestamp-meta",
    "ts-offset",
];
/// What `rtpbin` sets on a stock buffer alone: its own name for each, and the buffer's.
const STOCK_PROPERTIES: [(&str, &str); 8] = [
    ("drop-on-latency", "drop-on-latency"),
    ("do-lost", "do-lost"),
    ("max-rtcp-rtp-time-diff", "max-rtcp-rtp-time-diff"),
    ("max-dropout-time", "max-dropout-time"),
    ("max-misorder-time", "max-misorder-time"),
    ("rfc7273-sync", "rfc7273-sync"),
    ("max-ts-offset-adjustment", "max-ts-offset-adjustment"),
    ("rtcp-sync-interval", "sync-interval"),
];

/// A stock buffer for the stream of `bypass`, set up as its `rtpbin` would have.
pub fn stock_for(bypass: &gst::Element) -> Option<gst::Element> {
    let rtpbin = host_of(bypass)?;
    let stock = make(bypass, "rtpjitterbuffer")?;
    for (source, target) in STOCK_PROPERTIES {
        if rtpbin.has_property(source) && stock.has_property(target) {
            rtpbin
                .bind_property(source, &stock, target)
                .sync_create()
                .build();
        }
    }
    stock.set_property_from_value("mode", &rtpbin.property_value("buffer-mode"));
    stop_buffering(&stock);
    copy_reports(
        bypass.static_pad("sink_rtcp"),
        stock.request_pad_simple("sink_rtcp"),
    );
    relay(&stock, "on-npt-stop", bypass);
    Some(stock)
}

pub fn bypass_for(stock: &gst::Element) -> Option<gst::Element> {
    stop_buffering(stock);
    let bypass = make(stock, "neteqbypass")?;
    copy_reports(
        bypass.request_pad_simple("sink_rtcp"),
        stock.static_pad("sink_rtcp"),
    );
    Some(bypass)
}

/// In its buffering mode, `rtpbin` pauses play until the buffers that it knows are full.
fn stop_buffering(stock: &gst::Element) {
    let mode = stock.property_value("mode");
    if glib::EnumValue::from_value(&mode).is_some_and(|(_, mode)| mode.nick() == "buffer") {
        stock.set_property_from_str("mode", "slave");
    }
}

/// The sticky events of `pad`, other than EOS.
pub fn stream_events(pad: &gst::Pad) -> Vec<gst::Event> {
    let mut events = Vec::new();
    pad.sticky_events_foreach(|event| {
        events.extend((event.type_() != gst::EventType::Eos).then(|| event.clone()));
        std::ops::ControlFlow::Continue(gst::EventForeachAction::Keep)
    });
    events
}

/// Makes an element that follows `original`'s properties, speaks through its signals, and leaves the
/// bin with it.
fn make(original: &gst::Element, factory: &str) -> Option<gst::Element> {
    let bin = original.parent().and_downcast::<gst::Bin>()?;
    let substitute =
        gst::ElementFactory::make(factory).name(format!("{}-substitute", original.name()));
    let substitute = substitute.build().ok()?;
    bin.add(&substitute).ok()?;

    for name in COMMON_PROPERTIES {
        original
            .bind_property(name, &substitute, name)
            .sync_create()
            .build();
    }
    for signal in ["request-pt-map", "handle-sync"] {
        relay(&substitute, signal, original);
    }
    relay(original, "clear-pt-map", &substitute);

    let (original, weak) = (original.downgrade(), substitute.downgrade());
    let id = bin.connect_element_removed(move |bin, removed| {
        if original.upgrade().as_ref() == Some(removed)
            && let Some(substitute) = weak.upgrade()
        {
            substitute.set_locked_state(true);
            let _ = substitute.set_state(gst::State::Null);
            let _ = bin.remove(&substitute);
        }
    });
    let handler = Handler::new(&bin, id);
    substitute.add_weak_ref_notify(move || drop(handler));
    Some(substitute)
}

fn relay(from: &gst::Element, signal: &'static str, to: &gst::Element) {
    let to = to.downgrade();
    from.connect(signal, false, move |arguments| match to.upgrade() {
        Some(to) => to.emit_by_name_with_values(signal, &arguments[1..]),
        None => (signal == "request-pt-map").then(|| None::<gst::Caps>.into()),
    });
}

fn copy_reports(from: Option<gst::Pad>, to: Option<gst::Pad>) -> Option<()> {
    let (from, to) = (from?, to?.downgrade());
    from.add_probe(PadProbeType::BUFFER, move |from, info| {
        if let Some((to, report)) = to.upgrade().zip(info.buffer()) {
            if to.sticky_event::<gst::event::Segment>(0).is_none() {
                stream_events(from)
                    .into_iter()
                    .for_each(|event| _ = to.send_event(event));
            }
            let _ = to.chain(report.clone());
        }
        PadProbeReturn::Ok
    });
    Some(())
}
