// SPDX-License-Identifier: MPL-2.0

//! Corrects the arrival times of packets that waited in the socket through a scheduling delay of
//! this machine, so that they do not count as jitter.

use gst::ClockTime;
use gst::prelude::*;
use rtp_types::RtpPacket;

#[derive(Debug, Clone, Copy)]
struct PreviousPacket {
    ssrc: u32,
    timestamp: u32,
    arrival: ClockTime,
}

#[derive(Debug, Default)]
pub struct Backdating {
    previous: Option<PreviousPacket>,
}

impl Backdating {
    /// The arrival time of a packet. If it was due before a scheduling delay that ended at
    /// `scheduling_delay_end`, it is taken to have travelled as fast as the one before.
    pub fn arrival_time(
        &mut self,
        packet: &RtpPacket,
        clock_rate: u32,
        arrival: ClockTime,
        scheduling_delay_end: Option<ClockTime>,
    ) -> ClockTime {
        let ssrc = packet.ssrc();
        let timestamp = packet.timestamp();
        let due = || {
            let (end, previous) =
                scheduling_delay_end.zip(self.previous.filter(|previous| previous.ssrc == ssrc))?;
            let ticks = timestamp
                .wrapping_sub(previous.timestamp)
                .cast_signed()
                .max(0);
            let interval =
                ClockTime::SECOND.mul_div_floor(ticks.cast_unsigned().into(), clock_rate.into())?;
            Some(previous.arrival + interval).filter(|&due| due <= end)
        };
        let arrival = due().map_or(arrival, |due| due.min(arrival));
        self.previous = Some(PreviousPacket {
            ssrc,
            timestamp,
            arrival,
        });
        arrival
    }
}
