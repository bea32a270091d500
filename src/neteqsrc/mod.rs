// SPDX-License-Identifier: MPL-2.0

//! `neteqsrc` takes RTP audio as the network delivers it and plays smooth raw audio on the
//! pipeline clock. It stands in for a jitter buffer, a depayloader and a decoder:
//!
//! ```text
//! gst-launch-1.0 udpsrc port=5004 \
//!     caps="application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111" \
//!   ! neteqsrc ! autoaudiosink
//! ```
//!
//! The sink pad inserts packets into an [`Engine`](crate::engine::Engine), and a task on the source
//! pad pulls frames from it. They share one lock, never held while another element is called.

use std::sync::LazyLock;
use std::time::Duration;

use gst::glib;
use gst::prelude::*;

mod arrival;
mod backpressure;
mod enums;
mod format_lookup;
mod hosting;
mod imp;
mod input;
mod latency;
mod lip_sync;
mod negotiation;
mod notices;
mod output;
mod overload;
mod properties;
mod reference_time;
mod render;
mod schedule;
mod stalls;
mod state;
mod stream_time;
mod task;
mod throttle;
mod wakeup;

static CAT: LazyLock<gst::DebugCategory> = LazyLock::new(|| {
    gst::DebugCategory::new(
        "neteqsrc",
        gst::DebugColorFlags::empty(),
        Some("Adaptive RTP audio jitter buffer"),
    )
});

glib::wrapper! {
    pub struct NetEqSrc(ObjectSubclass<imp::NetEqSrc>) @extends gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    #[cfg(feature = "doc")]
    for type_ in [
        enums::DelayPolicy::static_type(),
        enums::Concealment::static_type(),
    ] {
        type_.mark_as_plugin_api(gst::PluginAPIFlags::empty());
    }

    gst::Element::register(
        Some(plugin),
        "neteqsrc",
        gst::Rank::NONE,
        NetEqSrc::static_type(),
    )
}

fn clock_time(duration: Duration) -> gst::ClockTime {
    duration.try_into().unwrap_or(gst::ClockTime::MAX)
}

fn millis(duration: Duration) -> u32 {
    duration.as_millis().try_into().unwrap_or(u32::MAX)
}
