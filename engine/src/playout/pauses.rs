// SPDX-License-Identifier: MPL-2.0

//! Finds the pauses in the audio that is played, and notices music, which has none.

use crate::FRAME_TIME;
use crate::dsp::Layout;
use crate::dsp::activity::{Activity, FrameClass};
use crate::dsp::music::MusicDetector;
use crate::time::Time;

/// A shorter quiet may be the closure of a consonant. This much of each pause is always kept.
pub const SHORTEST_PAUSE: Time = Time::ms(100);
/// What a pause has beyond this length counts as spare.
const SPARE_FROM: Time = Time::ms(150);
/// The spare share is a mean over about 10 s, which starts as that of brisk talk.
const SPARE_LEARNING: f32 = 0.001;
const FIRST_SPARE_SHARE: f32 = 0.1;

pub struct PauseDetector {
    activity: Activity,
    music: MusicDetector,
    quiet_for: Time,
    since_pause: Time,
    has_sounded: bool,
    spare_share: f32,
}

impl PauseDetector {
    pub fn new(layout: Layout) -> Self {
        Self {
            activity: Activity::new(layout),
            music: MusicDetector::default(),
            quiet_for: Time::ZERO,
            since_pause: Time::ZERO,
            has_sounded: false,
            spare_share: FIRST_SPARE_SHARE,
        }
    }

    pub fn activity(&self) -> &Activity {
        &self.activity
    }

    /// How long the latest frames have been quiet.
    pub fn quiet_for(&self) -> Time {
        self.quiet_for
    }

    /// The time since the last quiet of at least `SHORTEST_PAUSE`.
    pub fn since_pause(&self) -> Time {
        self.since_pause
    }

    /// The share of the recent audio that could have been cut from pauses.
    pub fn spare_share(&self) -> f32 {
        self.spare_share
    }

    /// Audio that was cut from a pause is never played, but was spare too.
    pub fn note_cut(&mut self, cut: Time) {
        self.spare_share += (1.0 - self.spare_share) * SPARE_LEARNING * (cut / FRAME_TIME) as f32;
    }

    pub fn is_music(&self) -> bool {
        self.music.is_music()
    }

    pub fn is_speech(&self) -> bool {
        self.has_sounded && !self.may_shorten() && !self.is_music()
    }

    pub fn is_quiet(&self) -> bool {
        self.quiet_for > Time::ZERO
    }

    /// Whether enough of the pause has been played for it to be heard as one.
    pub fn may_shorten(&self) -> bool {
        self.quiet_for >= SHORTEST_PAUSE
    }

    /// Takes each frame, with its power. Only decoded audio sets the levels of speech and pauses.
    pub fn observe(&mut self, frame: &[f32], power: f32, is_decoded: bool) {
        let class = if is_decoded {
            self.music.observe(power);
            let is_spare = f32::from(self.quiet_for >= SPARE_FROM);
            // The offset keeps it from becoming denormal, which is slow.
            self.spare_share += (is_spare + 1e-6 - self.spare_share) * SPARE_LEARNING;
            self.activity.observe(frame, power)
        } else {
            self.activity.classify(frame, power)
        };
        match class {
            FrameClass::Pause => self.quiet_for += FRAME_TIME,
            FrameClass::Doubtful => {}
            FrameClass::Sound => (self.quiet_for, self.has_sounded) = (Time::ZERO, true),
        }
        self.since_pause = match self.may_shorten() {
            true => Time::ZERO,
            false => self.since_pause + FRAME_TIME,
        };
    }
}
