// SPDX-License-Identifier: MPL-2.0

//! The sender's wall-clock time, from RTCP sender reports (RFC 3550, 6.4.1).

use gst::ClockTime;
use gst::prelude::*;

use super::{Header, first_words};

const SENDER_REPORT: u8 = 200;

#[derive(Debug, Clone, Copy)]
pub struct SenderReport {
    ssrc: u32,
    /// Since 1900.
    ntp_time: ClockTime,
    rtp_timestamp: u32,
}

impl SenderReport {
    /// The report at the start of a compound packet, if there is one.
    pub fn of(buffer: &gst::BufferRef) -> Option<Self> {
        let [start, ssrc, seconds, fraction, rtp_timestamp] = first_words(buffer)?;
        let fraction = ClockTime::SECOND.mul_div_floor(fraction.into(), 1 << 32)?;
        // A sender without a wall clock reports zero.
        (start.to_be_bytes()[1] == SENDER_REPORT && seconds != 0).then(|| Self {
            ssrc,
            ntp_time: ClockTime::from_seconds(seconds.into()) + fraction,
            rtp_timestamp,
        })
    }

    pub fn time_of(&self, packet: Header, clock_rate: u32) -> Option<ClockTime> {
        if packet.ssrc != self.ssrc || clock_rate == 0 {
            return None;
        }
        let ticks = packet.timestamp.wrapping_sub(self.rtp_timestamp);
        let offset = i64::from(ticks.cast_signed()) * 1_000_000_000 / i64::from(clock_rate);
        let time = self.ntp_time.nseconds().checked_add_signed(offset)?;
        Some(ClockTime::from_nseconds(time))
    }
}
