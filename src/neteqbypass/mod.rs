// SPDX-License-Identifier: MPL-2.0

/**
 * SECTION:element-neteqbypass
 * @see_also: neteqsrc, rtpbin
 *
 * `neteqbypass` stands where `rtpbin` wants a jitter buffer, and passes each packet on at once. A
 * `neteqsrc` behind the bin then sees arrival times, reordering and retransmissions as they are.
 *
 * The property `attach` of `neteqsrc` puts one in place for each audio stream, and so does this
 * element's action signal `attach`.
 *
 * ## Example launch line
 *
 * |[
 * gst-launch-1.0 rtspsrc location=rtsp://127.0.0.1:8554/test ! neteqsrc attach=true ! autoaudiosink
 * ]|
 */
use std::sync::LazyLock;

use gst::glib;
use gst::prelude::*;

use crate::topology;

mod courier;
mod host;
mod imp;
mod labels;
mod outlet;
mod sender_report;
mod session;
mod stock;
mod substitute;
mod sync;
mod takeover;
mod terms;

pub use host::attach;
pub use session::caps_of;
pub use takeover::take_over;
pub use terms::{HostTerms, is_alone};

static CAT: LazyLock<gst::DebugCategory> = LazyLock::new(|| {
    gst::DebugCategory::new(
        "neteqbypass",
        gst::DebugColorFlags::empty(),
        Some("Stand-in for rtpbin's jitter buffer"),
    )
});

glib::wrapper! {
    pub struct NetEqBypass(ObjectSubclass<imp::NetEqBypass>) @extends gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "neteqbypass",
        gst::Rank::NONE,
        NetEqBypass::static_type(),
    )
}

/// The fields of an RTP packet that say where it belongs.
#[derive(Debug, Clone, Copy)]
struct Header {
    payload_type: u8,
    timestamp: u32,
    ssrc: u32,
}

impl Header {
    fn of(buffer: &gst::BufferRef) -> Option<Self> {
        let [start, timestamp, ssrc] = first_words(buffer)?;
        Some(Self {
            payload_type: start.to_be_bytes()[1] & 0x7f,
            timestamp,
            ssrc,
        })
    }
}

/// The `rtpbin` that `buffer` is a jitter buffer of.
pub(crate) fn host_of(buffer: &impl IsA<gst::Element>) -> Option<gst::Element> {
    topology::parent(buffer.as_ref()).filter(|parent| topology::is_a(parent, "rtpbin"))
}

/// The time of `timestamp`, given that of another RTP timestamp nearby.
fn extrapolate(
    (known, time): (u32, gst::ClockTime),
    timestamp: u32,
    clock_rate: u32,
) -> Option<gst::ClockTime> {
    let ticks = i64::from(timestamp.wrapping_sub(known).cast_signed());
    let offset = (ticks * 1_000_000_000).checked_div(clock_rate.into())?;
    time.nseconds().checked_add_signed(offset)?.try_into().ok()
}

fn first_words<const N: usize>(buffer: &gst::BufferRef) -> Option<[u32; N]> {
    if buffer.size() < 4 * N {
        return None;
    }
    let mut words = [[0; 4]; N];
    buffer.copy_to_slice(0, words.as_flattened_mut()).ok()?;
    Some(words.map(u32::from_be_bytes))
}
