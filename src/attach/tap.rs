// SPDX-License-Identifier: MPL-2.0

//! The tap on one stream's `rtpjitterbuffer`.
//!
//! The jitter buffer gets every packet, and does all its work for the host. While one of the stream's
//! pads leads to a `neteqsrc`, each packet also leaves through that pad as soon as it arrives, and
//! the jitter buffer's own output gives only its timestamps and metas.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Duration;

use gst::prelude::*;

use super::buffer_mode::BufferMode;
use super::follow_ssrc::{self, StreamActivity};
use super::forwarder::Forwarder;
use super::{CAT, Flow, keep_session_running};
use crate::engine::Schedule;
use crate::util::rtp_header::Header;
use crate::util::topology::{self, is_a};

/// The host's pad for one payload type.
#[derive(Clone, PartialEq)]
pub(super) struct Outlet {
    /// The source pad of `rtpptdemux`, or with `ignore-pt` that of the jitter buffer.
    pub inner: gst::Pad,
    /// The sink pad inside `ghost`. Packets go in here, past `rtpulpfecdec`, which renumbers them.
    entry: gst::Pad,
    ghost: gst::Pad,
    payload_type: Option<u8>,
}

/// What the jitter buffer has added to its latest packet.
#[derive(Default)]
pub(super) struct LatestOutput {
    /// The packet's RTP timestamp and its PTS.
    times: Option<(u32, gst::ClockTime)>,
    /// The packet, if it has the sender's time as a meta.
    reference: Option<gst::Buffer>,
}

#[derive(Default)]
pub(super) struct State {
    outlets: Vec<Outlet>,
    /// The outlets that lead to a `neteqsrc`. All packets go through the first.
    tapped: Arc<[Outlet]>,
    pub latest_output: LatestOutput,
    pub generation: u32,
}

pub struct Tap {
    pub(super) jitterbuffer: gst::Element,
    pub(super) sinkpad: gst::Pad,
    pub(super) is_audio: OnceLock<bool>,
    pub(super) activity: Arc<Mutex<StreamActivity>>,
    pub(super) buffer_mode: Arc<BufferMode>,
    pub forwarder: Arc<Forwarder>,
    /// The tap came after the stream had begun.
    pub is_late: bool,
    /// A link may have changed since `tapped` was found. An `input-selector` tells us under its own
    /// lock, so this is outside ours.
    is_route_stale: AtomicBool,
    state: Mutex<State>,
}

impl Drop for Tap {
    fn drop(&mut self) {
        let _ = self.forwarder.set_pad(None);
    }
}

impl Tap {
    pub(super) fn new(jitterbuffer: &gst::Element, is_late: bool) -> Self {
        Self {
            jitterbuffer: jitterbuffer.clone(),
            sinkpad: jitterbuffer.static_pad("sink").unwrap(),
            is_audio: OnceLock::new(),
            activity: Arc::default(),
            buffer_mode: BufferMode::of(jitterbuffer),
            forwarder: Arc::default(),
            is_late,
            is_route_stale: AtomicBool::new(false),
            state: Mutex::default(),
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Adds a pad of the host. Returns whether it is new.
    pub(super) fn add_outlet(&self, inner: &gst::Pad, entry: &gst::Pad, ghost: &gst::Pad) -> bool {
        let outlet = Outlet {
            inner: inner.clone(),
            entry: entry.clone(),
            ghost: ghost.clone(),
            payload_type: inner.name().trim_start_matches("src_").parse().ok(),
        };
        let mut state = self.state();
        let is_new = !state.outlets.contains(&outlet);
        if is_new {
            state.outlets.push(outlet);
            self.invalidate_route();
        }
        is_new
    }

    pub(super) fn has_outlets(&self) -> bool {
        !self.state().outlets.is_empty()
    }

    pub(super) fn has_outlet_for(&self, payload_type: u8) -> bool {
        let is_for_type = |outlet: &Outlet| outlet.payload_type == Some(payload_type);
        self.state().outlets.iter().any(is_for_type)
    }

    /// Call this before the host removes the stream. The host waits for the jitter buffer's thread
    /// first and deactivates its pads afterwards, so a blocking probe on one would deadlock it.
    pub(super) fn deactivate_blocked_pads(&self) {
        let outlets = self.state().outlets.clone();
        for outlet in outlets.iter().filter(|outlet| outlet.ghost.is_blocked()) {
            let _ = outlet.ghost.set_active(false);
        }
    }

    pub(super) fn invalidate_route(&self) {
        self.is_route_stale.store(true, Ordering::Relaxed);
    }

    /// A number that changes with the route and with the host's payload type map.
    pub fn generation(&self) -> u32 {
        self.state().generation
    }

    /// The jitter buffer's latest packet, if that has the sender's time as a meta.
    pub fn reference(&self) -> Option<gst::Buffer> {
        self.state().latest_output.reference.clone()
    }

    /// When the stream is to be played, to be in sync with the host's others.
    pub fn schedule(&self) -> Option<Schedule> {
        let (timestamp, pts) = self.state().latest_output.times?;
        let time = self.running_time_of(pts)?.nseconds();
        let time = time.saturating_add_signed(self.buffer_mode.missed_offset());
        Some(Schedule {
            timestamp,
            time: Duration::from_nanos(time),
        })
    }

    fn running_time_of(&self, pts: gst::ClockTime) -> Option<gst::ClockTime> {
        let srcpad = self.jitterbuffer.static_pad("src")?;
        let event = srcpad.sticky_event::<gst::event::Segment>(0)?;
        let segment = event.segment().downcast_ref::<gst::ClockTime>()?;
        segment.to_running_time(pts)
    }

    /// Whether the stream is tapped, or can be now that a tee has lost a branch.
    pub fn try_to_start(&self) -> bool {
        if self.tapped().is_empty() {
            self.invalidate_route();
        }
        !self.tapped().is_empty()
    }

    /// The outlets that lead to a `neteqsrc`.
    pub(super) fn tapped(&self) -> Arc<[Outlet]> {
        let mut state = self.state();
        if !self.is_route_stale.swap(false, Ordering::Relaxed) {
            return state.tapped.clone();
        }
        let mut tapped = state.outlets.clone();
        tapped.sort_by_key(|outlet| state.tapped.first() != Some(outlet));
        tapped.retain(|outlet| leads_to_neteqsrc(&outlet.ghost));
        let first = tapped.first();
        if let Some(outlet) = first {
            follow_ssrc::note_link(&self.jitterbuffer, &outlet.ghost, &self.activity);
        }
        let entry = first.map(|outlet| outlet.entry.clone());
        if *state.tapped != tapped && self.forwarder.set_pad(entry).is_ok() {
            gst::info!(CAT, obj = self.jitterbuffer, "Tapped: {}", first.is_some());
            state.tapped = tapped.into();
            state.generation += 1;
        }
        state.tapped.clone()
    }

    /// Takes the jitter buffer's output for the `neteqsrc`, and passes it on if the tap lacks it.
    pub(super) fn take_output(&self, outlet: &Outlet, header: Header, packet: gst::Buffer) -> Flow {
        let has_reference = packet.meta::<gst::ReferenceTimestampMeta>().is_some();
        self.state().latest_output = LatestOutput {
            times: packet.pts().map(|pts| (header.timestamp, pts)),
            reference: has_reference.then(|| packet.clone()),
        };
        if self.buffer_mode.is_on() {
            let time = packet.pts().and_then(|pts| self.running_time_of(pts));
            self.buffer_mode.update(&self.jitterbuffer, time);
        }
        let flow = self.forwarder.claim(header);
        let flow = flow.unwrap_or_else(|| outlet.entry.chain(packet));
        // Unlinking, unlike linking, sends no event.
        if flow == Err(gst::FlowError::NotLinked) {
            self.invalidate_route();
        }
        keep_session_running(flow)
    }
}

/// Behind a tee, a stock depayloader needs the jitter buffer's output. A sink can do without.
fn leads_to_neteqsrc(pad: &gst::Pad) -> bool {
    let consumers = topology::find_all(pad, |element| {
        is_a(element, "neteqsrc") || topology::is_depayloader(element)
    });
    !consumers.is_empty() && consumers.iter().all(|element| is_a(element, "neteqsrc"))
}
