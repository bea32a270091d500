// SPDX-License-Identifier: MPL-2.0

//! Estimates listening quality, as a mean opinion score (MOS), from what playout did to the audio.
//!
//! Each half second gets a score, and the estimate is their mean. `tools/quality/mos.py` holds it
//! against PESQ.

use crate::FRAME_TIME;
use crate::time::Time;

const WORST: f64 = 1.0;
const BEST: f64 = 4.5;
const WINDOW: Time = Time::ms(500);
/// A window with this much concealed audio scores midway between the worst and the best. So does
/// one with this much audio left out or repeated. These and the steepness are fitted to PESQ.
const HALVING_CONCEALMENT: Time = Time::ms(38);
const HALVING_SPLICE: Time = Time::ms(8);
const STEEPNESS: f64 = 1.7;
/// A smaller step in media time comes from resampling or rounding.
const LEAST_SPLICE: Time = Time::ms(2);

/// What one frame adds to the estimate.
pub struct FrameDamage {
    /// The media time of the first sample. `None` for silence and comfort noise.
    pub start: Option<Time>,
    /// The concealment that was counted with this frame. A long gap is counted when it ends.
    pub concealed: Time,
    pub is_decoded: bool,
}

#[derive(Default, Clone, Copy)]
pub struct MosEstimator {
    /// The media time at which the next frame would start with no splice.
    expected: Option<Time>,
    /// The audio of the current window, and its damage.
    duration: Time,
    concealed: Time,
    spliced: Time,
    /// The windows that have ended: their seconds, and their seconds weighted by the score lost.
    seconds: f64,
    lost: f64,
}

impl MosEstimator {
    #[inline]
    pub fn observe(&mut self, frame: FrameDamage) {
        if let (Some(start), Some(expected)) = (frame.start, self.expected)
            && (start - expected).abs() > LEAST_SPLICE
        {
            self.spliced += (start - expected).abs();
        }
        self.expected = frame.start.map(|start| start + FRAME_TIME);
        // The sender's pauses are left out, so that a call on hold does not improve.
        if frame.is_decoded {
            self.duration += FRAME_TIME;
        }
        self.duration += frame.concealed;
        self.concealed += frame.concealed;
        if self.duration >= WINDOW {
            self.end_window();
        }
    }

    /// The stream begins anew, which is no splice.
    pub fn restart(&mut self) {
        self.expected = None;
    }

    /// From 1 to 4.5. It is 4.5 until something has been played.
    pub fn estimate(mut self) -> f64 {
        self.end_window();
        if self.seconds == 0.0 {
            return BEST;
        }
        BEST - (BEST - WORST) * self.lost / self.seconds
    }

    fn end_window(&mut self) {
        let concealed = std::mem::take(&mut self.concealed).seconds();
        let spliced = std::mem::take(&mut self.spliced).seconds();
        let seconds = std::mem::take(&mut self.duration).seconds();
        self.seconds += seconds;
        let damage = concealed / HALVING_CONCEALMENT.seconds() + spliced / HALVING_SPLICE.seconds();
        if damage > 0.0 {
            self.lost += seconds * (1.0 - 1.0 / (1.0 + damage.powf(STEEPNESS)));
        }
    }
}
