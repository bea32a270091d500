// SPDX-License-Identifier: MPL-2.0

//! What the element tells upstream and the application: gathered under the lock, sent without it.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::NetEqSrc;
use super::{CAT, clock_time, millis};
use crate::engine::{Engine, Event, Nack, Warning};
use crate::rtp_caps::PT_MAP_EXAMPLE;

pub enum Notice {
    Nack { nack: Nack, now: gst::ClockTime },
    Event(Event),
    Stats(gst::Structure),
}

pub fn poll(engine: &mut Engine, now: gst::ClockTime, notices: &mut Vec<Notice>) {
    while let Some(nack) = engine.poll_nack(now.into()) {
        notices.push(Notice::Nack { nack, now });
    }
    while let Some(event) = engine.poll_event() {
        notices.push(Notice::Event(event));
    }
}

/// The event as `rtpjitterbuffer` sends it, whose times count from when the packet was due.
fn retransmission_request(nack: &Nack, now: gst::ClockTime) -> gst::Event {
    let deadline = millis(nack.waited + nack.remaining);
    let request = gst::Structure::builder("GstRTPRetransmissionRequest")
        .field("seqnum", u32::from(nack.seqnum))
        .field("ssrc", nack.ssrc)
        .field("running-time", now.saturating_sub(clock_time(nack.waited)))
        .field("delay", millis(nack.waited))
        .field("retry", nack.retry)
        .field("frequency", millis(nack.round_trip))
        .field("period", deadline)
        .field("deadline", deadline)
        .field("packet-spacing", clock_time(nack.packet_spacing))
        .field("avg-rtt", millis(nack.round_trip));
    gst::event::CustomUpstream::new(request.build())
}

/// The message as `rtpdtmfdepay` posts it: type and method 1 stand for an RTP telephone event.
fn dtmf_event(number: u8, volume: u8) -> gst::Structure {
    gst::Structure::builder("dtmf-event")
        .field("number", i32::from(number))
        .field("volume", i32::from(volume))
        .field("type", 1)
        .field("method", 1)
        .build()
}

impl NetEqSrc {
    pub(super) fn send_notices(&self, notices: Vec<Notice>) {
        for notice in notices {
            match notice {
                Notice::Nack { nack, now } => {
                    gst::debug!(CAT, imp = self, "Requesting {nack:?}");
                    self.sinkpad.push_event(retransmission_request(&nack, now));
                    let seqnum = u32::from(nack.seqnum);
                    self.obj()
                        .emit_by_name::<()>("nack", &[&nack.ssrc, &seqnum, &nack.retry]);
                }
                Notice::Event(Event::Dtmf { number, volume }) => {
                    self.post_structure(dtmf_event(number, volume));
                }
                Notice::Event(Event::Warning(warning)) => self.post_warning(warning),
                Notice::Stats(stats) => self.post_structure(stats),
            }
        }
    }

    pub(super) fn post_latency_change(&self) {
        self.post_message(gst::message::Latency::builder().src(&*self.obj()).build());
    }

    fn post_structure(&self, structure: gst::Structure) {
        let message = gst::message::Element::builder(structure).src(&*self.obj());
        self.post_message(message.build());
    }

    fn post_warning(&self, warning: Warning) {
        let advice = match warning {
            Warning::UnknownPayloadType(_) => {
                format!(": name it in the caps, or in pt-map as in \"{PT_MAP_EXAMPLE}\"")
            }
            _ => String::new(),
        };
        gst::element_imp_warning!(self, gst::StreamError::Decode, ("{warning}{advice}"));
    }
}
