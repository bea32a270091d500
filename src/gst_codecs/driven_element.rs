// SPDX-License-Identifier: MPL-2.0

//! An element outside any pipeline: what is pushed in comes out before the call returns.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

pub enum Item {
    Caps(gst::Caps),
    Buffer(gst::Buffer),
}

pub struct DrivenElement {
    /// A caps filter, which answers the element's queries, and the element.
    elements: [gst::Element; 2],
    input: gst::Pad,
    output: Arc<Mutex<Vec<Item>>>,
    has_segment: bool,
}

impl DrivenElement {
    /// Starts an element whose output is to be within `wanted`.
    pub fn new(factory: &gst::ElementFactory, wanted: &gst::Caps) -> Option<Self> {
        let element = make(&factory.name())?;
        let filter = make("capsfilter")?;
        filter.set_property("caps", wanted);
        let outlet = filter.static_pad("sink")?;
        let output = Arc::<Mutex<Vec<Item>>>::default();
        let collected = Arc::clone(&output);
        outlet.add_probe(gst::PadProbeType::DATA_DOWNSTREAM, move |pad, info| {
            collect(pad, info, &mut collected.lock().unwrap())
        });
        (element
            .static_pad("src")?
            .link_full(&outlet, gst::PadLinkCheck::empty()))
        .ok()?;
        let driven = Self {
            input: element.static_pad("sink")?,
            elements: [filter, element],
            output,
            has_segment: false,
        };
        for element in &driven.elements {
            element.set_state(gst::State::Playing).ok()?;
        }
        driven
            .input
            .send_event(gst::event::StreamStart::new("neteq"));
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

/// The bindings' builders of elements and pads refer to GIO. Loading that library would add two
/// million instructions to every run of `neteq-replay`.
fn make(factory: &str) -> Option<gst::Element> {
    gst::parse::launch(factory).ok()
}

fn collect(pad: &gst::Pad, info: &gst::PadProbeInfo, items: &mut Vec<Item>) -> gst::PadProbeReturn {
    match &info.data {
        Some(gst::PadProbeData::Buffer(buffer)) => items.push(Item::Buffer(buffer.clone())),
        Some(gst::PadProbeData::BufferList(list)) => {
            items.extend(list.iter_owned().map(Item::Buffer));
        }
        Some(gst::PadProbeData::Event(event)) => {
            if let gst::EventView::Caps(event) = event.view() {
                items.push(Item::Caps(event.caps_owned()));
                // rtpspeexdepay pushes headers now, which GStreamer warns of without a segment.
                if let Some(peer) = pad.peer()
                    && peer.sticky_event::<gst::event::Segment>(0).is_none()
                {
                    let _ = peer.store_sticky_event(&segment());
                }
            }
            return gst::PadProbeReturn::Ok;
        }
        _ => {}
    }
    gst::PadProbeReturn::Handled
}

fn segment() -> gst::Event {
    gst::event::Segment::new(&gst::FormattedSegment::<gst::ClockTime>::new())
}

impl Drop for DrivenElement {
    fn drop(&mut self) {
        for element in &self.elements {
            let _ = element.set_state(gst::State::Null);
        }
    }
}
