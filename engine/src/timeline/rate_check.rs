// SPDX-License-Identifier: MPL-2.0

//! Notices a format that names the wrong rate or channel count.
//!
//! Timestamps that disagree with the audio may be wrong themselves. If the arrival times agree with
//! them, the audio is decoded at the wrong speed. Audio that has come far too slowly from the start
//! shows a wrong format too, whatever the timestamps say, since their clock rate is from that
//! format.

use super::PacketInfo;
use crate::time::Time;

/// An error over 1/25 is a wrong sample rate, not clock drift.
const PARTS: i64 = 25;
/// A timestamp step over 7 times the packet's duration is DTX, not a wrong sample rate.
const MOST_FACTOR: i64 = 7;
/// The least time to measure over, and the error that must have built up in it, so that jitter has
/// no say.
const LEAST_TIME: Time = Time::ms(2000);
const LEAST_ERROR: Time = Time::ms(400);
/// Audio is too short if it lasts less than this share of the time that it has taken to come.
const LEAST_PACE: f64 = 0.75;
/// The least time to measure the pace over. A wait over `LONGEST_INTERVAL` is DTX or a delay spike,
/// and is left out.
const LEAST_PACE_TIME: Time = Time::ms(4000);
const LONGEST_INTERVAL: Time = Time::ms(70);

#[derive(Default)]
pub struct RateCheck {
    previous: Option<PacketInfo>,
    /// The whole stream's audio, and the time that it has taken to come.
    total_decoded: Time,
    total_elapsed: Time,
    run: Mismatch,
}

/// The time of a row of packets that all disagree with their timestamps, by each measure.
#[derive(Default)]
struct Mismatch {
    decoded: Time,
    stamped: Time,
    elapsed: Time,
}

impl RateCheck {
    /// Takes audio that fills a hole. Behind a relay, no sequence number has shown that hole.
    pub fn add_reordered(&mut self, packet: &PacketInfo) {
        self.total_decoded += packet.duration;
        self.run = Mismatch::default();
    }

    /// Takes the newest audio, which follows `missing` packets. Returns whether the rate is wrong.
    #[inline]
    pub fn add(&mut self, packet: &PacketInfo, missing: i64) -> bool {
        let previous = self.previous.replace(*packet);
        let Some(previous) = previous.filter(|previous| missing == 0 && !previous.is_dtx) else {
            return false;
        };
        let interval = packet.arrival - previous.arrival;
        if interval <= LONGEST_INTERVAL {
            self.total_decoded += previous.duration;
            self.total_elapsed += interval;
        }
        if self.total_elapsed >= LEAST_PACE_TIME
            && self.total_decoded < self.total_elapsed.scaled(LEAST_PACE)
        {
            return true;
        }
        let ticks = packet.timestamp.wrapping_sub(previous.timestamp) as i32;
        let advance = Time::of_ticks(ticks.into(), previous.clock_rate);
        let is_step = advance > Time::ZERO && advance < previous.duration * MOST_FACTOR;
        if !is_step || (advance - previous.duration).abs() * PARTS < advance {
            self.run = Mismatch::default();
            return false;
        }
        let run = &mut self.run;
        run.decoded += previous.duration;
        run.stamped += advance;
        run.elapsed += interval;
        let error = (run.decoded - run.stamped).abs();
        if run.stamped < LEAST_TIME || error < LEAST_ERROR {
            return false;
        }
        let run = std::mem::take(run);
        error * PARTS > run.stamped && (run.elapsed - run.stamped).abs() * 4 < error
    }
}
