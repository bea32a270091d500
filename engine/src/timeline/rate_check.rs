// SPDX-License-Identifier: MPL-2.0

//! Notices a format that names the wrong rate or channel count.
//!
//! Timestamps that disagree with the audio may be wrong themselves. If the arrival times agree with
//! them, it is the audio that is decoded at the wrong speed. So it is if the audio has come far too
//! slowly from the start, whatever the timestamps say: their clock rate is from the same format.

use super::PacketInfo;
use crate::time::Time;

/// 44.1 and 48 kHz are further apart than one part in this many, and clocks are closer.
const PARTS: i64 = 25;
/// 8 and 48 kHz are closer than this factor. A longer step is a pause.
const MOST_FACTOR: i64 = 7;
/// The time to go by, and the error that must have built up in it, so that jitter has no say.
const LEAST_TIME: Time = Time::ms(2000);
const LEAST_ERROR: Time = Time::ms(400);
/// Audio is too short if it lasts less than this share of the time that it has taken to come.
const LEAST_PACE: f64 = 0.75;
/// The time to go by for that. A longer wait for a packet is a pause or a delay spike, and is left out.
const LEAST_PACE_TIME: Time = Time::ms(4000);
const LONGEST_INTERVAL: Time = Time::ms(70);

#[derive(Default)]
pub struct RateCheck {
    previous: Option<PacketInfo>,
    /// The whole stream's audio, and the time that it has taken to come.
    total_decoded: Time,
    total_elapsed: Time,
    run: Run,
}

/// The time of a row of packets that all disagree with their timestamps, by each measure.
#[derive(Default)]
struct Run {
    decoded: Time,
    stamped: Time,
    elapsed: Time,
}

impl RateCheck {
    /// Takes the newest audio, which follows `missing` packets. Returns whether the rate is wrong.
    #[inline]
    pub fn add(&mut self, packet: &PacketInfo, missing: i64) -> bool {
        let previous = self.previous.replace(*packet);
        let Some(previous) = previous.filter(|it| missing == 0 && !it.is_pause) else {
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
        let step = Time::of_ticks(ticks.into(), previous.clock_rate);
        let is_step = step > Time::ZERO && step < previous.duration * MOST_FACTOR;
        if !is_step || (step - previous.duration).abs() * PARTS < step {
            self.run = Run::default();
            return false;
        }
        let run = &mut self.run;
        run.decoded += previous.duration;
        run.stamped += step;
        run.elapsed += interval;
        let error = (run.decoded - run.stamped).abs();
        if run.stamped < LEAST_TIME || error < LEAST_ERROR {
            return false;
        }
        let run = std::mem::take(run);
        error * PARTS > run.stamped && (run.elapsed - run.stamped).abs() * 4 < error
    }
}
