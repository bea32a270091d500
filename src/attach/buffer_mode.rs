// SPDX-License-Identifier: MPL-2.0

//! Exempts a tapped jitter buffer from the refills of `rtpbin`'s `buffer-mode=buffer`.
//!
//! In that mode, when one jitter buffer runs low, `rtpbin` pauses them all with `set-active` until
//! each has reported 100%. It resumes them with a timestamp offset that makes the oldest packet due.
//! No sink holds a tapped jitter buffer back, so it would always be low.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use gst::prelude::*;
use gst::{ClockTime, EventType, PadProbeType};

use crate::engine::Schedule;
use crate::util::running_clock::RunningClock;

/// The offset that marks a pause as ours. `rtpbin` pauses with 0.
const OUR_PAUSE: u64 = 1;
/// A position in the stream that is never the oldest.
const FAR_AHEAD: u64 = u64::MAX / 2;

#[derive(Default)]
pub struct BufferMode {
    is_on: AtomicBool,
    is_exempt: AtomicBool,
    has_skipped_pause: AtomicBool,
    /// The jitter buffer has been found full since it was last paused.
    has_filled: AtomicBool,
    highest_offset: AtomicU64,
}

impl BufferMode {
    pub fn of(jitterbuffer: &gst::Element) -> Arc<Self> {
        let this = Arc::new(Self::default());
        let for_handler = Arc::clone(&this);
        jitterbuffer.connect_notify(Some("mode"), move |jitterbuffer, _| {
            for_handler.watch_if_on(jitterbuffer);
        });
        this.watch_if_on(jitterbuffer);
        this
    }

    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    pub fn is_exempt(&self) -> bool {
        self.is_exempt.load(Relaxed)
    }

    /// Call this for each packet that the jitter buffer pushes, with its schedule if it is tapped.
    /// A late packet calls for a refill, since the offset must grow.
    pub fn update(&self, jitterbuffer: &gst::Element, tapped: Option<Schedule>) {
        let latency = ClockTime::from_mseconds(jitterbuffer.property::<u32>("latency").into());
        let now = RunningClock::of(jitterbuffer).map_or(ClockTime::ZERO, |clock| clock.now());
        let is_exempt =
            tapped.is_some_and(|packet| packet.time >= now.saturating_sub(latency).into());
        let was_exempt = self.is_exempt.swap(is_exempt, Relaxed);
        if is_exempt {
            set_fill_level(jitterbuffer, ClockTime::ZERO);
        } else if was_exempt {
            set_fill_level(jitterbuffer, latency);
        }
        if is_exempt && !was_exempt {
            // Only this moves the timer for the end of an RTSP range by the refill's offset.
            jitterbuffer.set_property("ts-offset", jitterbuffer.property::<i64>("ts-offset"));
        }
    }

    fn watch_if_on(self: &Arc<Self>, jitterbuffer: &gst::Element) {
        let mode = jitterbuffer.property_value("mode");
        let mode = gst::glib::EnumValue::from_value(&mode).map(|(_, mode)| mode.nick());
        if mode != Some("buffer") || self.is_on.swap(true, Relaxed) {
            return;
        }
        let this = Arc::clone(self);
        jitterbuffer.connect("set-active", false, move |arguments| {
            let jitterbuffer = arguments[0].get().unwrap();
            let offset = arguments[2].get().unwrap();
            if arguments[1].get().unwrap() {
                this.on_resume(jitterbuffer, offset);
            } else if offset != OUR_PAUSE {
                this.on_pause(jitterbuffer);
            }
            // This result counts only if the jitter buffer's own handler is skipped.
            Some(FAR_AHEAD.into())
        });
        let this = Arc::clone(self);
        let sinkpad = jitterbuffer.static_pad("sink").unwrap();
        let mask = PadProbeType::DATA_DOWNSTREAM | PadProbeType::EVENT_FLUSH;
        sinkpad.add_probe(mask, move |pad, info| {
            match info.event().map(|event| event.type_()) {
                Some(EventType::FlushStop) => this.highest_offset.store(0, Relaxed),
                Some(EventType::Eos) => report_if_full(pad),
                None if this.has_just_filled(pad) => report_if_full(pad),
                _ => {}
            }
            gst::PadProbeReturn::Ok
        });
    }

    fn on_pause(&self, jitterbuffer: &gst::Element) {
        self.has_filled.store(false, Relaxed);
        if self.is_exempt() {
            self.has_skipped_pause.store(true, Relaxed);
            jitterbuffer.stop_signal_emission_by_name("set-active");
        }
    }

    fn on_resume(&self, jitterbuffer: &gst::Element, offset: u64) {
        self.has_filled.store(true, Relaxed);
        // Only a paused jitter buffer takes an offset.
        if self.has_skipped_pause.swap(false, Relaxed) {
            jitterbuffer.emit_by_name::<u64>("set-active", &[&false, &OUR_PAUSE]);
        }
        // If the offset fell, audio would have to skip to stay in sync. In the stock chain, the
        // packets that wait for the audio sink keep it up.
        let highest = self.highest_offset.fetch_max(offset, Relaxed);
        if highest > offset {
            jitterbuffer.emit_by_name::<u64>("set-active", &[&true, &highest]);
        }
    }

    fn has_just_filled(&self, sinkpad: &gst::Pad) -> bool {
        !self.has_filled.load(Relaxed)
            && sinkpad.parent_element().as_ref().is_some_and(is_full)
            && !self.has_filled.swap(true, Relaxed)
    }
}

fn is_full(jitterbuffer: &gst::Element) -> bool {
    jitterbuffer.property::<i32>("percent") == 100
}

/// A jitter buffer fills up to the latency of the last latency event. At zero it is always full.
fn set_fill_level(jitterbuffer: &gst::Element, level: ClockTime) {
    let srcpad = jitterbuffer.static_pad("src").unwrap();
    srcpad.send_event(gst::event::Latency::new(level));
}

/// A paused jitter buffer, also of video, does not report 100% if a single packet fills it or its
/// stream ends. `rtpbin` would then stay paused for good.
fn report_if_full(sinkpad: &gst::Pad) {
    let Some(jitterbuffer) = sinkpad.parent_element() else {
        return;
    };
    let sinkpad = sinkpad.clone();
    jitterbuffer.call_async(move |jitterbuffer| {
        // Once it has taken an EOS, a jitter buffer counts as full.
        drop(sinkpad.stream_lock());
        if is_full(jitterbuffer) {
            let full = gst::message::Buffering::builder(100).src(jitterbuffer);
            let _ = jitterbuffer.post_message(full.build());
        }
    });
}
