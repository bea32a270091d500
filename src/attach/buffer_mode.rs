// SPDX-License-Identifier: MPL-2.0

//! Exempts a tapped jitter buffer from the refills of `rtpbin`'s `buffer-mode=buffer`.
//!
//! In that mode, when one jitter buffer runs low, `rtpbin` pauses them all with `set-active` until
//! each has reported 100%. It resumes them with a timestamp offset that makes the oldest packet due.
//! No sink holds a tapped jitter buffer back, so it would always be low.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use gst::prelude::*;
use gst::{ClockTime, EventType, PadProbeType};

use crate::util::running_clock::RunningClock;

/// A position in the stream that is never the oldest.
const FAR_AHEAD: u64 = u64::MAX / 2;

#[derive(Default)]
struct State {
    /// The fill level is zero, so the jitter buffer causes no refill.
    is_exempt: bool,
    /// The latest packet was late or not tapped, so the jitter buffer must take a new offset.
    needs_refill: bool,
    /// The host is paused, and the jitter buffer is not.
    has_skipped_pause: bool,
    /// The jitter buffer is paused, or may be, and has not been found full yet.
    is_refilling: bool,
    /// The offset that the jitter buffer applies. It takes a new one only after a pause.
    own_offset: Option<u64>,
    /// The offset of the host's streams, and its lower bound.
    host_offset: u64,
    min_offset: u64,
}

#[derive(Default)]
pub struct BufferMode {
    is_on: AtomicBool,
    state: Mutex<State>,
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

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn is_on(&self) -> bool {
        self.is_on.load(Ordering::Relaxed)
    }

    pub fn is_exempt(&self) -> bool {
        self.is_on() && self.state().is_exempt
    }

    /// What the host's other streams have been shifted by while this one played on, in ns.
    pub fn missed_offset(&self) -> i64 {
        let state = self.state();
        let own_offset = state.own_offset.unwrap_or_default();
        state.host_offset.wrapping_sub(own_offset).cast_signed()
    }

    /// Call this for each packet that the jitter buffer pushes, with its running time if it is tapped.
    pub fn update(&self, jitterbuffer: &gst::Element, tapped: Option<ClockTime>) {
        let latency = ClockTime::from_mseconds(jitterbuffer.property::<u32>("latency").into());
        let now = RunningClock::of(jitterbuffer).map_or(ClockTime::ZERO, |clock| clock.now());
        let mut state = self.state();
        state.needs_refill = tapped.is_none_or(|time| time < now.saturating_sub(latency));
        // Only the end of a pause wakes a jitter buffer that has begun to refill.
        let is_exempt = !state.needs_refill || state.has_skipped_pause;
        let was_exempt = std::mem::replace(&mut state.is_exempt, is_exempt);
        drop(state);
        if is_exempt && !was_exempt {
            set_fill_level(jitterbuffer, ClockTime::ZERO);
            // Only this moves the timer for the end of an RTSP range by the refill's offset.
            jitterbuffer.set_property("ts-offset", jitterbuffer.property::<i64>("ts-offset"));
        } else if was_exempt && !is_exempt {
            set_fill_level(jitterbuffer, latency);
        }
    }

    fn watch_if_on(self: &Arc<Self>, jitterbuffer: &gst::Element) {
        let mode = jitterbuffer.property_value("mode");
        let mode = gst::glib::EnumValue::from_value(&mode).map(|(_, mode)| mode.nick());
        if mode != Some("buffer") || self.is_on.swap(true, Ordering::Relaxed) {
            return;
        }
        self.state().is_refilling = true;
        let this = Arc::clone(self);
        jitterbuffer.connect("set-active", false, move |arguments| {
            let jitterbuffer = arguments[0].get().unwrap();
            if arguments[1].get().unwrap() {
                this.on_resume(jitterbuffer, arguments[2].get().unwrap());
            } else {
                this.on_pause(jitterbuffer);
            }
            // This result counts only if the jitter buffer's own handler is skipped.
            Some(FAR_AHEAD.into())
        });
        let this = Arc::clone(self);
        jitterbuffer.connect_notify(Some("latency"), move |jitterbuffer, _| {
            if this.is_exempt() {
                set_fill_level(jitterbuffer, ClockTime::ZERO);
            }
        });
        let this = Arc::clone(self);
        let sinkpad = jitterbuffer.static_pad("sink").unwrap();
        let mask = PadProbeType::DATA_DOWNSTREAM | PadProbeType::EVENT_FLUSH;
        sinkpad.add_probe(mask, move |pad, info| {
            match info.event().map(|event| event.type_()) {
                Some(EventType::FlushStop) => this.state().min_offset = 0,
                Some(EventType::Eos) => report_if_full(pad),
                None if this.has_just_filled(pad) => report_if_full(pad),
                _ => {}
            }
            gst::PadProbeReturn::Ok
        });
    }

    fn on_pause(&self, jitterbuffer: &gst::Element) {
        let mut state = self.state();
        state.has_skipped_pause =
            state.is_exempt && !state.needs_refill && state.own_offset.is_some();
        state.is_refilling = !state.has_skipped_pause;
        if state.has_skipped_pause {
            jitterbuffer.stop_signal_emission_by_name("set-active");
        }
    }

    fn on_resume(&self, jitterbuffer: &gst::Element, offset: u64) {
        let mut state = self.state();
        // If the offset fell, audio would have to skip to stay in sync. In the stock chain, the
        // packets that wait for the audio sink keep it up.
        let host_offset = offset.max(state.min_offset);
        state.host_offset = host_offset;
        state.min_offset = host_offset;
        state.is_refilling = false;
        if std::mem::take(&mut state.has_skipped_pause) {
            return;
        }
        state.own_offset = Some(host_offset);
        drop(state);
        if host_offset > offset {
            jitterbuffer.emit_by_name::<u64>("set-active", &[&true, &host_offset]);
        }
    }

    fn has_just_filled(&self, sinkpad: &gst::Pad) -> bool {
        let is_refilling = self.state().is_refilling;
        is_refilling
            && sinkpad.parent_element().as_ref().is_some_and(is_full)
            && std::mem::take(&mut self.state().is_refilling)
    }
}

fn is_full(jitterbuffer: &gst::Element) -> bool {
    jitterbuffer.property::<i32>("percent") == 100
}

/// A jitter buffer fills up to its `latency`, or that of a later latency event. At zero it is always full.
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
