// SPDX-License-Identifier: MPL-2.0

//! Tells music from speech, by how often the level dips.
//!
//! Speech dips between syllables, several times a second, even in noise. Music seldom does.
//! Under loud noise the dips are shallow, but they all end on the same floor.

/// A dip is this far under the mean of the last half second: 7 dB.
const DIP: f32 = 0.2;
const MEAN_LEARNING: f32 = 0.02;
/// Anything under −45 dBFS counts as a dip, so that a room's noise alone is not music.
const QUIETEST_MUSIC: f32 = 3e-5;
/// The noise floor is the least of a level smoothed over 50 ms, and rises by 8 dB a minute. The
/// VAD's floor rises far faster, and would climb into sustained music.
const LEVEL_LEARNING: f32 = 0.2;
const FLOOR_RISE: f32 = 1.0003;
/// A level within this factor of the floor is a dip, if the mean is this far above the floor.
const ON_FLOOR: f32 = 1.5;
const OVER_FLOOR: f32 = 2.8;
/// The frames that are needed for a first answer, and those that are remembered.
const LEAST_FRAMES: f32 = 150.0;
const MOST_FRAMES: f32 = 400.0;
/// The audio is music under the first share of dips, and speech over the second.
const MUSIC_SHARE: f32 = 0.05;
const SPEECH_SHARE: f32 = 0.18;

#[derive(Default)]
pub struct MusicDetector {
    smoothed: f32,
    mean: f32,
    level: f32,
    floor: f32,
    frames: f32,
    dip_share: f32,
    is_music: bool,
}

impl MusicDetector {
    pub fn is_music(&self) -> bool {
        self.is_music
    }

    /// Takes the power of each 10 ms.
    pub fn observe(&mut self, power: f32) {
        // The offsets keep the numbers from becoming denormal, which is slow.
        self.smoothed += (power + 1e-12 - self.smoothed) * 0.5;
        self.mean += (self.smoothed - self.mean) * MEAN_LEARNING;
        let is_speech = !self.is_music && self.frames >= LEAST_FRAMES;
        self.frames = (self.frames + 1.0).min(MOST_FRAMES);
        self.level += (power + 1e-12 - self.level) * LEVEL_LEARNING.max(1.0 / self.frames);
        self.floor = if self.frames > 1.0 {
            self.level.min(self.floor * FLOOR_RISE)
        } else {
            self.level
        };
        // The noise that is left when a talker stops is one long dip.
        let is_on_floor = self.level < self.floor * ON_FLOOR
            && (is_speech || self.mean > self.floor * OVER_FLOOR);
        let is_dip = is_on_floor || self.smoothed < (self.mean * DIP).max(QUIETEST_MUSIC);
        self.dip_share += (f32::from(is_dip) + 1e-12 - self.dip_share) / self.frames;
        let most = if self.is_music {
            SPEECH_SHARE
        } else {
            MUSIC_SHARE
        };
        self.is_music = self.dip_share < most && self.frames >= LEAST_FRAMES;
    }
}
