// SPDX-License-Identifier: MPL-2.0

//! What a host asks of the `neteqsrc` behind a bypass.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, glib};

use super::{NetEqBypass, host_of};
use crate::engine::Schedule;
use crate::topology::{self, is_a};

/// All streams of a host share what one of them has found, for this long.
const FINDINGS_LAST: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy, Default)]
pub struct HostTerms {
    /// The host's latency, if the stream is to be played at the times that the host gives it.
    pub latency: Option<ClockTime>,
    pub retransmits: bool,
}

impl NetEqBypass {
    /// `is_in_step` tells whether the stream is played or stored by its timestamps.
    pub fn terms(&self, is_in_step: impl FnOnce() -> bool) -> HostTerms {
        let has_company =
            |host: gst::Element| follows_sender_clock(&host) || shows_buffered_stream(&host);
        let is_scheduled = host_of(self).is_some_and(has_company) && is_in_step();
        if is_scheduled {
            self.imp().wish_for_shadow();
        }
        HostTerms {
            latency: is_scheduled
                .then(|| ClockTime::from_mseconds(self.property::<u32>("latency").into())),
            retransmits: self.property("do-retransmission"),
        }
    }

    /// When the stream is to be played, to be in step with the host's others.
    pub fn schedule(&self) -> Option<Schedule> {
        self.imp().schedule()
    }
}

/// Whether the stream of the stock `buffer` has nothing to keep time with: no video, and no clock.
pub fn is_alone(buffer: &gst::Element) -> bool {
    let is_audio = |buffer: &gst::Element| {
        let caps = buffer.static_pad("sink").and_then(|pad| pad.current_caps());
        caps.is_some_and(|caps| caps.iter().all(|it| it.get("media") == Ok("audio")))
    };
    host_of(buffer).is_none_or(|host| {
        !follows_sender_clock(&host)
            && stock_buffers(&host).all(|it| it == *buffer || is_audio(&it))
    })
}

pub(super) fn follows_sender_clock(rtpbin: &gst::Element) -> bool {
    rtpbin.property("ntp-sync") || rtpbin.property("rfc7273-sync")
}

fn stock_buffers(rtpbin: &gst::Element) -> impl Iterator<Item = gst::Element> + use<> {
    let children = rtpbin
        .downcast_ref::<gst::Bin>()
        .map(|bin| bin.children())
        .unwrap_or_default();
    children
        .into_iter()
        .filter(|child| is_a(child, "rtpjitterbuffer"))
}

/// Whether a stream that has a stock buffer is played or stored by its timestamps.
fn shows_buffered_stream(rtpbin: &gst::Element) -> bool {
    static FINDINGS: Mutex<Vec<(glib::WeakRef<gst::Element>, Instant, bool)>> =
        Mutex::new(Vec::new());
    let mut findings = FINDINGS.lock().unwrap();
    findings.retain(|(_, made, _)| made.elapsed() < FINDINGS_LAST);
    if let Some((.., is_shown)) = findings.iter().find(|(host, ..)| host == rtpbin) {
        return *is_shown;
    }
    drop(findings);

    let mut outputs = stock_buffers(rtpbin).filter_map(|buffer| buffer.static_pad("src"));
    let is_shown = outputs.any(|pad| is_shown(&pad));
    FINDINGS
        .lock()
        .unwrap()
        .push((rtpbin.downgrade(), Instant::now(), is_shown));
    is_shown
}

/// A buffer ahead of a `neteqsrc` does not count: it is about to be bypassed.
fn is_shown(output: &gst::Pad) -> bool {
    let ends = topology::find_all(output, |it| {
        is_a(it, "neteqsrc") || topology::keeps_streams_in_step(it)
    });
    ends.iter().any(|it| !is_a(it, "neteqsrc"))
}
