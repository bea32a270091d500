// SPDX-License-Identifier: MPL-2.0

//! An element outside any pipeline: what is pushed in comes out before the call returns.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

pub enum Item {
    Caps(gst::Caps),
    Buffer(gst::Buffer),
}

pub struct DrivenElement {
    element: gst::Element,
    input: gst::Pad,
    /// Kept for its link to the element's source pad.
    _collector: gst::Pad,
    output: Arc<Mutex<Vec<Item>>>,
    has_segment: bool,
}

impl DrivenElement {
    /// Starts an element whose output is to be within `wanted`.
    pub fn new(factory: &gst::ElementFactory, wanted: &gst::Caps) -> Option<Self> {
        let element = factory.create().build().ok()?;
        let output = Arc::<Mutex<Vec<Item>>>::default();
        let (buffers, caps) = (Arc::clone(&output), Arc::clone(&output));
        let (direction, presence) = (gst::PadDirection::Sink, gst::PadPresence::Always);
        let template = gst::PadTemplate::new("sink", direction, presence, wanted).ok()?;
        let collector = gst::Pad::builder_from_template(&template)
            .chain_function(move |_, _, buffer| {
                buffers.lock().unwrap().push(Item::Buffer(buffer));
                Ok(gst::FlowSuccess::Ok)
            })
            .event_function(move |pad, _, event| {
                if let gst::EventView::Caps(event) = event.view() {
                    caps.lock().unwrap().push(Item::Caps(event.caps_owned()));
                    // rtpspeexdepay pushes headers now, which GStreamer warns of without a segment.
                    if let Some(peer) = pad.peer()
                        && peer.sticky_event::<gst::event::Segment>(0).is_none()
                    {
                        let _ = peer.store_sticky_event(&segment());
                    }
                }
                true
            })
            .build();
        collector.set_active(true).ok()?;
        element.static_pad("src")?.link(&collector).ok()?;
        let driven = Self {
            input: element.static_pad("sink")?,
            element,
            _collector: collector,
            output,
            has_segment: false,
        };
        driven.element.set_state(gst::State::Playing).ok()?;
        (driven.input).send_event(gst::event::StreamStart::new("neteq"));
        Some(driven)
    }

    /// Returns whether the element takes the caps.
    pub fn set_caps(&mut self, caps: &gst::Caps) -> bool {
        let is_accepted = self.input.send_event(gst::event::Caps::new(caps));
        if is_accepted && !std::mem::replace(&mut self.has_segment, true) {
            self.input.send_event(segment());
        }
        is_accepted
    }

    /// A failure shows as missing output, and the element takes the next buffer as usual.
    pub fn push(&mut self, buffer: gst::Buffer) {
        let _ = self.input.chain(buffer);
    }

    /// Makes the element give what it holds back. It takes nothing more afterwards.
    pub fn drain(&mut self) {
        self.input.send_event(gst::event::Eos::new());
    }

    pub fn take_output(&mut self) -> Vec<Item> {
        std::mem::take(&mut self.output.lock().unwrap())
    }
}

fn segment() -> gst::Event {
    gst::event::Segment::new(&gst::FormattedSegment::<gst::ClockTime>::new())
}

impl Drop for DrivenElement {
    fn drop(&mut self) {
        let _ = self.element.set_state(gst::State::Null);
    }
}
