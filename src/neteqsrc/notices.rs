// SPDX-License-Identifier: MPL-2.0

//! What the element tells upstream and the application: gathered under the lock, sent without it.

use std::sync::MutexGuard;

use gst::ClockTime;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::backpressure::SkipCause;
use super::imp::NetEqSrc;
use super::schedule::FRAME;
use super::state::State;
use super::{CAT, clock_time, millis};
use crate::engine::{Event, Nack, Warning};
use crate::rtp_caps::PT_MAP_EXAMPLE;

/// `rtpsession` drops a request whose deadline leaves it no time to send.
const LEAST_TIME_TO_SEND: std::time::Duration = std::time::Duration::from_millis(20);

pub enum Notice {
    Nack { nack: Nack, now: ClockTime },
    Event(Event),
    Stats(gst::Structure),
    Skipped(ClockTime, SkipCause),
    LatencyChanged,
}

impl State {
    /// Collects what the engine has to say at the running time `now`.
    pub fn poll_engine_at(&mut self, now: ClockTime) {
        let engine_time = now.saturating_sub(self.latency.lag());
        while let Some(nack) = self.engine.poll_nack(engine_time.into()) {
            self.stream.last_nack = Some(now);
            self.notices.push(Notice::Nack {
                nack,
                now: engine_time,
            });
        }
        while let Some(event) = self.engine.poll_event() {
            self.notices.push(Notice::Event(event));
        }
    }

    /// A request may have to be repeated before the next packet or deadline comes.
    pub fn next_nack_poll(&self, now: ClockTime) -> ClockTime {
        match self.stream.last_nack {
            Some(last) if now < last + ClockTime::SECOND => now + FRAME,
            _ => ClockTime::MAX,
        }
    }
}

/// The event as `rtpjitterbuffer` sends it, whose times count from when the packet was due.
fn retransmission_request(nack: &Nack, now: gst::ClockTime) -> gst::Event {
    let period = millis(nack.waited + nack.remaining);
    let deadline = period.max(millis(nack.waited + nack.round_trip + LEAST_TIME_TO_SEND));
    let request = gst::Structure::builder("GstRTPRetransmissionRequest")
        .field("seqnum", u32::from(nack.seqnum))
        .field("ssrc", nack.ssrc)
        .field("running-time", now.saturating_sub(clock_time(nack.waited)))
        .field("delay", millis(nack.waited))
        .field("retry", nack.retry)
        .field("frequency", millis(nack.round_trip))
        .field("period", period)
        .field("deadline", deadline)
        .field("packet-spacing", clock_time(nack.packet_spacing))
        .field("avg-rtt", millis(nack.round_trip));
    gst::event::CustomUpstream::new(request.build())
}

/// The message as `rtpdtmfdepay` posts it: type and method 1 stand for an RTP telephone event.
/// Events from 16 up, such as a hook flash or a fax tone, are no keys and get another name.
fn telephone_event(number: u8, volume: u8) -> gst::Structure {
    gst::Structure::builder(if number < 16 {
        "dtmf-event"
    } else {
        "telephone-event"
    })
    .field("number", i32::from(number))
    .field("volume", i32::from(volume))
    .field("type", 1)
    .field("method", 1)
    .build()
}

impl NetEqSrc {
    pub(super) fn send_notices(&self, mut state: MutexGuard<'_, State>) {
        let notices = std::mem::take(&mut state.notices);
        drop(state);
        self.send(notices);
    }

    pub(super) fn send(&self, notices: Vec<Notice>) {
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
                    self.post_structure(telephone_event(number, volume));
                }
                // The element has warned of the skip itself, and knows its cause.
                Notice::Event(Event::Warning(Warning::NotPulled)) => {}
                Notice::Event(Event::Warning(warning)) => self.post_warning(warning),
                Notice::Event(_) => {}
                Notice::Stats(stats) => self.post_structure(stats),
                Notice::Skipped(time, cause) => {
                    let (time, cause) = (time.mseconds(), cause.explanation());
                    let text = format!("skipping {time} ms of audio, as {cause}");
                    gst::element_imp_warning!(self, gst::CoreError::Clock, ("{text}"));
                }
                Notice::LatencyChanged => self.post_latency_change(),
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
