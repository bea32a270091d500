// SPDX-License-Identifier: MPL-2.0

//! The element's dealings with the pipeline around it, and with a host: an `rtpbin`, alone or
//! inside `rtspsrc` and the like. All of this calls other elements, so hold no lock.

mod lip_sync;

use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::{ClockTime, glib};

pub use lip_sync::time_available;

use super::CAT;
use crate::engine::{PayloadFormat, Schedule};
use crate::handler::Handler;
use crate::installed::{self, Refusal};
use crate::neteqbypass::{self, HostTerms, NetEqBypass};
use crate::rtp_caps;
use crate::topology::{self, is_a};

/// Streams come and go and sender reports arrive with no event for us, so the host is polled.
const POLL_INTERVAL: ClockTime = ClockTime::from_mseconds(500);

#[derive(Default)]
struct State {
    handlers: Vec<Handler>,
    /// There is a bypass upstream, or will be in a moment.
    is_bypassed: bool,
    /// When the bypass was last asked for its terms.
    polled: Option<ClockTime>,
    /// The bypass, while it says when to play.
    scheduler: Option<glib::WeakRef<NetEqBypass>>,
    /// The jitter buffer upstream is about to be bypassed, and nothing waits for its latency.
    ignores_latency: bool,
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

/// Prepares the hosts in the pipeline of `element` for the streams that have not started yet.
pub fn attach(element: &gst::Element) {
    if let Some(Err(error)) = topology::ancestors(element)
        .last()
        .map(|it| neteqbypass::attach(&it))
    {
        gst::warning!(CAT, obj = element, "{error}");
    }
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

    /// Takes back all that was put on other elements.
    pub fn leave(&self) {
        let state = std::mem::take(&mut *self.state());
        drop(state);
    }

    /// An `rtpbin` drops packets whose clock rate nobody tells it, and never shows their pad. While
    /// we wait for one, answer it from `pt-map`.
    pub fn offer_clock_rates(&self, element: &gst::Element) {
        if topology::find(&self.sinkpad, "rtpbin").is_some() {
            return;
        }
        let offer = |rtpbin: &gst::Element| {
            let element = element.downgrade();
            let id = rtpbin.connect("request-pt-map", true, move |arguments| {
                Some(
                    element
                        .upgrade()
                        .and_then(|it| caps_from_pt_map(&it, arguments))
                        .into(),
                )
            });
            Handler::new(rtpbin, id)
        };
        let handlers: Vec<_> = topology::in_pipeline_of(element, "rtpbin")
            .iter()
            .map(offer)
            .collect();
        self.state().handlers.extend(handlers);
    }

    /// Whether the payload type in our caps comes from a packet, and so from the sender.
    pub fn copies_payload_types(&self) -> bool {
        topology::leads_to(&self.sinkpad, |it| {
            is_a(it, "rtpptdemux") || is_a(it, "neteqbypass")
        })
    }

    /// The format of a payload type that neither caps nor `pt-map` have named: the host's, and else
    /// that of RFC 3551. `rtpbin` itself asks only for a packet's outer payload type.
    pub fn find_format(&self, payload_type: u8) -> Option<Result<PayloadFormat, Refusal>> {
        let named = || {
            let caps =
                neteqbypass::caps_of(&topology::find(&self.sinkpad, "rtpsession")?, payload_type)?;
            rtp_caps::from_caps(caps.structure(0)?)
                .map(|found| found.format)
                .transpose()
        };
        named().or_else(|| installed::resolve_static(payload_type))
    }

    /// Looks for a jitter buffer upstream when a stream starts, and has it bypassed if it may be.
    pub fn meet(&self, element: &gst::Element, attaches: bool) {
        let buffers = ["neteqbypass", "rtpjitterbuffer", "rtprecv"];
        let is_buffer = |element: &gst::Element| buffers.iter().any(|name| is_a(element, name));
        let (mut is_bypassed, mut ignores_latency) = (false, false);
        for buffer in topology::find_all(&self.sinkpad, is_buffer) {
            if is_a(&buffer, "neteqbypass") {
                is_bypassed = true;
            } else if (attaches || is_autoplugged(element)) && neteqbypass::take_over(&buffer) {
                // What it has held is as old as its latency. Beside other streams that is the
                // right time to play it; alone, we start at once and catch up.
                (is_bypassed, ignores_latency) = (true, neteqbypass::is_alone(&buffer));
            } else if !std::mem::replace(&mut self.state().has_warned, true) {
                warn_of_buffer(element, &buffer, attaches);
            }
        }
        let mut state = self.state();
        (state.is_bypassed, state.ignores_latency, state.polled) =
            (is_bypassed, ignores_latency, None);
    }

    /// How long after its timestamp a packet may reach us, and whether upstream is live.
    pub fn upstream_latency(&self) -> (ClockTime, bool) {
        let mut query = gst::query::Latency::new();
        match self.sinkpad.peer_query(&mut query).then(|| query.result()) {
            Some((true, min, _)) if !self.state().ignores_latency => (min, true),
            Some((is_live, ..)) => (ClockTime::ZERO, is_live),
            None => (ClockTime::ZERO, true),
        }
    }

    /// Whether to ask for the host's terms at the running time `now`.
    pub fn is_poll_due(&self, now: ClockTime) -> bool {
        let is_old = |last: ClockTime| now.absdiff(last) >= POLL_INTERVAL;
        let mut state = self.state();
        let is_due = state.is_bypassed && state.polled.is_none_or(is_old);
        state.polled = is_due.then_some(now).or(state.polled);
        is_due
    }

    pub fn terms(&self) -> HostTerms {
        let bypass = topology::find(&self.sinkpad, "neteqbypass").and_downcast::<NetEqBypass>();
        let is_in_step = || topology::leads_to(&self.srcpad, topology::keeps_streams_in_step);
        let terms = bypass
            .as_ref()
            .map(|it| it.terms(is_in_step))
            .unwrap_or_default();
        let mut state = self.state();
        // One that has yet to take over is looked for again with the next packet.
        state.polled = state.polled.filter(|_| bypass.is_some());
        state.scheduler = bypass
            .filter(|_| terms.latency.is_some())
            .map(|it| it.downgrade());
        terms
    }

    pub fn schedule(&self) -> Option<Schedule> {
        let scheduler = self.state().scheduler.as_ref()?.upgrade()?;
        scheduler.schedule()
    }
}

fn warn_of_buffer(element: &gst::Element, buffer: &gst::Element, attaches: bool) {
    let name = buffer.name();
    let fact = format!(
        "The jitter buffer {name} is upstream, which adds its latency and keeps the delay from following the network"
    );
    let is_hosted = neteqbypass::host_of(buffer).is_some();
    let cure = match (is_hosted, attaches) {
        (true, false) => "set attach=true",
        (true, true) => "a stock depayloader needs it, so give this element the stream alone",
        _ if is_a(buffer, "rtprecv") => {
            "it cannot be bypassed, so keep its latency above the jitter, or use rtpbin"
        }
        _ => "remove it",
    };
    gst::warning!(CAT, obj = element, "{fact}: {cure}");
    if attaches {
        gst::element_warning!(
            element,
            gst::LibraryError::Settings,
            ("Cannot attach. {fact}: {cure}")
        );
    }
}

fn caps_from_pt_map(element: &gst::Element, arguments: &[glib::Value]) -> Option<gst::Caps> {
    let rtpbin = arguments[0].get::<gst::Element>().ok()?;
    let (session, number) = (
        arguments[1].get::<u32>().ok()?,
        arguments[2].get::<u32>().ok()?,
    );
    let input = rtpbin.static_pad(&format!("recv_rtp_sink_{session}"))?;
    let is_described = |caps: gst::Caps| caps.iter().any(|it| it.has_field("clock-rate"));
    if input.current_caps().is_some_and(is_described) {
        return None;
    }
    let map = element.property::<Option<gst::Structure>>("pt-map")?;
    let formats = rtp_caps::from_pt_map(&map).ok()?;
    let (_, format) = formats.iter().find(|(it, _)| u32::from(*it) == number)?;
    let caps = gst::Caps::builder("application/x-rtp")
        .field("media", "audio")
        .field("payload", number.cast_signed())
        .field("clock-rate", format.clock_rate().cast_signed());
    Some(caps.build())
}
