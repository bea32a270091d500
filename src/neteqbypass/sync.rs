// SPDX-License-Identifier: MPL-2.0

//! A bypassed stream's part in the host's synchronisation of audio and video.

use gst::ClockTime;
use gst::prelude::*;

use super::sender_report::SenderReport;
use crate::topology::{self, is_a};

/// The fastest packet is the best of one to two such periods.
const PERIOD: ClockTime = ClockTime::from_seconds(2);

/// What a host asks of the `neteqsrc` behind a bypass.
#[derive(Debug, Clone, Copy, Default)]
pub struct HostTerms {
    /// The latency of the other streams that are played in step with it.
    pub latency: ClockTime,
    /// By how much they reach us later than this stream, going by the sender reports.
    pub offset: ClockTime,
    pub retransmits: bool,
}

/// The stock jitter buffers of the other streams of `buffer`'s host.
fn stock_siblings(buffer: &gst::Element) -> Vec<gst::Element> {
    let host = buffer.parent().and_downcast::<gst::Bin>();
    let host = host.filter(|host| is_a(host.upcast_ref(), "rtpbin"));
    let mut children = host.map(|host| host.children()).unwrap_or_default();
    children.retain(|child| child != buffer && is_a(child, "rtpjitterbuffer"));
    children
}

pub fn is_alone(buffer: &gst::Element) -> bool {
    stock_siblings(buffer).is_empty()
}

pub fn host_terms(sinkpad: &gst::Pad, is_in_step: impl Fn() -> bool) -> HostTerms {
    let Some(bypass) = topology::find(sinkpad, "neteqbypass") else {
        return HostTerms::default();
    };
    let is_played = |buffer: &gst::Element| {
        let srcpad = buffer.static_pad("src");
        srcpad.is_some_and(|pad| topology::leads_to(&pad, topology::keeps_streams_in_step))
    };
    let siblings = stock_siblings(&bypass).into_iter().filter(is_played);
    let latency = siblings
        .map(|it| it.property::<u32>("latency"))
        .max()
        .filter(|_| is_in_step());
    let offset = latency.map_or(0, |_| bypass.property::<i64>("ts-offset").max(0));
    HostTerms {
        latency: ClockTime::from_mseconds(latency.unwrap_or(0).into()),
        offset: ClockTime::from_nseconds(offset.cast_unsigned()),
        retransmits: bypass.property("do-retransmission"),
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Arrival {
    pub timestamp: u32,
    pub clock_rate: u32,
    pub time: ClockTime,
}

impl Arrival {
    /// When a packet with `timestamp` would arrive if it travelled as fast as this one.
    fn time_of(&self, timestamp: u32) -> Option<ClockTime> {
        super::extrapolate((self.timestamp, self.time), timestamp, self.clock_rate)
    }

    fn is_faster_than(&self, other: &Self) -> bool {
        self.clock_rate != other.clock_rate
            || other
                .time_of(self.timestamp)
                .is_none_or(|time| self.time < time)
    }
}

/// Maps RTP time to running time by the fastest recent packet, as the stock buffer does.
#[derive(Debug, Default)]
pub struct FastestPath {
    previous: Option<Arrival>,
    current: Option<Arrival>,
    period_start: ClockTime,
    latest: ClockTime,
}

impl FastestPath {
    pub fn observe(&mut self, arrival: Arrival) {
        self.latest = arrival.time;
        if !(self.period_start..self.period_start + PERIOD).contains(&arrival.time) {
            self.period_start = arrival.time;
            self.previous = self.current.take();
        }
        if self.current.is_none_or(|it| arrival.is_faster_than(&it)) {
            self.current = Some(arrival);
        }
    }

    /// The argument of `handle-sync`, from which `rtpbin` works out each stream's `ts-offset`.
    /// A report that is over `max_lead` ahead of the packets is wrong, as the stock buffer sees it.
    pub fn describe(
        &self,
        report: &SenderReport,
        packet: &gst::Buffer,
        max_lead: Option<ClockTime>,
    ) -> Option<gst::Structure> {
        let current = self.current?;
        let previous = self.previous.filter(|it| !current.is_faster_than(it));
        let fastest = previous.unwrap_or(current);
        let time = fastest.time_of(report.rtp_timestamp)?;
        let timestamp = u64::from(report.rtp_timestamp) + (1 << 32);
        let sync = gst::Structure::builder("application/x-rtp-sync")
            .field("base-rtptime", timestamp)
            .field("base-time", time)
            .field("clock-rate", fastest.clock_rate)
            .field("clock-base", u64::MAX)
            .field("npt-start", 0u64)
            .field("ssrc", report.ssrc)
            .field("sr-ext-rtptime", timestamp)
            .field("sr-buffer", packet);
        max_lead
            .is_none_or(|lead| time <= self.latest + lead)
            .then(|| sync.build())
    }
}
