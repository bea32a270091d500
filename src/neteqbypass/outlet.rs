// SPDX-License-Identifier: MPL-2.0

//! The way from a `neteqbypass` out of `rtpbin`. It leads around two elements that would spoil the
//! stream, and it is where we learn whether the stream goes to a `neteqsrc` at all.

use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::{PadProbeData, PadProbeReturn, PadProbeType};

use super::substitute;
use crate::topology::{self, is_a};

/// Prepares what is, or will be, linked behind `bypass`.
pub fn prepare(bypass: &gst::Element) {
    let Some(srcpad) = bypass.static_pad("src") else {
        return;
    };
    srcpad.connect_linked(|srcpad, peer| {
        let Some(demux) = peer.parent_element().filter(|it| is_a(it, "rtpptdemux")) else {
            return watch_outlet(srcpad, srcpad);
        };
        let is_ours = |pad: &&gst::Pad| topology::find(pad, "neteqsrc").is_some();
        if let Some(outlet) = demux.src_pads().iter().find(is_ours) {
            use_one_pad(srcpad, outlet);
        }
        let srcpad = srcpad.downgrade();
        demux.connect_pad_added(move |_, outlet| {
            if let Some(srcpad) = srcpad.upgrade().filter(|pad| pad.is_linked()) {
                use_one_pad(&srcpad, outlet);
            }
        });
    });
}

/// Sends every payload type out through one pad of the demuxer, each behind its caps. Speech,
/// telephone events and comfort noise share one sequence, so one `neteqsrc` must get them all.
fn use_one_pad(srcpad: &gst::Pad, outlet: &gst::Pad) {
    watch_outlet(srcpad, outlet);
    let outlet = outlet.downgrade();
    let mask = PadProbeType::BUFFER | PadProbeType::EVENT_DOWNSTREAM;
    srcpad.add_probe(mask, move |_, info| {
        // The demuxer drops its pads when it stops, and makes new ones when it starts again.
        let Some(outlet) = outlet.upgrade().filter(|pad| pad.parent().is_some()) else {
            return PadProbeReturn::Remove;
        };
        match info.data.take() {
            Some(PadProbeData::Buffer(buffer)) => {
                info.flow_res = outlet.push(buffer);
                return PadProbeReturn::Handled;
            }
            Some(PadProbeData::Event(event)) if event.type_() == gst::EventType::Caps => {
                outlet.push_event(event);
                return PadProbeReturn::Handled;
            }
            other => info.data = other,
        }
        PadProbeReturn::Ok
    });
}

/// Whether the stream goes to a `neteqsrc`; `None` while it leads to nothing that consumes it.
fn goes_to_neteqsrc(outlet: &gst::Pad) -> Option<bool> {
    let consumers = topology::find_all(outlet, |element| {
        is_a(element, "neteqsrc") || topology::is_depayloader(element) || topology::is_sink(element)
    });
    // Behind a tee, a stock depayloader needs its jitter buffer; a sink can do without.
    let has_depayloader = consumers.iter().any(topology::is_depayloader);
    let has_neteqsrc = consumers.iter().any(|it| is_a(it, "neteqsrc"));
    (!consumers.is_empty()).then_some(has_neteqsrc && !has_depayloader)
}

fn watch_outlet(srcpad: &gst::Pad, outlet: &gst::Pad) {
    let srcpad = srcpad.downgrade();
    let is_confirmed = AtomicBool::new(false);
    outlet.add_probe(PadProbeType::BUFFER, move |outlet, info| {
        let Some(srcpad) = srcpad.upgrade().filter(|pad| pad.is_linked()) else {
            return PadProbeReturn::Remove;
        };
        let mut stock_input = None;
        if !is_confirmed.load(Ordering::Relaxed) {
            match goes_to_neteqsrc(outlet) {
                Some(true) => is_confirmed.store(true, Ordering::Relaxed),
                Some(false) => stock_input = substitute::restore_stock_buffer(&srcpad),
                None => {}
            }
        }
        // The FEC decoder renumbers packets, which hides loss and scrambles reordered ones. Its
        // `passthrough` is no help: webrtcbin sets that again whenever a stream is added.
        let next = outlet.peer().and_then(|peer| peer.parent_element());
        let fec_output = next.filter(|next| is_a(next, "rtpulpfecdec"));
        let fec_output = fec_output.and_then(|decoder| decoder.static_pad("src"));

        let Some(detour) = stock_input.or(fec_output) else {
            return PadProbeReturn::Ok;
        };
        if let Some(PadProbeData::Buffer(buffer)) = info.data.take() {
            info.flow_res = match detour.direction() {
                gst::PadDirection::Sink => detour.chain(buffer),
                _ => detour.push(buffer),
            };
        }
        PadProbeReturn::Handled
    });
}
