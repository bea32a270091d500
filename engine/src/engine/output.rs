// SPDX-License-Identifier: MPL-2.0

//! The calls that take audio out of the engine.

use std::time::Duration;

use super::Engine;
use super::discard::DiscardCause;
use super::pull_clock::PullClock;
use crate::dsp::to_s16;
use crate::playout::PacketReader;
use crate::time::Time;
use crate::{FRAME_TIME, Frame, FrameInfo};

impl Engine {
    /// The next 10 ms, or `None` while there is no output format. `now` is the time of the call.
    ///
    /// Pull a frame for each [`FRAME`](crate::FRAME) that passes. The calls may be uneven, and
    /// several may have the same time. Only after a stall of over 250 ms is the audio whose time
    /// has passed skipped, unless `catch_up` is off. For a sound card, use [`Engine::fill`].
    #[inline]
    pub fn pull(&mut self, now: Duration) -> Option<Frame<'_>> {
        self.device.drop_leftover();
        let now = self.epoch.time_of(now);
        let time = self.pull_clock.advance(now);
        self.make_frame(time, now)
    }

    /// Says that frames have been left out on purpose. The next [`Engine::pull`] then skips the
    /// audio whose time has passed, however little that is.
    pub fn skip_frames(&mut self) {
        self.pull_clock = PullClock::default();
    }

    /// Whether the frame for `now` may be pulled before its time: all the audio that it needs is
    /// here, so it would sound the same later. Working ahead protects the caller against its own
    /// scheduling delays. Ask before each such pull, or the packets that follow count as late.
    pub fn is_ready(&self, now: Duration) -> bool {
        let time = self.pull_clock.peek(self.epoch.peek(now));
        let is_ready = self
            .playout
            .is_ready(time, &self.timeline, &self.delay, &self.buffer);
        if is_ready {
            self.arrivals.note_ready(time);
        }
        is_ready
    }

    /// Fills a device's buffer of any length with interleaved samples, or with silence until there
    /// is audio. Call [`Engine::set_output_format`] first, with the device's format.
    ///
    /// `now` is the time of the call. Calls may be uneven, and the device's clock may differ from
    /// the caller's. The buffer's own length is delay beyond [`Engine::current_delay`]. Use either
    /// this or [`Engine::pull`]. For a real-time callback, see [`Engine::split`].
    pub fn fill(&mut self, buffer: &mut [f32], now: Duration) {
        self.fill_with(buffer, now, |sample| sample);
    }

    /// As [`Engine::fill`], with 16-bit samples.
    pub fn fill_s16(&mut self, buffer: &mut [i16], now: Duration) {
        self.fill_with(buffer, now, to_s16);
    }

    /// The level, the voice flag and the position of the latest frame that [`Engine::fill`] has
    /// begun to play.
    pub fn last_filled(&self) -> Option<FrameInfo> {
        self.device.latest_frame()
    }

    fn fill_with<T: Copy>(&mut self, buffer: &mut [T], now: Duration, convert: impl Fn(f32) -> T) {
        let Some(format) = self.output_format() else {
            return buffer.fill(convert(0.0));
        };
        let now = self.epoch.time_of(now);
        let mut device = std::mem::take(&mut self.device);
        device.fill(buffer, now, format, convert, |time, samples| {
            let is_filler = self.is_drained();
            let frame = self.make_frame(time, now)?;
            samples.extend_from_slice(frame.samples);
            Some((frame.info(), is_filler))
        });
        self.device = device;
    }

    /// The frame that starts to play at `time`, for a call at `now`.
    fn make_frame(&mut self, time: Time, now: Time) -> Option<Frame<'_>> {
        self.arrivals.note_frame(time, now);
        if self.timeline.has_stale() || !self.probation.is_empty() {
            let is_drained = self.buffer.front().is_none() && self.playout.pending() < FRAME_TIME;
            self.end_probation(time + self.delay.headroom(), is_drained);
        }
        let format = self.output_format()?;
        if self.playout.has_missed_frames(time) {
            self.resumed = Some(time);
            self.discard(DiscardCause::NotPulled { now: time });
        }
        let reader = PacketReader {
            now: time + self.delay.headroom(),
            resumed: self.resumed,
            buffer: &mut self.buffer,
            decoders: &mut self.decoders,
            reporter: &mut self.reporter,
            recovery: None,
        };
        Some(self.playout.pull(
            time,
            format,
            reader,
            &self.timeline,
            &mut self.delay,
            &self.settings,
        ))
    }
}
