// SPDX-License-Identifier: MPL-2.0

//! Notices a machine that cannot keep up. Packets then wait in their sockets. Neural PLC for them
//! costs several times what decoding does, so ever more packets wait.

/// What the share of late frames keeps at each frame: it forgets in about a second.
const LEAK: f32 = 0.99;
/// The share of late frames at which overload begins. A scheduling delay of under 100 ms stays
/// below it.
const BEGINS: f32 = 0.1;
/// Overload ends once the share has stayed below this for `HOLD_FRAMES`. Sooner, it would recur.
const ENDS: f32 = 0.03;
const HOLD_FRAMES: u32 = 1000;

#[derive(Debug, Default)]
pub struct Overload {
    late_share: f32,
    frames_left: u32,
}

impl Overload {
    pub fn is_on(&self) -> bool {
        self.frames_left > 0
    }

    /// Counts a buffer of so many frames. Returns whether overload has begun or ended.
    pub fn count(&mut self, frames: u32, is_late: bool) -> bool {
        let kept = LEAK.powi(frames as i32);
        self.late_share = kept * self.late_share + (1.0 - kept) * f32::from(is_late);
        let was_on = self.is_on();
        self.frames_left = if self.late_share > if was_on { ENDS } else { BEGINS } {
            HOLD_FRAMES
        } else {
            self.frames_left.saturating_sub(frames)
        };
        self.is_on() != was_on
    }
}
