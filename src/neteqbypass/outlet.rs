// SPDX-License-Identifier: MPL-2.0

//! The way from a `neteqbypass` out of `rtpbin`, where two elements would spoil the stream.

use gst::prelude::*;
use gst::{PadProbeData, PadProbeReturn, PadProbeType};

use super::neighbours::factory_name;

/// Prepares what will be linked behind `srcpad`.
pub fn keep_stream_whole(srcpad: &gst::Pad) {
    srcpad.connect_linked(|srcpad, peer| {
        let Some(next) = peer.parent_element() else {
            return;
        };
        match factory_name(&next).as_deref() {
            Some("rtpptdemux") => use_one_pad(srcpad, &next),
            // Otherwise it renumbers packets, which hides loss and scrambles reordered ones.
            Some("rtpulpfecdec") => next.set_property("passthrough", true),
            _ => {}
        }
    });
}

/// Sends every payload type out through the demuxer's first pad, each behind its caps. Speech,
/// telephone events and comfort noise share one sequence, so one `neteqsrc` must get them all.
fn use_one_pad(srcpad: &gst::Pad, demux: &gst::Element) {
    let srcpad = srcpad.downgrade();
    demux.connect_pad_added(move |_, outlet| {
        keep_stream_whole(outlet);
        if let Some(srcpad) = srcpad.upgrade() {
            divert(&srcpad, outlet);
        }
    });
}

fn divert(srcpad: &gst::Pad, outlet: &gst::Pad) {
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
                outlet.push_event(event.clone());
                info.data = Some(PadProbeData::Event(event));
            }
            other => info.data = other,
        }
        PadProbeReturn::Ok
    });
}
