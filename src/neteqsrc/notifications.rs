// SPDX-License-Identifier: MPL-2.0

//! NACK events and bus messages: gathered under the lock, sent without it.

use gst::ClockTime;
use gst::prelude::*;

use super::{CAT, clock_time, millis};
use crate::engine::{Event, Nack, Warning};
use crate::rtp_caps::PT_MAP_EXAMPLE;

/// `rtpsession` drops a NACK whose deadline leaves it no time to send.
const LEAST_TIME_TO_SEND: std::time::Duration = std::time::Duration::from_millis(20);

pub enum Notification {
    Nack {
        nack: Nack,
        now: ClockTime,
    },
    Event(Event),
    Stats(gst::Structure),
    Skipped(ClockTime, SkipCause),
    Overflow(OverflowCause),
    /// No packet has come in this long since the start.
    NoPackets(ClockTime),
    /// The audio of this SSRC was played to its end this long ago.
    Drained(u32, ClockTime),
    /// Nothing has come from this SSRC for this long.
    SenderSilent(u32, ClockTime),
    SenderReturned(u32, ClockTime),
    LatencyChanged,
}

/// Why output was skipped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SkipCause {
    Blocked,
    MuxerWaited,
    NotCatchingUp,
}

impl SkipCause {
    fn explanation(self) -> &'static str {
        match self {
            Self::Blocked => {
                "the output was held up for longer than max-backlog: raise max-backlog, or put a \
                 larger queue behind this element"
            }
            Self::MuxerWaited => {
                "the muxer waited for longer than max-backlog: raise max-backlog, or send gap \
                 events on the stream that it waits for"
            }
            Self::NotCatchingUp => {
                "downstream blocked, and now takes audio no faster than it plays: check the sink \
                 and the machine's load, or put a larger queue behind this element to keep it all"
            }
        }
    }
}

/// Why more than `max-backlog` is waiting in the engine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OverflowCause {
    DelaySpike,
    /// A delay spike that `priority=listening` may have had room for.
    DelaySpikeInConversation,
    FastSender,
    /// `catch-up` is off already.
    LongUtterance,
}

impl OverflowCause {
    fn explanation(self) -> &'static str {
        match self {
            Self::DelaySpike => {
                "more than max-backlog came at once after a delay: raise max-backlog"
            }
            Self::DelaySpikeInConversation => {
                "more than max-backlog came at once after a delay: set priority=listening, or \
                 raise max-backlog"
            }
            Self::FastSender => {
                "the sender is ahead of real time by more than max-backlog: raise max-backlog and \
                 set catch-up to false"
            }
            Self::LongUtterance => "more than max-backlog was sent ahead: raise max-backlog",
        }
    }
}

/// The NACK event as `rtpjitterbuffer` sends it. Its times count from when the packet was due.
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
/// Events from 16 up, such as a hook flash or a fax tone, are not DTMF and get another name.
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

fn sender_message(name: &str, ssrc: u32, silence: ClockTime) -> gst::Structure {
    gst::Structure::builder(name)
        .field("ssrc", ssrc)
        .field("duration", silence)
        .build()
}

impl Notification {
    pub fn send(self, element: &gst::Element, sinkpad: &gst::Pad) {
        let post = |structure| {
            let _ = element.post_message(
                gst::message::Element::builder(structure)
                    .src(element)
                    .build(),
            );
        };
        match self {
            Self::Nack { nack, now } => {
                gst::debug!(CAT, obj = element, "Sending {nack:?}");
                sinkpad.push_event(retransmission_request(&nack, now));
                let seqnum = u32::from(nack.seqnum);
                element.emit_by_name::<()>("nack", &[&nack.ssrc, &seqnum, &nack.retry]);
            }
            Self::Event(Event::Dtmf { number, volume }) => post(telephone_event(number, volume)),
            // Both come from output that is held up. We warn of that ourselves, and know its cause.
            Self::Event(Event::Warning(Warning::NotPulled | Warning::TwoClocks)) => {}
            Self::Event(Event::Warning(warning)) => {
                let hint = match warning {
                    Warning::UnknownPayloadType(_) => {
                        format!(": name it in the caps, or in pt-map as in \"{PT_MAP_EXAMPLE}\"")
                    }
                    _ => String::new(),
                };
                gst::element_warning!(element, gst::StreamError::Decode, ("{warning}{hint}"));
            }
            Self::Event(_) => {}
            Self::Stats(stats) => post(stats),
            Self::Skipped(time, cause) => {
                let time = time.mseconds();
                let cause = cause.explanation();
                gst::element_warning!(
                    element,
                    gst::CoreError::Clock,
                    ("skipping {time} ms of audio, as {cause}")
                );
            }
            Self::Overflow(cause) => {
                let cause = cause.explanation();
                gst::element_warning!(
                    element,
                    gst::StreamError::Decode,
                    ("dropping audio, as {cause}")
                );
            }
            Self::NoPackets(time) => {
                post(
                    gst::Structure::builder("no-packets")
                        .field("duration", time)
                        .build(),
                );
            }
            Self::Drained(ssrc, time) => post(sender_message("drained", ssrc, time)),
            Self::SenderSilent(ssrc, time) => post(sender_message("sender-silent", ssrc, time)),
            Self::SenderReturned(ssrc, time) => post(sender_message("sender-returned", ssrc, time)),
            Self::LatencyChanged => {
                let _ = element.post_message(gst::message::Latency::builder().src(element).build());
            }
        }
    }
}
