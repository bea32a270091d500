// SPDX-License-Identifier: MPL-2.0

//! Tells a stall of this machine from one of the network.
//!
//! While the process does not run, packets wait in the socket, and then seem to come in a burst.
//! The difference is that the task's own timer is late too.

use gst::ClockTime;
use gst::prelude::*;
use rtp_types::RtpPacket;

/// A timer that is later than this shows that the machine has stalled.
const LATE_TIMER: ClockTime = ClockTime::from_mseconds(4);
/// The socket is taken to be empty once no packet has come for this long.
const DRAIN_TIME: ClockTime = ClockTime::from_mseconds(2);
/// Bounds the wait for that.
const MAX_DRAIN_TIME: ClockTime = ClockTime::from_mseconds(20);

#[derive(Debug, Clone, Copy)]
struct Packet {
    ssrc: u32,
    timestamp: u32,
    arrival: ClockTime,
}

#[derive(Debug, Default)]
pub struct Stalls {
    /// When the latest stall ended.
    ended_at: ClockTime,
    settled_at: ClockTime,
    previous: Option<Packet>,
}

impl Stalls {
    /// Takes the time that the task's timer was set for, while or after it waits.
    pub fn check_timer(&mut self, due: ClockTime, now: ClockTime) {
        // The wait for a stall to settle does not start another, or a full machine would never play.
        if now > due + LATE_TIMER && due > self.settled_at {
            self.ended_at = now;
            self.settled_at = now + DRAIN_TIME;
        }
    }

    /// Until then nothing is concealed: what seems to be missing may be in the socket.
    pub fn settled_at(&self) -> ClockTime {
        self.settled_at
    }

    /// The arrival of a packet, less what it may have waited for the machine: it is taken to have
    /// travelled as fast as the one before.
    pub fn correct(
        &mut self,
        packet: &RtpPacket,
        clock_rate: u32,
        arrival: ClockTime,
        now: ClockTime,
    ) -> ClockTime {
        let mut latest = Packet {
            ssrc: packet.ssrc(),
            timestamp: packet.timestamp(),
            arrival,
        };
        if now <= self.settled_at {
            self.settled_at = (now + DRAIN_TIME).min(self.ended_at + MAX_DRAIN_TIME);
            if let Some(previous) = self.previous.filter(|it| it.ssrc == latest.ssrc) {
                let ticks = latest.timestamp.wrapping_sub(previous.timestamp);
                let ticks = ticks.cast_signed().max(0).cast_unsigned();
                let spacing = ClockTime::SECOND.mul_div_floor(ticks.into(), clock_rate.into());
                let expected = spacing.map(|spacing| previous.arrival + spacing);
                latest.arrival = expected.map_or(arrival, |expected| expected.min(arrival));
            }
        }
        self.previous = Some(latest);
        latest.arrival
    }
}
