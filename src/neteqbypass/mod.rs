// SPDX-License-Identifier: MPL-2.0

/**
 * SECTION:element-neteqbypass
 * @see_also: neteqsrc, rtpbin
 *
 * `neteqbypass` stands where `rtpbin` wants a jitter buffer, and passes each packet on at once. A
 * `neteqsrc` behind the bin then sees arrival times, reordering and retransmissions as they are.
 *
 * Return one from `rtpbin`'s signal `request-jitterbuffer`, for a session that has only audio. That
 * saves the threads of the property `attach` of `neteqsrc`, which needs no code.
 */
use gst::glib;
use gst::prelude::*;

mod imp;
mod output_caps;
mod sender_report;
mod sync;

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
