// SPDX-License-Identifier: MPL-2.0

//! Holds back input that is not live, which would otherwise come all at once and overflow.

use gst::ClockTime;
use gst::prelude::*;

use crate::util::topology;

/// Timestamps that leap by more than this belong to another recording, which follows at once.
const MAX_LEAP: ClockTime = ClockTime::from_seconds(60);
/// How long a missing frame waits for a source that is busy reading.
const READ_TIME: ClockTime = ClockTime::from_mseconds(200);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InputKind {
    Live,
    /// An `appsrc` that is not marked live. Most of them are fed from a network all the same.
    Application,
    /// Not live. Without timestamps only a file is paced: a pipe or a socket may be real time.
    NonLive {
        is_file: bool,
    },
}

impl InputKind {
    pub fn behind(sinkpad: &gst::Pad, is_live: bool) -> Self {
        if is_live {
            Self::Live
        } else if topology::find(sinkpad, "appsrc").is_some() {
            Self::Application
        } else {
            let length = sinkpad.peer_query_duration::<gst::format::Bytes>();
            Self::NonLive {
                is_file: length.is_some(),
            }
        }
    }
}

/// Gives the packets of a non-live source arrival times as far apart as they were recorded.
#[derive(Debug, Default)]
pub struct Throttle {
    /// The latest recorded time, and the arrival that it was given.
    anchor: Option<(ClockTime, ClockTime)>,
    /// The latest RTP timestamp, and the recorded time that stands in for it.
    rtp_time: Option<(u32, ClockTime)>,
    /// The arrival of the packet that waits at the sink pad.
    held: Option<ClockTime>,
    /// The running time at which upstream was last let go.
    released_at: ClockTime,
}

impl Throttle {
    /// Whether packets are let in at the pace of the output, and so never pile up.
    pub fn paces_input(&self) -> bool {
        self.anchor.is_some()
    }

    /// The next packet arrives in the present.
    pub fn restart(&mut self) {
        self.anchor = None;
        self.released_at = ClockTime::ZERO;
    }

    /// A packet that arrives at `arrival` waits at the sink pad.
    pub fn hold(&mut self, arrival: ClockTime) {
        self.held = Some(arrival);
    }

    pub fn release(&mut self, now: ClockTime) {
        self.held = None;
        self.released_at = now;
    }

    /// The stream has ended, so no frame need wait for another packet.
    pub fn end(&mut self) {
        self.hold(ClockTime::MAX);
    }

    /// A recorded time for a packet that has only its RTP timestamp.
    pub fn time_of(&mut self, timestamp: u32, clock_rate: Option<u32>) -> ClockTime {
        let (latest, time) = *self.rtp_time.get_or_insert((timestamp, ClockTime::ZERO));
        let ticks = timestamp.wrapping_sub(latest).cast_signed();
        let distance = clock_rate.and_then(|rate| {
            ClockTime::SECOND.mul_div_floor(ticks.unsigned_abs().into(), rate.into())
        });
        let time = match distance {
            Some(distance) if ticks > 0 => time + distance,
            // The sender has started afresh.
            Some(distance) if distance > ClockTime::SECOND => time,
            _ => return time,
        };
        self.rtp_time = Some((timestamp, time));
        time
    }

    /// The arrival of a packet recorded at `time`. `present` is where the output has got to, and
    /// `has_started` whether there is any.
    pub fn arrival(&mut self, time: ClockTime, present: ClockTime, has_started: bool) -> ClockTime {
        let arrival = match self.anchor {
            _ if !has_started => present,
            Some((latest, arrival)) if (latest..latest + MAX_LEAP).contains(&time) => {
                arrival + (time - latest)
            }
            Some((latest, arrival)) if (time..time + ClockTime::SECOND).contains(&latest) => {
                return arrival;
            }
            _ => present,
        };
        self.anchor = Some((time, arrival));
        arrival
    }

    /// The frame at `time` waits until then for upstream, which may have another packet for it.
    pub fn packets_expected_until(&self, time: ClockTime, now: ClockTime) -> ClockTime {
        match self.held {
            _ if !self.paces_input() => ClockTime::ZERO,
            Some(arrival) if arrival > time => ClockTime::ZERO,
            Some(_) => now + READ_TIME,
            None => self.released_at + READ_TIME,
        }
    }
}
