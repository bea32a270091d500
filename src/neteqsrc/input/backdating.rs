// SPDX-License-Identifier: MPL-2.0

//! Dates back the packets that waited in the socket while this machine stalled, so that they do
//! not count as jitter.

use gst::ClockTime;
use gst::prelude::*;
use rtp_types::RtpPacket;

#[derive(Debug, Clone, Copy)]
struct Packet {
    ssrc: u32,
    timestamp: u32,
    arrival: ClockTime,
}

#[derive(Debug, Default)]
pub struct Backdating {
    previous: Option<Packet>,
}

impl Backdating {
    /// The arrival of a packet. If it was due before a stall that ended at `stall_end`, it is taken
    /// to have travelled as fast as the one before.
    pub fn date(
        &mut self,
        packet: &RtpPacket,
        clock_rate: u32,
        arrival: ClockTime,
        stall_end: Option<ClockTime>,
    ) -> ClockTime {
        let (ssrc, timestamp) = (packet.ssrc(), packet.timestamp());
        let due = || {
            let (end, previous) = stall_end.zip(self.previous.filter(|it| it.ssrc == ssrc))?;
            let ticks = timestamp
                .wrapping_sub(previous.timestamp)
                .cast_signed()
                .max(0);
            let spacing =
                ClockTime::SECOND.mul_div_floor(ticks.cast_unsigned().into(), clock_rate.into())?;
            Some(previous.arrival + spacing).filter(|&due| due <= end)
        };
        let arrival = due().map_or(arrival, |due| due.min(arrival));
        self.previous = Some(Packet {
            ssrc,
            timestamp,
            arrival,
        });
        arrival
    }
}
