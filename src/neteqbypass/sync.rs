// SPDX-License-Identifier: MPL-2.0

//! A bypassed stream's part in the host's synchronisation.

use std::time::Duration;

use gst::ClockTime;

use super::sender_report::SenderReport;
use crate::engine::Schedule;

/// The fastest packet is the best of one to two such periods.
const PERIOD: ClockTime = ClockTime::from_seconds(2);

#[derive(Debug, Clone, Copy)]
pub struct PacketTiming {
    pub timestamp: u32,
    pub clock_rate: u32,
    pub time: ClockTime,
}

impl PacketTiming {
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

/// Maps RTP time to running time by the fastest recent packet, as `rtpjitterbuffer` does.
#[derive(Debug, Default)]
pub struct FastestPath {
    previous: Option<PacketTiming>,
    current: Option<PacketTiming>,
    period_start: ClockTime,
    latest: ClockTime,
}

impl FastestPath {
    pub fn observe(&mut self, arrival: PacketTiming) {
        self.latest = arrival.time;
        if !(self.period_start..self.period_start + PERIOD).contains(&arrival.time) {
            self.period_start = arrival.time;
            self.previous = self.current.take();
        }
        if self
            .current
            .is_none_or(|fastest| arrival.is_faster_than(&fastest))
        {
            self.current = Some(arrival);
        }
    }

    fn fastest(&self) -> Option<PacketTiming> {
        let current = self.current?;
        Some(
            self.previous
                .filter(|earlier| !current.is_faster_than(earlier))
                .unwrap_or(current),
        )
    }

    /// `offset` is the host's `ts-offset` for the stream.
    pub fn schedule(&self, offset: i64) -> Option<Schedule> {
        let PacketTiming {
            timestamp, time, ..
        } = self.fastest()?;
        Some(Schedule {
            timestamp,
            time: Duration::from_nanos(time.nseconds().checked_add_signed(offset)?),
        })
    }

    /// The argument of `handle-sync`, from which `rtpbin` works out each stream's `ts-offset`. As
    /// in `rtpjitterbuffer`, a report that is over `max_lead` ahead of the packets is ignored.
    pub fn describe(
        &self,
        report: &SenderReport,
        packet: &gst::Buffer,
        max_lead: Option<ClockTime>,
        cname: Option<String>,
    ) -> Option<gst::Structure> {
        let fastest = self.fastest()?;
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
            .field_if_some("cname", cname)
            .field("sr-buffer", packet);
        max_lead
            .is_none_or(|lead| time <= self.latest + lead)
            .then(|| sync.build())
    }
}
