// SPDX-License-Identifier: MPL-2.0

//! The latency that is reported. The adaptive delay is no part of it: that stays inside the engine.

use gst::ClockTime;

/// The time allowed for waking up and making a buffer.
const MARGIN: ClockTime = ClockTime::from_mseconds(5);

/// Late frames are counted in a leaky sum, which keeps this at each frame: about 5 s of memory.
const LEAK: f32 = 0.998;
/// The leaky sum when one frame in a hundred is late.
const FREQUENT: f32 = 5.0;
const STEP_UP: ClockTime = ClockTime::from_mseconds(10);
const MAX_RAISE: ClockTime = ClockTime::from_mseconds(200);
/// Each change makes the pipeline reconfigure its sinks, so the way down is slow.
const STEP_DOWN: ClockTime = ClockTime::from_mseconds(5);
const PUNCTUAL_FRAMES_PER_STEP: u32 = 1000;

/// What the latency is made of.
#[derive(Debug, Clone, Copy, Default)]
pub struct LatencyInputs {
    /// How long after its timestamp a packet may reach us.
    pub upstream: ClockTime,
    /// The time from the start of a buffer's first frame to the start of its last.
    pub buffer_span: ClockTime,
    /// The latency of the host's other streams, which audio must match to be in step with them.
    pub host: ClockTime,
    /// How much longer a frame can wait for its packets, at no cost in latency.
    pub headroom: ClockTime,
    /// What the pipeline has configured on its sinks.
    pub pipeline: ClockTime,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Latency {
    pub inputs: LatencyInputs,
    raise: ClockTime,
    late_level: f32,
    punctual_frames: u32,
}

impl Latency {
    /// How far the engine's time lags the running time, so that upstream's packets are in time.
    pub fn lag(&self) -> ClockTime {
        self.inputs.upstream
    }

    /// How long after its time a frame is made without its packets.
    pub fn time_for_packets(&self) -> ClockTime {
        self.inputs.upstream + self.inputs.headroom
    }

    /// The latency of a frame that has no headroom.
    pub fn needed(&self) -> ClockTime {
        self.inputs.upstream + self.inputs.buffer_span + MARGIN + self.raise
    }

    pub fn reported(&self) -> ClockTime {
        self.needed().max(self.inputs.host)
    }

    /// The longest that a sink which waits for the clock may hold us back.
    pub fn downstream(&self) -> ClockTime {
        self.reported().max(self.inputs.pipeline)
    }

    /// Counts a buffer of so many frames. Returns whether the reported latency has changed.
    pub fn count(&mut self, frames: u32, is_late: bool, adapts: bool) -> bool {
        self.late_level *= LEAK.powi(frames as i32);
        if is_late {
            self.late_level += frames as f32;
            self.punctual_frames = 0;
        } else {
            self.punctual_frames = self.punctual_frames.saturating_add(frames);
        }

        let before = self.raise;
        if !adapts {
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
