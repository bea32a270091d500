// SPDX-License-Identifier: MPL-2.0

//! Decides when to change the delay of music by playing it slightly fast or slow, which needs no
//! splice.

use super::frame_timing::FrameTiming;
use super::stretch_control::{LEAST_SPLICED, StretchRequest};
use crate::FRAME_TIME;
use crate::delay::Adaptation;
use crate::time::Time;

/// A delay error is corrected with this time constant, until it is under `CORRECTED`.
const CORRECTION_SECONDS: f64 = 1.0;
const CORRECTED: Time = Time::ms(1);
/// The greatest change of rate: five cents of pitch, which is under what listeners can tell.
const MAX_CORRECTION: f64 = 2.89e-3;

/// How much faster to read music, if at all. `previous` is the last frame's answer, or zero.
pub fn rate_correction(
    delay: Time,
    request: StretchRequest,
    previous: f64,
    timing: &FrameTiming<'_>,
) -> Option<f64> {
    let error = timing
        .target
        .correctable(delay - timing.delay_for(FRAME_TIME));
    let is_off_target = match request {
        _ if timing.target.adaptation != Adaptation::InSilence => false,
        StretchRequest::Accelerate(stretch) if stretch.by >= LEAST_SPLICED => error > CORRECTED,
        StretchRequest::PreemptiveExpand(_) => true,
        // A correction goes on to its end, but does not turn round for a small error.
        _ => error.abs() > CORRECTED && error.seconds() * previous > 0.0,
    };
    let is_wanted = is_off_target || timing.target.drift != 0.0;
    is_wanted.then(|| {
        let correction = error.seconds() / CORRECTION_SECONDS - timing.target.drift;
        correction.clamp(-MAX_CORRECTION, MAX_CORRECTION)
    })
}
