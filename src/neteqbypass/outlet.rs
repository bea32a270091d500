// SPDX-License-Identifier: MPL-2.0

//! The way from a `neteqbypass` out of `rtpbin`. It leads around two elements that would spoil the
//! stream, and it is where we learn whether the stream goes to a `neteqsrc` at all.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::{PadProbeData, PadProbeReturn, PadProbeType};

use super::courier::Flow;
use crate::topology::{self, is_a};

struct Way {
    /// Takes a packet back for a stock buffer.
    turn_back: Box<dyn Fn(gst::Buffer) -> Flow + Send + Sync>,
    /// The stream goes to no `neteqsrc`, and is left as the host has it.
    is_abandoned: AtomicBool,
}

impl Way {
    fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(Ordering::Relaxed)
    }
}

/// Prepares what is, or will be, linked behind the `srcpad` of a bypass. If that proves to be no
/// `neteqsrc`, the packet in hand goes to `turn_back`.
pub fn prepare(srcpad: &gst::Pad, turn_back: impl Fn(gst::Buffer) -> Flow + Send + Sync + 'static) {
    let way = Arc::new(Way {
        turn_back: Box::new(turn_back),
        is_abandoned: AtomicBool::new(false),
    });
    srcpad.connect_linked(move |srcpad, peer| {
        let Some(demux) = peer.parent_element().filter(|it| is_a(it, "rtpptdemux")) else {
            return watch_outlet(srcpad, &way);
        };
        let is_ours = |pad: &&gst::Pad| topology::find(pad, "neteqsrc").is_some();
        if let Some(outlet) = demux.src_pads().iter().find(is_ours) {
            use_one_pad(srcpad, outlet, &way);
        }
        let (srcpad, way) = (srcpad.downgrade(), Arc::clone(&way));
        demux.connect_pad_added(move |_, outlet| {
            if let Some(srcpad) = srcpad.upgrade().filter(|_| !way.is_abandoned()) {
                use_one_pad(&srcpad, outlet, &way);
            }
        });
    });
}

/// Sends every payload type out through one pad of the demuxer, each behind its caps. Speech,
/// telephone events and comfort noise share one sequence, so one `neteqsrc` must get them all.
fn use_one_pad(srcpad: &gst::Pad, outlet: &gst::Pad, way: &Arc<Way>) {
    watch_outlet(outlet, way);
    let (outlet, way) = (outlet.downgrade(), Arc::clone(way));
    let mask = PadProbeType::BUFFER | PadProbeType::EVENT_DOWNSTREAM;
    srcpad.add_probe(mask, move |_, info| {
        // The demuxer drops its pads when it stops, and makes new ones when it starts again.
        let Some(outlet) = outlet
            .upgrade()
            .filter(|pad| pad.parent().is_some() && !way.is_abandoned())
        else {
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

fn watch_outlet(outlet: &gst::Pad, way: &Arc<Way>) {
    let (way, is_confirmed) = (Arc::clone(way), AtomicBool::new(false));
    outlet.add_probe(PadProbeType::BUFFER, move |outlet, info| {
        if way.is_abandoned() {
            return PadProbeReturn::Remove;
        }
        if !is_confirmed.load(Ordering::Relaxed) {
            let is_ours = goes_to_neteqsrc(outlet);
            is_confirmed.store(is_ours == Some(true), Ordering::Relaxed);
            way.is_abandoned
                .store(is_ours == Some(false), Ordering::Relaxed);
        }
        // The FEC decoder renumbers packets, which hides loss and scrambles reordered ones. Its
        // `passthrough` is no help: webrtcbin sets that again whenever a stream is added.
        let next = outlet.peer().and_then(|peer| peer.parent_element());
        let fec_output = next.filter(|next| is_a(next, "rtpulpfecdec"));
        let fec_output = fec_output.and_then(|decoder| decoder.static_pad("src"));
        if fec_output.is_none() && !way.is_abandoned() {
            return match is_confirmed.load(Ordering::Relaxed) {
                true => PadProbeReturn::Remove,
                false => PadProbeReturn::Ok,
            };
        }
        if let Some(PadProbeData::Buffer(buffer)) = info.data.take() {
            info.flow_res = match fec_output.filter(|_| !way.is_abandoned()) {
                Some(output) => output.push(buffer),
                None => (way.turn_back)(buffer),
            };
        }
        PadProbeReturn::Handled
    });
}
