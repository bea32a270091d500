// SPDX-License-Identifier: MPL-2.0

//! The audio that is about to be played, with a little of what has been.

use crate::dsp::Layout;
use crate::engine::decoders::USUAL_MAX_PACKET_MS;
use crate::engine::time::Time;

/// The past that is kept, for repeating and for interpolating.
pub const HISTORY_MS: usize = 30;
/// The most that is decoded ahead of the longest packet, for splicing and merging.
const LOOKAHEAD_MS: usize = 100;

pub struct Queue {
    pub layout: Layout,
    /// Interleaved: the past, then what is pending.
    pub audio: Vec<f32>,
    /// The length of the past.
    pub played: usize,
    /// The media time at the end of the audio.
    pub end: Time,
}

impl Queue {
    pub fn new(layout: Layout) -> Self {
        let played = layout.ms(HISTORY_MS);
        let mut audio = layout.buffer(3 * HISTORY_MS + LOOKAHEAD_MS + USUAL_MAX_PACKET_MS);
        audio.resize(played * layout.channels, 0.0);
        Self {
            layout,
            audio,
            played,
            end: Time::ZERO,
        }
    }

    pub fn pending(&self) -> &[f32] {
        &self.audio[self.played * self.layout.channels..]
    }

    /// The length pending.
    pub fn len(&self) -> usize {
        self.pending().len() / self.layout.channels
    }

    pub fn time(&self, length: usize) -> Time {
        Time::of_length(length, self.layout.rate)
    }

    pub fn length(&self, time: Time) -> usize {
        time.length(self.layout.rate)
    }

    /// The media time of the next sample.
    pub fn start(&self) -> Time {
        self.end - self.time(self.len())
    }

    /// Moves `length` into the past.
    pub fn advance(&mut self, length: usize) {
        self.played += length;
        let kept = self.layout.ms(HISTORY_MS);
        if self.played > 3 * kept {
            self.audio
                .drain(..(self.played - kept) * self.layout.channels);
            self.played = kept;
        }
    }
}
