// SPDX-License-Identifier: MPL-2.0

//! The sticky and serialized events that go out ahead of a buffer.

use std::collections::VecDeque;

use gst::prelude::*;

pub struct PendingEvents {
    pub(super) starts_stream: bool,
    pub(super) caps: Option<gst::Caps>,
    pub(super) segment: Option<gst::FormattedSegment<gst::ClockTime>>,
    /// Upstream's serialized events.
    pub(super) events: VecDeque<gst::Event>,
}

impl PendingEvents {
    /// Pushes the events downstream, so the caller must hold no lock.
    pub fn send(self, element: &gst::Element, sinkpad: &gst::Pad, srcpad: &gst::Pad) {
        if self.starts_stream {
            let upstream = sinkpad.sticky_event::<gst::event::StreamStart>(0);
            let group = upstream.and_then(|event| event.group_id());
            let event = gst::event::StreamStart::builder(&srcpad.create_stream_id(element, None))
                .group_id(group.unwrap_or_else(gst::GroupId::next))
                .build();
            srcpad.push_event(event);
        }
        if let Some(caps) = self.caps {
            srcpad.push_event(gst::event::Caps::new(&caps));
        }
        if let Some(segment) = self.segment {
            let upstream = sinkpad.sticky_event::<gst::event::Segment>(0);
            let event = gst::event::Segment::builder(&segment)
                .seqnum_if_some(upstream.map(|event| event.seqnum()));
            srcpad.push_event(event.build());
        }
        for event in self.events {
            srcpad.push_event(event);
        }
    }
}
