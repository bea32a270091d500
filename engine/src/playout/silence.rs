// SPDX-License-Identifier: MPL-2.0

//! Finds silence in the audio that is played, by voice activity detection (VAD). It also notices
//! music, which has none.

use crate::dsp::Layout;
use crate::dsp::music::MusicDetector;
use crate::dsp::vad::{FrameClass, Vad};
use crate::time::Time;
use crate::{Content, FRAME_TIME};

/// A shorter silence may be the closure of a consonant. This much of each silence is always kept.
pub const SHORTEST_SILENCE: Time = Time::ms(100);

pub struct SilenceDetector {
    vad: Vad,
    music: MusicDetector,
    duration: Time,
    content: Content,
    has_sounded: bool,
    has_decoded_silence: bool,
}

impl SilenceDetector {
    pub fn new(layout: Layout) -> Self {
        Self {
            vad: Vad::new(layout),
            music: MusicDetector::default(),
            duration: Time::ZERO,
            content: Content::Auto,
            has_sounded: false,
            has_decoded_silence: false,
        }
    }

    pub fn vad(&self) -> &Vad {
        &self.vad
    }

    /// How long the latest frames have been silent.
    pub fn duration(&self) -> Time {
        self.duration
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

    pub fn is_silent(&self) -> bool {
        self.duration > Time::ZERO
    }

    /// Whether enough of the silence has been played for it to be heard as a break in speech.
    pub fn may_shorten(&self) -> bool {
        self.duration >= SHORTEST_SILENCE
    }

    /// Whether the latest decoded audio was silence, whatever has been made up since.
    pub fn has_decoded_silence(&self) -> bool {
        self.has_decoded_silence
    }

    /// Takes each frame, with its power. Only decoded audio sets the levels of speech and noise.
    pub fn observe(&mut self, frame: &[f32], power: f32, is_decoded: bool) {
        let class = if is_decoded {
            self.music.observe(power);
            self.vad.observe(frame, power)
        } else {
            self.vad.classify(frame, power)
        };
        match class {
            FrameClass::Silence => self.duration += FRAME_TIME,
            FrameClass::Doubtful => {}
            FrameClass::Sound => {
                self.duration = Time::ZERO;
                self.has_sounded = true;
            }
        }
        if is_decoded {
            self.has_decoded_silence = self.may_shorten();
        }
    }
}
