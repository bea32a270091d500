// SPDX-License-Identifier: MPL-2.0

//! How the element follows the jitter buffer upstream. That is usually in a *host*: an `rtpbin`,
//! alone or inside `rtspsrc` and the like. All of this calls other elements, so hold no lock.

mod lip_sync;
mod pt_map;

use std::sync::{Arc, Mutex, MutexGuard, Weak};

use gst::ClockTime;
use gst::glib::WeakRef;
use gst::prelude::*;
use gst::subclass::prelude::ObjectSubclassIsExt;

pub use lip_sync::time_available;
pub use pt_map::{copies_payload_types, find_format, offer_clock_rates};

use super::CAT;
use crate::attach::{self, Tap};
use crate::engine::Schedule;
use crate::neteqbypass::NetEqBypass;
use crate::util::rtp_header::Header;
use crate::util::topology::{self, is_a};

/// Streams come and go with no event for us, so the host is polled.
const POLL_INTERVAL: ClockTime = ClockTime::from_mseconds(500);

/// What the host asks of the element.
#[derive(Debug, Clone, Copy, Default)]
pub struct HostSettings {
    /// The host's latency, if the stream is to be played at the times that the host gives it.
    pub latency: Option<ClockTime>,
    pub retransmits: bool,
    /// Packets still come at the pace of the jitter buffer, so less delay would make gaps.
    pub keeps_delay: bool,
}

/// When the host would play its packets.
#[derive(Default)]
pub struct HostTiming {
    pub schedule: Option<Schedule>,
    /// The jitter buffer's latest output, whose metas a tapped packet lacks.
    pub reference: Option<gst::Buffer>,
}

/// What the host has to say along with a packet.
#[derive(Default)]
pub struct HostPacketInfo {
    pub timing: HostTiming,
    /// The caps of a payload type that a tap brings for the first time.
    pub caps: Option<gst::Caps>,
}

#[derive(Default)]
struct State {
    /// The SSRC that the other fields are about. `None` calls for a new look upstream.
    ssrc: Option<u32>,
    has_jitterbuffer: bool,
    /// The tapped `rtpjitterbuffer` or the `neteqbypass` that the SSRC comes through.
    attached_to: WeakRef<gst::Element>,
    tap: Weak<Tap>,
    tap_generation: u32,
    /// The payload types whose caps have been asked for in this generation, a bit each.
    described_types: u128,
    polled: ClockTime,
    is_scheduled: bool,
    has_warned: bool,
}

pub struct Host {
    sinkpad: gst::Pad,
    srcpad: gst::Pad,
    state: Mutex<State>,
}

/// Whether `decodebin` or the like has chosen `element`.
pub fn is_autoplugged(element: &gst::Element) -> bool {
    topology::parent(element)
        .is_some_and(|parent| is_a(&parent, "decodebin") || is_a(&parent, "parsebin"))
}

pub fn is_playbin(element: &gst::Element) -> bool {
    is_a(element, "playbin") || is_a(element, "playbin3")
}

impl Host {
    pub fn new(sinkpad: &gst::Pad, srcpad: &gst::Pad) -> Self {
        Self {
            sinkpad: sinkpad.clone(),
            srcpad: srcpad.clone(),
            state: Mutex::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The next packet may come another way.
    pub fn invalidate(&self) {
        let mut state = self.state();
        state.ssrc = None;
        state.described_types = 0;
    }

    pub fn note_time(&self, now: ClockTime) {
        let mut state = self.state();
        if state.has_jitterbuffer && now.absdiff(state.polled) >= POLL_INTERVAL {
            state.polled = now;
            state.ssrc = None;
        }
    }

    /// Whether a packet of `ssrc` calls for [`Host::look_upstream`].
    pub fn is_outdated(&self, ssrc: u32) -> bool {
        let state = self.state();
        let tap = state.tap.upgrade();
        state
            .ssrc
            .is_none_or(|known| state.has_jitterbuffer && known != ssrc)
            || tap.is_some_and(|tap| tap.generation() != state.tap_generation)
    }

    /// Finds the jitter buffer that `ssrc` comes through, and gets past it if that is allowed.
    pub fn look_upstream(&self, element: &gst::Element, ssrc: u32, attaches: bool) {
        let kinds = ["neteqbypass", "rtpjitterbuffer", "rtprecv"];
        let mut found = topology::find_all(&self.sinkpad, |element| {
            kinds.iter().any(|kind| is_a(element, kind))
        });
        // Behind a funnel there are several.
        found.sort_by_key(|jitterbuffer| ssrc_of(jitterbuffer) == Some(ssrc));
        let jitterbuffer = found.last();
        if jitterbuffer.and_then(attach::tap_of).is_none()
            && (attaches || is_autoplugged(element))
            && let Some(rtpbin) = jitterbuffer.and_then(attach::rtpbin_of)
        {
            attach::prepare_hosts(&rtpbin);
        }
        let tap = jitterbuffer.and_then(attach::tap_of);
        let is_tapped = tap.as_ref().is_some_and(|tap| tap.try_to_start());
        let attached_to = jitterbuffer.filter(|element| is_tapped || is_a(element, "neteqbypass"));

        let mut state = self.state();
        let weak_tap = tap.as_ref().map(Arc::downgrade).unwrap_or_default();
        let generation = tap.as_ref().map_or(0, |tap| tap.generation());
        if !state.tap.ptr_eq(&weak_tap) || state.tap_generation != generation {
            state.described_types = 0;
        }
        state.ssrc = Some(ssrc);
        state.has_jitterbuffer = jitterbuffer.is_some();
        state.attached_to.set(attached_to);
        state.tap = weak_tap;
        state.tap_generation = generation;
        if let (Some(jitterbuffer), None, false) = (jitterbuffer, attached_to, state.has_warned) {
            state.has_warned = true;
            drop(state);
            warn_of_jitterbuffer(element, jitterbuffer, attaches);
        }
    }

    pub fn host_settings(&self) -> HostSettings {
        let state = self.state();
        let jitterbuffer = state.attached_to.upgrade();
        let tap = state.tap.upgrade();
        drop(state);
        let is_late = tap.as_ref().is_some_and(|tap| tap.is_late);
        let rtpbin = jitterbuffer.as_ref().and_then(attach::rtpbin_of);
        let is_scheduled =
            rtpbin.is_some_and(|rtpbin| lip_sync::is_wanted(&rtpbin, &self.srcpad, is_late));
        self.state().is_scheduled = is_scheduled;
        jitterbuffer.map_or_else(HostSettings::default, |jitterbuffer| {
            let latency = ClockTime::from_mseconds(jitterbuffer.property::<u32>("latency").into());
            HostSettings {
                latency: is_scheduled.then_some(latency),
                retransmits: jitterbuffer.property("do-retransmission"),
                keeps_delay: tap.is_some_and(|tap| !tap.forwarder.has_caught_up()),
            }
        })
    }

    pub fn packet_info(&self, header: Header) -> HostPacketInfo {
        let mut info = HostPacketInfo::default();
        let mut state = self.state();
        // Upgrading a weak reference takes a lock that the whole process shares.
        if !state.has_jitterbuffer {
            return info;
        }
        let Some(jitterbuffer) = state.attached_to.upgrade() else {
            return info;
        };
        let tap = state.tap.upgrade();
        let is_scheduled = state.is_scheduled;
        let is_new_type = state.described_types & (1 << header.payload_type) == 0;
        state.described_types |= 1 << header.payload_type;
        drop(state);

        if let Some(tap) = tap {
            info.timing.reference = tap.reference();
            if is_scheduled {
                info.timing.schedule = tap.schedule();
            }
            if is_new_type {
                info.caps = pt_map::caps_from_session(&jitterbuffer, header.payload_type);
            }
        } else if is_scheduled && let Some(bypass) = jitterbuffer.downcast_ref::<NetEqBypass>() {
            info.timing.schedule = bypass.imp().schedule();
        }
        info
    }
}

fn ssrc_of(jitterbuffer: &gst::Element) -> Option<u32> {
    let caps = jitterbuffer.static_pad("sink")?.current_caps()?;
    caps.structure(0)?.get("ssrc").ok()
}

fn warn_of_jitterbuffer(element: &gst::Element, jitterbuffer: &gst::Element, attaches: bool) {
    let name = jitterbuffer.name();
    let fact = format!(
        "The jitter buffer {name} is upstream, which adds its latency and keeps the delay from following the network"
    );
    let hint = match (attach::rtpbin_of(jitterbuffer), attaches) {
        (Some(_), false) => "set attach=true",
        (Some(_), true) => "a stock depayloader needs it, so give this element the stream alone",
        _ if is_a(jitterbuffer, "rtprecv") => {
            "it cannot be bypassed, so keep its latency above the jitter, or use rtpbin"
        }
        _ => "remove it",
    };
    gst::warning!(CAT, obj = element, "{fact}: {hint}");
    if attaches {
        gst::element_warning!(
            element,
            gst::LibraryError::Settings,
            ("Cannot attach. {fact}: {hint}")
        );
    }
}
