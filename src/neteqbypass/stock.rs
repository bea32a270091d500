// SPDX-License-Identifier: MPL-2.0

//! A stock `rtpjitterbuffer` that a bypass has beside it, between two pads of its own.
//!
//! As a *shadow* it gets a copy of each packet, and only the timestamps of its output are used. It
//! then does for the host all that the host expects of a buffer, in any version of GStreamer:
//! synchronisation, statistics and the end of a range. For a stream that turns out to go to a stock
//! depayloader, it is the buffer itself.

use std::sync::{Arc, Mutex, MutexGuard};

use gst::PadLinkCheck;
use gst::prelude::*;

use super::courier::{Flow, Parcel};
use super::{Header, substitute};
use crate::engine::Schedule;

/// It follows the last packet that a buffer held when a bypass took over.
const MARK: &str = "GstNetEqDrained";

/// Where the packets go that a buffer still holds.
pub struct Drainage {
    pub deliver: Box<dyn Fn(gst::Buffer) -> Flow + Send + Sync>,
    pub on_drained: Box<dyn Fn() + Send + Sync>,
}

#[derive(Clone)]
enum Role {
    Draining(Arc<Drainage>),
    Shadow,
    Buffer,
    /// It is stopped, and has no threads.
    Idle,
}

struct Shared {
    role: Role,
    schedule: Option<Schedule>,
}

pub struct Stock {
    element: gst::Element,
    feed: gst::Pad,
    drain: gst::Pad,
    shared: Arc<Mutex<Shared>>,
}

impl Stock {
    /// Makes pads for `element`, which stands beside the bypass that has `sinkpad` and `srcpad`.
    pub fn new(element: &gst::Element, sinkpad: &gst::Pad, srcpad: &gst::Pad) -> Self {
        let shared = Arc::new(Mutex::new(Shared {
            role: Role::Shadow,
            schedule: None,
        }));
        let (feed, drain) = (feed_pad(sinkpad, &shared), drain_pad(srcpad, &shared));
        for pad in [&feed, &drain] {
            let _ = pad.set_active(true);
        }
        Self {
            element: element.clone(),
            feed,
            drain,
            shared,
        }
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap()
    }

    pub fn element(&self) -> &gst::Element {
        &self.element
    }

    /// Gives it the stream whose events `source` has had.
    pub fn link_input(&self, source: &gst::Pad) -> Option<()> {
        self.feed
            .link_full(&self.element.static_pad("sink")?, PadLinkCheck::empty())
            .ok()?;
        self.announce(source);
        Some(())
    }

    fn announce(&self, source: &gst::Pad) {
        for event in substitute::stream_events(source) {
            self.feed.push_event(event);
        }
    }

    pub fn link_output(&self) -> Option<()> {
        self.element
            .static_pad("src")?
            .link_full(&self.drain, PadLinkCheck::empty())
            .ok()
            .map(drop)
    }

    /// What it holds goes to `drainage`. After that it is a shadow.
    pub fn begin_draining(&self, drainage: Drainage) {
        self.shared().role = Role::Draining(Arc::new(drainage));
    }

    /// It has had the last packet that is to go there.
    pub fn mark_end_of_draining(&self) {
        if !self.feed.push_event(gst::event::CustomDownstream::new(
            gst::Structure::new_empty(MARK),
        )) {
            end_draining(&self.shared);
        }
    }

    /// Not to be called on its own thread.
    pub fn stop(&self) {
        *self.shared() = Shared {
            role: Role::Idle,
            schedule: None,
        };
        self.element.set_locked_state(true);
        let _ = self.element.set_state(gst::State::Null);
    }

    /// Makes it a shadow again, if it has been stopped.
    pub fn restart(&self, source: &gst::Pad) {
        if self.is_idle() {
            self.element.set_locked_state(false);
            let _ = self.element.sync_state_with_parent();
            self.shared().role = Role::Shadow;
            self.announce(source);
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.shared().role, Role::Idle)
    }

    pub fn make_buffer(&self) {
        self.shared().role = Role::Buffer;
    }

    pub fn is_buffer(&self) -> bool {
        is_buffer(&self.shared)
    }

    /// The time that it has given its latest packet.
    pub fn schedule(&self) -> Option<Schedule> {
        self.shared().schedule
    }

    pub fn send(&self, parcel: Parcel) -> Flow {
        match parcel {
            _ if self.is_idle() => {}
            Parcel::Packet(packet) => return self.feed.push(packet),
            // At an EOS it waits for its timers, and may never wake.
            Parcel::Event(event) if event.type_() == gst::EventType::Eos && !self.is_buffer() => {}
            Parcel::Event(event) => _ = self.feed.push_event(event),
        }
        Ok(gst::FlowSuccess::Ok)
    }

    pub fn send_upstream(&self, event: gst::Event) -> bool {
        self.drain.push_event(event)
    }

    pub fn query_output(&self, query: &mut gst::QueryRef) -> bool {
        self.drain.peer_query(query)
    }
}

fn is_buffer(shared: &Mutex<Shared>) -> bool {
    matches!(shared.lock().unwrap().role, Role::Buffer)
}

fn end_draining(shared: &Mutex<Shared>) {
    let mut shared = shared.lock().unwrap();
    if let Role::Draining(drainage) = shared.role.clone() {
        shared.role = Role::Shadow;
        drop(shared);
        (drainage.on_drained)();
    }
}

/// A shadow's requests for retransmission end here.
fn feed_pad(sinkpad: &gst::Pad, shared: &Arc<Mutex<Shared>>) -> gst::Pad {
    let (for_events, for_queries, shared) = (sinkpad.clone(), sinkpad.clone(), Arc::clone(shared));
    gst::Pad::builder(gst::PadDirection::Src)
        .name("feed")
        .event_function(move |_, _, event| !is_buffer(&shared) || for_events.push_event(event))
        .query_function(move |_, _, query| for_queries.peer_query(query))
        .iterate_internal_links_function(|_, _| gst::Iterator::from_vec(Vec::new()))
        .build()
}

fn drain_pad(srcpad: &gst::Pad, shared: &Arc<Mutex<Shared>>) -> gst::Pad {
    let ends = || (srcpad.clone(), Arc::clone(shared));
    let (for_packets, for_events, for_queries, for_links) = (ends(), ends(), ends(), ends());
    gst::Pad::builder(gst::PadDirection::Sink)
        .name("drain")
        .chain_function(move |drain, _, packet| {
            let (srcpad, shared) = &for_packets;
            let schedule = schedule_of(&packet, drain);
            let mut shared = shared.lock().unwrap();
            let role = shared.role.clone();
            if matches!(role, Role::Shadow) {
                shared.schedule = schedule.or(shared.schedule);
            }
            drop(shared);
            match role {
                Role::Draining(drainage) => (drainage.deliver)(packet),
                Role::Shadow | Role::Idle => Ok(gst::FlowSuccess::Ok),
                Role::Buffer => srcpad.push(packet),
            }
        })
        .event_function(move |_, _, event| {
            let (srcpad, shared) = &for_events;
            let is_flush = event.type_() == gst::EventType::FlushStop;
            if is_flush {
                shared.lock().unwrap().schedule = None;
            }
            if is_flush || event.has_name(MARK) {
                end_draining(shared);
            }
            !is_buffer(shared) || srcpad.push_event(event)
        })
        .query_function(move |_, _, query| {
            let (srcpad, shared) = &for_queries;
            match query.view_mut() {
                _ if is_buffer(shared) => return srcpad.peer_query(query),
                gst::QueryViewMut::AcceptCaps(query) => query.set_result(true),
                gst::QueryViewMut::Caps(query) => {
                    query.set_result(&query.filter_owned().unwrap_or_else(gst::Caps::new_any))
                }
                _ => return false,
            }
            true
        })
        .iterate_internal_links_function(move |_, _| {
            let (srcpad, shared) = &for_links;
            gst::Iterator::from_vec(
                is_buffer(shared)
                    .then(|| srcpad.clone())
                    .into_iter()
                    .collect(),
            )
        })
        .build()
}

fn schedule_of(packet: &gst::BufferRef, drain: &gst::Pad) -> Option<Schedule> {
    let segment = drain.sticky_event::<gst::event::Segment>(0)?;
    Some(Schedule {
        timestamp: Header::of(packet)?.timestamp,
        time: segment
            .segment()
            .downcast_ref::<gst::ClockTime>()?
            .to_running_time(packet.pts())?
            .into(),
    })
}
