// SPDX-License-Identifier: MPL-2.0

//! Tells pauses from speech and music by their power.

/// Sound is taken to be at least this loud, so that a quiet room alone is a pause: −38 dBFS.
const QUIETEST_SOUND: f32 = 1.6e-4;
/// The loud level's fall for each frame: 1 dB a second.
const LOUD_FALL: f32 = 0.9977;
/// The floor's rise for each frame: 3 dB a second.
const FLOOR_RISE: f32 = 1.007;
/// 12 dB: a pause is within this of the floor, and at least this far under the loud level.
const MARGIN: f32 = 16.0;
/// Anything 33 dB under the loud level is a pause, however low the floor.
const MASKED: f32 = 5e-4;

/// Follows the levels of a signal, given one 10 ms frame at a time.
pub struct Activity {
    loud: f32,
    floor: f32,
    smoothed: f32,
}

impl Activity {
    pub fn new() -> Self {
        Self {
            loud: QUIETEST_SOUND,
            floor: QUIETEST_SOUND,
            smoothed: QUIETEST_SOUND,
        }
    }

    pub fn observe(&mut self, power: f32) {
        self.smoothed += (power - self.smoothed) * 0.5;
        self.loud = (self.loud * LOUD_FALL)
            .max(self.smoothed)
            .max(QUIETEST_SOUND);
        self.floor = (self.floor * FLOOR_RISE).min(self.smoothed).max(1e-8);
    }

    pub fn is_pause(&self, power: f32) -> bool {
        let masked = self.loud * MASKED;
        power < (self.floor * MARGIN).min(self.loud / MARGIN).max(masked)
    }

    pub fn has_heard_sound(&self) -> bool {
        self.loud > QUIETEST_SOUND
    }

    /// `power` as a share of the loud level.
    pub fn prominence(&self, power: f32) -> f32 {
        (power / self.loud).min(1.0)
    }
}
