// SPDX-License-Identifier: MPL-2.0

/**
 * SECTION:element-neteqsrc
 * @see_also: neteqbypass, rtpjitterbuffer
 *
 * `neteqsrc` takes RTP audio as the network delivers it, and plays smooth raw audio on the pipeline
 * clock. It stands in for a jitter buffer, a depayloader and a decoder, and keeps its delay as low
 * as the network allows. Behind `rtpbin`, `rtspsrc` or `webrtcbin`, set `attach=true`.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 udpsrc port=5004 \
 *     caps="application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111" \
 *   ! neteqsrc ! autoaudiosink
 * ]|
 */
use std::sync::LazyLock;
use std::time::Duration;

use gst::glib;
use gst::prelude::*;

mod enums;
mod host;
mod imp;
mod input;
mod monitor;
mod notifications;
mod output;
mod pacing;
mod player;
mod properties;

const FRAME: gst::ClockTime = gst::ClockTime::from_nseconds(crate::engine::FRAME.as_nanos() as u64);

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
        enums::Priority::static_type(),
        enums::Content::static_type(),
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
