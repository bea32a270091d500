// SPDX-License-Identifier: MPL-2.0

//! The sender's wall-clock time, from RTCP sender reports (RFC 3550, 6.4.1).

use gst::ClockTime;
use gst::prelude::*;

use super::extrapolate;
use crate::util::rtp_header::{Header, first_words};

const SENDER_REPORT: u8 = 200;

#[derive(Debug, Clone, Copy)]
pub struct SenderReport {
    pub ssrc: u32,
    /// The sender's wall-clock time, since 1900.
    ntp_time: ClockTime,
    pub rtp_timestamp: u32,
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
        if packet.ssrc != self.ssrc {
            return None;
        }
        let known = (self.rtp_timestamp, self.ntp_time);
        extrapolate(known, packet.timestamp, clock_rate)
    }
}
