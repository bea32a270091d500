// SPDX-License-Identifier: MPL-2.0

//! The latency that is reported, and the frames that miss it. The adaptive delay is no part of it:
//! that stays inside the engine.

use std::ops::Range;

use gst::ClockTime;

use super::properties::OutputSettings;

/// The time allowed for waking up and making a buffer.
const MARGIN: ClockTime = ClockTime::from_mseconds(5);
/// A push that takes longer than this was made to wait downstream.
const BLOCKING_PUSH: ClockTime = ClockTime::from_mseconds(1);

/// Late frames are counted in a leaky sum, which keeps this at each frame: about 5 s of memory.
const LEAK: f32 = 0.998;
/// The sum when one frame in a hundred is late.
const FREQUENT: f32 = 5.0;
const STEP_UP: ClockTime = ClockTime::from_mseconds(10);
const MAX_RAISE: ClockTime = ClockTime::from_mseconds(200);
/// Each change makes the pipeline reconfigure its sinks, so the way down is slow.
const STEP_DOWN: ClockTime = ClockTime::from_mseconds(5);
const PUNCTUAL_FRAMES_PER_STEP: u32 = 1000;

#[derive(Debug, Default)]
pub struct Latency {
    /// How long after its timestamp a packet may reach us.
    pub upstream: ClockTime,
    /// The latency of the host's other streams, which audio must match to be in step with them.
    pub least: ClockTime,
    /// How much longer than it must a frame can wait for packets, at no cost in latency.
    pub headroom: ClockTime,
    /// What the pipeline has configured on its sinks.
    pub pipeline: ClockTime,
    pub late_frames: u64,
    raise: ClockTime,
    late_level: f32,
    punctual_frames: u32,
    /// When downstream last let a blocked push return.
    released: Option<ClockTime>,
}

impl Latency {
    /// How far the engine's time lags the running time, so that upstream's packets are in time.
    pub fn lag(&self) -> ClockTime {
        self.upstream
    }

    /// How long after its time a frame is made without its packets.
    pub fn time_for_packets(&self) -> ClockTime {
        self.lag() + self.headroom
    }

    /// The latency of a frame that has no headroom.
    pub fn needed(&self, settings: &OutputSettings) -> ClockTime {
        self.lag() + settings.gathering_time() + MARGIN + self.raise
    }

    pub fn reported(&self, settings: &OutputSettings) -> ClockTime {
        self.needed(settings).max(self.least)
    }

    /// The longest that a sink which waits for the clock may hold us back.
    pub fn downstream(&self, settings: &OutputSettings) -> ClockTime {
        self.reported(settings).max(self.pipeline)
    }

    /// More latency would not help a buffer that downstream itself has kept waiting.
    pub fn is_late(&self, pts: ClockTime, left: ClockTime, settings: &OutputSettings) -> bool {
        let tick = pts + self.time_for_packets() + settings.gathering_time();
        match self.released {
            Some(released) if released > tick => {
                (released..left).contains(&(pts + self.downstream(settings)))
            }
            _ => left > pts + self.needed(settings) + self.headroom,
        }
    }

    /// Counts a buffer and the running times of its push. Returns whether the reported latency has
    /// changed.
    pub fn count_push(
        &mut self,
        is_late: bool,
        push: Range<ClockTime>,
        settings: &OutputSettings,
    ) -> bool {
        if push.end > push.start + BLOCKING_PUSH {
            self.released = Some(push.end);
        }
        // It lies in the future only after the running time went back.
        self.released.take_if(|released| *released > push.end);

        let frames = settings.frames_per_buffer;
        self.late_level *= LEAK.powi(frames as i32);
        if is_late {
            self.late_frames += u64::from(frames);
            self.late_level += frames as f32;
            self.punctual_frames = 0;
        } else {
            self.punctual_frames = self.punctual_frames.saturating_add(frames);
        }

        let before = self.raise;
        if !settings.adaptive_latency {
            self.raise = ClockTime::ZERO;
        } else if self.late_level >= FREQUENT {
            self.raise = MAX_RAISE.min(self.raise + STEP_UP);
            self.late_level = 0.0;
        } else if self.punctual_frames >= PUNCTUAL_FRAMES_PER_STEP {
            self.raise = self.raise.saturating_sub(STEP_DOWN);
            self.punctual_frames = 0;
        }
        self.raise != before
    }
}
