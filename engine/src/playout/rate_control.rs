// SPDX-License-Identifier: MPL-2.0

//! Decides when to change the delay of music by playing it slightly fast or slow, which needs no
//! splice.

use super::goal::Goal;
use super::stretch_control::{LEAST_SPLICED, StretchRequest};
use crate::FRAME_TIME;
use crate::delay::Adaptation;
use crate::time::Time;

/// A delay error is corrected with this time constant, until it is this small.
const CORRECTION_SECONDS: f64 = 1.0;
const CORRECTED: Time = Time::ms(1);
/// Five cents, under what listeners can tell.
const MAX_CORRECTION: f64 = 2.89e-3;

/// How much faster to read music, if at all. `previous` is the last frame's answer, or zero.
pub fn rate_correction(
    delay: Time,
    request: StretchRequest,
    previous: f64,
    goal: &Goal<'_>,
) -> Option<f64> {
    let error = delay - goal.delay_for(FRAME_TIME);
    let error = error - error.clamp(Time::ZERO, goal.target.tolerance);
    let is_off_target = match request {
        _ if goal.target.adaptation != Adaptation::InPauses => false,
        StretchRequest::Shorten(stretch) if stretch.by >= LEAST_SPLICED => error > CORRECTED,
        StretchRequest::Lengthen(_) => true,
        // A correction goes on to its end, but does not turn round for a small error.
        _ => error.abs() > CORRECTED && error.seconds() * previous > 0.0,
    };
    let is_wanted = is_off_target || goal.target.drift != 0.0;
    is_wanted.then(|| {
        let correction = error.seconds() / CORRECTION_SECONDS - goal.target.drift;
        correction.clamp(-MAX_CORRECTION, MAX_CORRECTION)
    })
}
