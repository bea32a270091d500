// SPDX-License-Identifier: MPL-2.0

//! Puts a bypass in the place of a stock buffer while its stream runs.
//!
//! What the stock buffer holds goes out first, and newer packets wait for that. Then it stays
//! beside the bypass, since the host goes on talking to it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{PadLinkCheck, PadProbeReturn, PadProbeType};

use super::{CAT, NetEqBypass, host_of, is_alone, substitute};
use crate::topology;

/// Returns whether a bypass will take over from `stock`, which it does within two packets. That
/// needs an `rtpbin` around it, and no stock depayloader behind it.
pub fn take_over(stock: &gst::Element) -> bool {
    let feeder = stock.static_pad("sink").and_then(|pad| pad.peer());
    let output = stock.static_pad("src");
    let is_needed = output.is_some_and(|pad| topology::leads_to(&pad, topology::is_depayloader));
    let Some(feeder) = feeder.filter(|_| host_of(stock).is_some() && !is_needed) else {
        return false;
    };
    let (stock, is_first) = (stock.downgrade(), AtomicBool::new(true));
    let haste = Mutex::new(None);
    feeder.add_probe(PadProbeType::BUFFER, move |feeder, _| {
        // Behind a tee, another `neteqsrc` may have asked first.
        let is_fed = |stock: &gst::Element| feeder.peer() == stock.static_pad("sink");
        let Some(stock) = stock.upgrade().filter(is_fed) else {
            return PadProbeReturn::Remove;
        };
        if is_first.swap(false, Ordering::Relaxed) {
            // It looks at its timers again only with a packet.
            *haste.lock().unwrap() = is_alone(&stock).then(|| Haste::impose(&stock)).flatten();
            return PadProbeReturn::Ok;
        }
        gst::info!(CAT, obj = stock, "Handing the stream to a bypass");
        hand_over(&stock, feeder, haste.lock().unwrap().take());
        PadProbeReturn::Remove
    });
    true
}

/// Keeps a stock buffer from waiting for missing packets, at the cost of its timestamps, until
/// it is dropped.
struct Haste {
    stock: gst::glib::WeakRef<gst::Element>,
    offset: i64,
    retries: i32,
}

impl Haste {
    /// `None` if it is in haste already.
    fn impose(stock: &gst::Element) -> Option<Self> {
        let latency = gst::ClockTime::from_mseconds(stock.property::<u32>("latency").into());
        let (offset, retries) = (
            stock.property("ts-offset"),
            stock.property("rtx-max-retries"),
        );
        let hasty_offset = -latency.nseconds().cast_signed();
        (offset != hasty_offset).then(|| {
            stock.set_properties(&[("ts-offset", &hasty_offset), ("rtx-max-retries", &0)]);
            Self {
                stock: stock.downgrade(),
                offset,
                retries,
            }
        })
    }
}

impl Drop for Haste {
    fn drop(&mut self) {
        if let Some(stock) = self.stock.upgrade() {
            stock.set_properties(&[
                ("ts-offset", &self.offset),
                ("rtx-max-retries", &self.retries),
            ]);
        }
    }
}

/// To be called on the thread of `feeder`, ahead of a packet.
fn hand_over(stock: &gst::Element, feeder: &gst::Pad, haste: Option<Haste>) -> Option<()> {
    let bypass = substitute::bypass_for(stock).and_downcast::<NetEqBypass>()?;
    bypass.imp().equip();
    bypass.sync_state_with_parent().ok()?;
    let haste = Mutex::new(haste);
    let shadow = bypass
        .imp()
        .succeed(stock, move || drop(haste.lock().unwrap().take()));

    let input = bypass.static_pad("sink")?;
    feeder.unlink(&stock.static_pad("sink")?).ok()?;
    feeder.link_full(&input, PadLinkCheck::empty()).ok()?;
    // The packet in hand reaches the bypass before the feeder would send these again.
    for event in substitute::stream_events(feeder) {
        input.send_event(event);
    }

    let (weak_bypass, weak_shadow) = (bypass.downgrade(), Arc::downgrade(&shadow));
    relink_when_idle(&stock.static_pad("src")?, move |output, next| {
        let bypass = weak_bypass.upgrade()?;
        weak_shadow.upgrade()?.link_output()?;
        bypass
            .static_pad("src")?
            .link_full(next, PadLinkCheck::empty())
            .ok()?;
        bypass.imp().continue_stream(output);
        bypass
            .post_message(gst::message::Latency::builder().src(&bypass).build())
            .ok()
    });
    let reports = bypass.static_pad("sink_rtcp")?.downgrade();
    if let Some(reporter) = stock.static_pad("sink_rtcp").and_then(|pad| pad.peer()) {
        relink_when_idle(&reporter, move |reporter, _| {
            reporter
                .link_full(&reports.upgrade()?, PadLinkCheck::empty())
                .ok()
                .map(drop)
        });
    }
    shadow.link_input(feeder);
    shadow.mark_end_of_draining();
    Some(())
}

/// Unlinks `srcpad` between two pushes, and gives it to `link` with its former peer.
fn relink_when_idle(
    srcpad: &gst::Pad,
    link: impl Fn(&gst::Pad, &gst::Pad) -> Option<()> + Send + Sync + 'static,
) {
    srcpad.add_probe(PadProbeType::IDLE, move |srcpad, _| {
        if let Some(peer) = srcpad.peer().filter(|peer| srcpad.unlink(peer).is_ok()) {
            link(srcpad, &peer);
        }
        PadProbeReturn::Remove
    });
}
