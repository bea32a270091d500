// SPDX-License-Identifier: MPL-2.0

//! Keeps a tapped jitter buffer running under `rtpbin`'s `buffer-mode=buffer`.
//!
//! In that mode a jitter buffer that no sink holds back runs empty, and pauses the host's other
//! streams again and again. So a tapped one is in it only while it is full.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;

#[derive(Default)]
pub struct BufferMode {
    /// Whether the jitter buffer had `mode=buffer` at its first tapped output.
    is_used: OnceLock<bool>,
    has_left: AtomicBool,
}

impl BufferMode {
    /// Call this for each tapped packet that the jitter buffer pushes.
    pub fn leave(&self, jitterbuffer: &gst::Element) {
        let is_used = *self.is_used.get_or_init(|| is_in_buffer_mode(jitterbuffer));
        // A jitter buffer that is low may have begun to refill, and `rtpbin` then waits for its report.
        if !is_used || fill_percent(jitterbuffer) < 50 {
            return;
        }
        jitterbuffer.set_property_from_str("mode", "slave");
        if !self.has_left.swap(true, Ordering::Relaxed) {
            report_full_when_paused(jitterbuffer);
            // `rtpbin` may have paused it already.
            report_full(jitterbuffer);
        }
    }

    /// Call this for each packet that enters the jitter buffer. Once `rtpbin` has paused it, it pushes
    /// nothing until it finds itself full in `mode=buffer`.
    pub fn return_if_full(&self, jitterbuffer: &gst::Element) {
        if self.has_left.load(Ordering::Relaxed) && fill_percent(jitterbuffer) == 100 {
            jitterbuffer.set_property_from_str("mode", "buffer");
        }
    }
}

/// A stream that ends while it refills, video too, would keep the host paused and its EOS inside.
pub fn report_full_at_eos(sinkpad: &gst::Pad) {
    sinkpad.add_probe(gst::PadProbeType::EVENT_DOWNSTREAM, |pad, info| {
        if info.event().map(|event| event.type_()) == Some(gst::EventType::Eos)
            && let Some(jitterbuffer) = pad.parent_element().filter(is_in_buffer_mode)
        {
            let pad = pad.clone();
            jitterbuffer.call_async(move |jitterbuffer| {
                // Until it has taken the EOS, the jitter buffer could begin another refill.
                drop(pad.stream_lock());
                report_full(jitterbuffer);
            });
        }
        gst::PadProbeReturn::Ok
    });
}

fn is_in_buffer_mode(jitterbuffer: &gst::Element) -> bool {
    let mode = jitterbuffer.property_value("mode");
    gst::glib::EnumValue::from_value(&mode).is_some_and(|(_, mode)| mode.nick() == "buffer")
}

fn fill_percent(jitterbuffer: &gst::Element) -> i32 {
    jitterbuffer.property("percent")
}

/// While another stream fills its buffer, `rtpbin` pauses all jitter buffers, reads their levels, and
/// waits for each to report 100%. One that has left `mode=buffer` would never do so.
fn report_full_when_paused(jitterbuffer: &gst::Element) {
    jitterbuffer.connect("set-active", false, |arguments| {
        if let Ok(jitterbuffer) = arguments[0].get::<gst::Element>()
            && arguments[1].get::<bool>() == Ok(false)
        {
            report_full(&jitterbuffer);
        }
        // The jitter buffer's own handler runs last, and its result is the one that counts.
        Some(0_u64.into())
    });
}

/// Posts from another thread, as `rtpbin` holds its lock while it pauses, and reads the level afterwards.
fn report_full(jitterbuffer: &gst::Element) {
    jitterbuffer.call_async(|jitterbuffer| {
        let full = gst::message::Buffering::builder(100).src(jitterbuffer);
        let _ = jitterbuffer.post_message(full.build());
    });
}
