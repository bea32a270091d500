// SPDX-License-Identifier: MPL-2.0

//! The element's dealings with a host: an `rtpbin`, alone or inside `rtspsrc` and the like.

use gst::ClockTime;
use gst::prelude::*;
use gst::subclass::prelude::*;
use rtp_types::RtpPacket;

use super::CAT;
use super::imp::NetEqSrc;
use super::state::State;
use crate::engine::PayloadFormat;
use crate::installed::Refusal;
use crate::neteqbypass;
use crate::rtp_caps;
use crate::topology::{self, is_a};

impl State {
    /// A payload type of `packet`, or inside it, whose format has yet to be looked for.
    pub fn take_unknown_type(&mut self, packet: &RtpPacket) -> Option<u8> {
        let unknown = (self.engine)
            .unmapped_payload_types(packet.payload_type(), packet.payload())
            .find(|number| self.asked_types & (1 << number) == 0)?;
        self.asked_types |= 1 << unknown;
        Some(unknown)
    }
}

impl NetEqSrc {
    /// Whether `decodebin` or the like has chosen this element.
    pub(super) fn is_autoplugged(&self) -> bool {
        let parent = topology::parent(self.obj().upcast_ref());
        parent.is_some_and(|parent| is_a(&parent, "decodebin") || is_a(&parent, "parsebin"))
    }

    /// Prepares the pipeline's hosts for the streams that have not started yet.
    pub(super) fn attach_to_pipeline(&self) {
        let pipeline = topology::ancestors(self.obj().upcast_ref()).last();
        if let Some(pipeline) = pipeline.filter(|_| self.settings().attach)
            && let Err(error) = neteqbypass::attach(&pipeline)
        {
            gst::warning!(CAT, imp = self, "{error}");
        }
    }

    /// An `rtpbin` drops packets whose clock rate nobody tells it, and never shows their pad. While
    /// we wait for one, answer it from `pt-map`.
    pub(super) fn offer_clock_rates(&self) {
        if self.settings().pt_map.is_none() || topology::find(&self.sinkpad, "rtpbin").is_some() {
            return;
        }
        for rtpbin in topology::in_pipeline_of(self.obj().upcast_ref(), "rtpbin") {
            let imp = self.downgrade();
            rtpbin.connect("request-pt-map", true, move |arguments| {
                let caps = imp
                    .upgrade()
                    .and_then(|imp| imp.caps_from_pt_map(arguments));
                Some(caps.into())
            });
        }
    }

    fn caps_from_pt_map(&self, arguments: &[gst::glib::Value]) -> Option<gst::Caps> {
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
        let formats = rtp_caps::from_pt_map(self.settings().pt_map.as_ref()?).ok()?;
        let (_, format) = formats.iter().find(|(it, _)| u32::from(*it) == number)?;
        let caps = gst::Caps::builder("application/x-rtp")
            .field("media", "audio")
            .field("payload", number.cast_signed())
            .field("clock-rate", format.clock_rate().cast_signed());
        Some(caps.build())
    }

    /// `rtpbin` itself asks only for a packet's outer payload type.
    pub(super) fn ask_host_for(&self, payload_type: u8) -> Option<Result<PayloadFormat, Refusal>> {
        let session = topology::find(&self.sinkpad, "rtpsession");
        let caps = session.and_then(|session| neteqbypass::caps_of(&session, payload_type));
        let caps = caps.as_ref().and_then(|caps| caps.structure(0));
        rtp_caps::from_caps(caps?)
            .map(|found| found.format)
            .transpose()
    }

    /// Looks for a jitter buffer upstream when a stream starts, and has it bypassed if it may be.
    pub(super) fn meet_host(&self) {
        let buffers = ["neteqbypass", "rtpjitterbuffer", "rtprecv"];
        let is_buffer = |element: &gst::Element| buffers.iter().any(|name| is_a(element, name));
        let attaches = self.settings().attach || self.is_autoplugged();
        for buffer in topology::find_all(&self.sinkpad, is_buffer) {
            if is_a(&buffer, "neteqbypass") {
                self.state().stream.next_host_poll = Some(ClockTime::ZERO);
            } else if attaches && neteqbypass::bypass_stock_buffer(&buffer) {
                // What it has held is as old as its latency. Beside other streams that is the
                // right time to play it; alone, we start at once and catch up.
                let is_alone = neteqbypass::stock_siblings(&buffer).is_empty();
                let stream = &mut self.state().stream;
                stream.next_host_poll = Some(ClockTime::ZERO);
                stream.ignores_upstream_latency = is_alone;
            } else if !std::mem::replace(&mut self.state().has_warned_of_buffer, true) {
                let is_hosted = topology::parent(&buffer).is_some_and(|it| is_a(&it, "rtpbin"));
                let cure = match (is_hosted, attaches) {
                    (true, false) => "set attach=true",
                    _ => "it cannot be bypassed, so remove it or lower its latency",
                };
                gst::warning!(
                    CAT,
                    imp = self,
                    "The jitter buffer {} is upstream, which adds its latency and keeps the delay \
                     from following the network: {cure}",
                    buffer.name()
                );
            }
        }
    }
}
