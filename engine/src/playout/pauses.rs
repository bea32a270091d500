// SPDX-License-Identifier: MPL-2.0

//! Finds the pauses in the audio that is played, and notices music, which has none.

use crate::dsp::Layout;
use crate::dsp::activity::{Activity, FrameClass};
use crate::dsp::music::MusicDetector;
use crate::time::Time;
use crate::{Content, FRAME_TIME};

/// A shorter quiet may be the closure of a consonant. This much of each pause is always kept.
pub const SHORTEST_PAUSE: Time = Time::ms(100);

pub struct PauseDetector {
    activity: Activity,
    music: MusicDetector,
    quiet_for: Time,
    content: Content,
    has_sounded: bool,
    has_decoded_pause: bool,
}

impl PauseDetector {
    pub fn new(layout: Layout) -> Self {
        Self {
            activity: Activity::new(layout),
            music: MusicDetector::default(),
            quiet_for: Time::ZERO,
            content: Content::Auto,
            has_sounded: false,
            has_decoded_pause: false,
        }
    }

    pub fn activity(&self) -> &Activity {
        &self.activity
    }

    /// How long the latest frames have been quiet.
    pub fn quiet_for(&self) -> Time {
        self.quiet_for
    }

    pub fn set_content(&mut self, content: Content) {
        self.content = content;
    }

    pub fn is_music(&self) -> bool {
        match self.content {
            Content::Auto => self.music.is_music(),
            told => told == Content::Music,
        }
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

    /// Whether the latest decoded audio was a pause, whatever has been made up since.
    pub fn has_decoded_pause(&self) -> bool {
        self.has_decoded_pause
    }

    /// Takes each frame, with its power. Only decoded audio sets the levels of speech and pauses.
    pub fn observe(&mut self, frame: &[f32], power: f32, is_decoded: bool) {
        let class = if is_decoded {
            self.music.observe(power);
            self.activity.observe(frame, power)
        } else {
            self.activity.classify(frame, power)
        };
        match class {
            FrameClass::Pause => self.quiet_for += FRAME_TIME,
            FrameClass::Doubtful => {}
            FrameClass::Sound => (self.quiet_for, self.has_sounded) = (Time::ZERO, true),
        }
        if is_decoded {
            self.has_decoded_pause = self.may_shorten();
        }
    }
}
