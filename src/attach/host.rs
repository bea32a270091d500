// SPDX-License-Identifier: MPL-2.0

//! Finds the `rtpbin`s of a pipeline, and gives each of their streams a tap.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use gst::glib::WeakRef;
use gst::prelude::*;

use super::{Tap, probes, session};
use crate::util::topology::{self, is_a};

static PREPARED: Mutex<Vec<WeakRef<gst::Bin>>> = Mutex::new(Vec::new());
/// The tap on each `rtpjitterbuffer`, until its stream ends.
static TAPS: LazyLock<Mutex<HashMap<gst::Element, Arc<Tap>>>> = LazyLock::new(Mutex::default);

/// The `rtpbin` that `element` is a part of.
pub fn rtpbin_of(element: &gst::Element) -> Option<gst::Bin> {
    let parent = topology::parent(element).filter(|parent| is_a(parent, "rtpbin"));
    parent.and_downcast()
}

pub fn tap_of(jitterbuffer: &gst::Element) -> Option<Arc<Tap>> {
    TAPS.lock().unwrap().get(jitterbuffer).cloned()
}

/// Prepares each `rtpbin` that `bin` is, has or will have.
pub fn prepare_hosts(bin: &gst::Bin) {
    let mut prepared = PREPARED.lock().unwrap();
    if prepared.iter().any(|known| known == bin) {
        return;
    }
    // The last reference to a bin must not go while the lock is held.
    let alive: Vec<_> = prepared.iter().filter_map(WeakRef::upgrade).collect();
    *prepared = alive
        .iter()
        .chain([bin])
        .map(|bin| bin.downgrade())
        .collect();
    drop(prepared);

    if is_a(bin.upcast_ref(), "rtpbin") {
        bin.connect_element_added(|_, part| add_part(part, false));
        bin.connect_element_removed(|_, part| remove_tap(part));
        bin.connect_pad_added(|_, pad| _ = add_pad(pad));
        bin.children().iter().for_each(|part| add_part(part, true));
        bin.src_pads().iter().for_each(|pad| _ = add_pad(pad));
    } else {
        bin.connect_deep_element_added(|_, _, element| prepare_if_rtpbin(element));
        topology::descendants(bin)
            .iter()
            .for_each(prepare_if_rtpbin);
    }
}

fn prepare_if_rtpbin(element: &gst::Element) {
    if is_a(element, "rtpbin") {
        prepare_hosts(element.downcast_ref().unwrap());
    }
}

/// `is_late` tells that the part was there before us.
fn add_part(part: &gst::Element, is_late: bool) {
    if is_a(part, "rtpsession") {
        session::relax_probation(part);
    } else if is_a(part, "rtpssrcdemux") {
        part.connect("clear-ssrc", false, |arguments| {
            let demux: &gst::Element = arguments[0].get().unwrap();
            let ssrc: u32 = arguments[1].get().unwrap();
            let pad = demux.static_pad(&format!("src_{ssrc}"))?;
            tap_of(&topology::find(&pad, "rtpjitterbuffer")?)?.deactivate_blocked_pads();
            None
        });
    } else if is_a(part, "rtpjitterbuffer") {
        let mut taps = TAPS.lock().unwrap();
        taps.entry(part.clone()).or_insert_with(|| {
            let tap = Arc::new(Tap::new(part, is_late));
            probes::watch_jitterbuffer(&tap);
            // A stopped `rtpbin` keeps its jitter buffers, and only unlinks them.
            tap.sinkpad
                .connect_unlinked(|pad, _| pad.parent_element().iter().for_each(remove_tap));
            tap
        });
    }
}

fn remove_tap(jitterbuffer: &gst::Element) {
    let tap = TAPS.lock().unwrap().remove(jitterbuffer);
    if let Some(tap) = tap {
        tap.deactivate_blocked_pads();
    }
}

fn add_pad(pad: &gst::Pad) -> Option<()> {
    if !pad.name().starts_with("recv_rtp_src") {
        return None;
    }
    // The application's FEC decoder may come between the demuxer and the host's pad.
    let entry: gst::Pad = pad.downcast_ref::<gst::GhostPad>()?.internal()?.upcast();
    let path = topology::pads_up_to(&entry, |element| is_a(element, "rtpjitterbuffer"));
    let is_of_demux = |pad: &&gst::Pad| {
        pad.parent_element()
            .is_some_and(|element| is_a(&element, "rtpptdemux"))
    };
    let srcpad = path.last()?;
    let inner = path.iter().find(is_of_demux).unwrap_or(srcpad);
    let tap = tap_of(&srcpad.parent_element()?)?;
    if tap.add_outlet(inner, &entry, pad) {
        probes::watch_outlet(&tap, inner);
    }
    Some(())
}
