// SPDX-License-Identifier: MPL-2.0

//! Exchanges one kind of buffer for the other while a stream runs.
//!
//! `rtpbin` wants a stream's buffer before anyone knows where the stream will go, and cannot be
//! given another. So the first stays in the bin as the one that `rtpbin` talks to, and a substitute
//! takes over its links.

use std::sync::{Mutex, mpsc};
use std::time::Duration;

use gst::prelude::*;
use gst::{PadLinkCheck, PadProbeReturn, PadProbeType, glib};

use super::{CAT, host};
use crate::topology::{self, is_a};

/// The stock buffer empties itself at once, unless downstream blocks.
const DRAIN_TIMEOUT: Duration = Duration::from_millis(500);

/// What `rtpbin` sets on a stock buffer, and a bypass does not have.
const STOCK_PROPERTIES: [&str; 8] = [
    "drop-on-latency",
    "do-lost",
    "max-rtcp-rtp-time-diff",
    "max-dropout-time",
    "max-misorder-time",
    "rfc7273-sync",
    "rfc7273-use-system-clock",
    "max-ts-offset-adjustment",
];

fn name_of_substitute(original: &gst::Element) -> String {
    format!("{}-substitute", original.name())
}

/// The element that has taken over from `original`, if any.
pub fn of(original: &gst::Element) -> Option<gst::Element> {
    let bin = original.parent().and_downcast::<gst::Bin>()?;
    bin.by_name(&name_of_substitute(original))
}

/// Puts a stock buffer in the place of the bypass that `srcpad` belongs to, and returns its input.
/// To be called on the streaming thread.
pub fn restore_stock_buffer(srcpad: &gst::Pad) -> Option<gst::Pad> {
    let bypass = srcpad.parent_element()?;
    let rtpbin = topology::parent(&bypass)?;
    gst::info!(CAT, obj = bypass, "The stream goes to no neteqsrc");
    let stock = make_substitute(&bypass, "rtpjitterbuffer")?;
    let is_shared = |name: &&str| rtpbin.has_property(name) && stock.has_property(name);
    for name in STOCK_PROPERTIES.into_iter().filter(is_shared) {
        rtpbin
            .bind_property(name, &stock, name)
            .sync_create()
            .build();
    }
    // In this mode rtpbin pauses the buffers that it knows, and would never start this one.
    let mode = rtpbin.property_value("buffer-mode");
    if glib::EnumValue::from_value(&mode).is_some_and(|(_, mode)| mode.nick() != "buffer") {
        stock.set_property_from_value("mode", &mode);
    }
    hand_over(&bypass, &stock)
}

/// Has a bypass take the place of `stock` at the stream's next packet, if it is the buffer of an
/// `rtpbin`. Returns whether it will.
pub fn take_over(stock: &gst::Element) -> bool {
    let is_hosted = topology::parent(stock).is_some_and(|parent| is_a(&parent, "rtpbin"));
    let feeder = stock.static_pad("sink").and_then(|pad| pad.peer());
    let output = stock.static_pad("src");
    let is_needed = output.is_some_and(|pad| topology::leads_to(&pad, topology::is_depayloader));
    let Some(feeder) = feeder.filter(|_| is_hosted && !is_needed) else {
        return false;
    };
    let stock = stock.downgrade();
    feeder.add_probe(PadProbeType::BUFFER, move |_, _| {
        if let Some(stock) = stock.upgrade()
            && let Some(bypass) = make_substitute(&stock, "neteqbypass")
        {
            gst::info!(CAT, obj = stock, "Handing the stream to a bypass");
            host::equip(&bypass);
            retire(&stock, || drop(hand_over(&stock, &bypass)));
            let _ = bypass.post_message(gst::message::Latency::builder().src(&bypass).build());
        }
        PadProbeReturn::Remove
    });
    true
}

/// Makes `stock` push all that it holds, so that no later packet overtakes those. Then it calls
/// `unlink`, and stops `stock`.
fn retire(stock: &gst::Element, unlink: impl FnOnce()) -> Option<()> {
    const MARK: &str = "GstNetEqDrained";
    let (sinkpad, srcpad) = stock.static_pad("sink").zip(stock.static_pad("src"))?;
    let (drained, wait_until_drained) = mpsc::channel();
    let (_unlinked, wait_until_unlinked) = mpsc::channel::<()>();
    let wait_until_unlinked = Mutex::new(wait_until_unlinked);
    let input = sinkpad.downgrade();
    srcpad.add_probe(PadProbeType::EVENT_DOWNSTREAM, move |_, info| {
        if !info.event().is_some_and(|event| event.has_name(MARK)) {
            return PadProbeReturn::Ok;
        }
        let _ = drained.send(());
        let _ = wait_until_unlinked.lock().unwrap().recv();
        // It must not get to the EOS: there it waits for its timers, and may never wake.
        if let Some(input) = input.upgrade() {
            input.send_event(gst::event::FlushStart::new());
        }
        PadProbeReturn::Handled
    });
    // Once EOS is queued, it no longer waits for missing packets.
    let mark = gst::Structure::new_empty(MARK);
    sinkpad.send_event(gst::event::CustomDownstream::new(mark));
    sinkpad.send_event(gst::event::Eos::new());
    let _ = wait_until_drained.recv_timeout(DRAIN_TIMEOUT);
    unlink();
    Some(())
}

/// Makes an element that follows `original`'s properties, speaks through its signals, and leaves
/// the bin with it.
fn make_substitute(original: &gst::Element, factory: &str) -> Option<gst::Element> {
    let bin = original.parent().and_downcast::<gst::Bin>()?;
    let substitute = gst::ElementFactory::make(factory).name(name_of_substitute(original));
    let substitute = substitute.build().ok()?;
    bin.add(&substitute).ok()?;

    for name in [
        "latency",
        "do-retransmission",
        "add-reference-timestamp-meta",
        "ts-offset",
    ] {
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
    let handler = bin.connect_element_removed(move |bin, removed| {
        if original.upgrade().as_ref() == Some(removed)
            && let Some(substitute) = weak.upgrade()
        {
            substitute.set_locked_state(true);
            let _ = substitute.set_state(gst::State::Null);
            let _ = bin.remove(&substitute);
        }
    });
    let bin = bin.downgrade();
    substitute.add_weak_ref_notify(move || {
        if let Some(bin) = bin.upgrade() {
            bin.disconnect(handler);
        }
    });
    Some(substitute)
}

fn relay(from: &gst::Element, signal: &'static str, to: &gst::Element) {
    let to = to.downgrade();
    from.connect(signal, false, move |arguments| match to.upgrade() {
        Some(to) => to.emit_by_name_with_values(signal, &arguments[1..]),
        None => (signal == "request-pt-map").then(|| None::<gst::Caps>.into()),
    });
}

/// Moves all links, and returns the substitute's input.
fn hand_over(original: &gst::Element, substitute: &gst::Element) -> Option<gst::Pad> {
    let rtcp = substitute.request_pad_simple("sink_rtcp");
    substitute.sync_state_with_parent().ok()?;

    let old_output = original.static_pad("src")?;
    let next = old_output.peer()?;
    old_output.unlink(&next).ok()?;
    let output = substitute.static_pad("src")?;
    output.link_full(&next, PadLinkCheck::empty()).ok()?;

    let input = substitute.static_pad("sink")?;
    for new in [Some(&input), rtcp.as_ref()].into_iter().flatten() {
        if let Some(old) = original.static_pad(&new.name())
            && let Some(feeder) = old.peer()
        {
            feeder.unlink(&old).ok()?;
            feeder.link_full(new, PadLinkCheck::empty()).ok()?;
        }
    }
    // The packet in hand reaches the substitute before the feeder would send these again.
    let mut events = Vec::new();
    input.peer()?.sticky_events_foreach(|event| {
        events.push(event.clone());
        std::ops::ControlFlow::Continue(gst::EventForeachAction::Keep)
    });
    for event in events {
        input.send_event(event);
    }
    Some(input)
}
