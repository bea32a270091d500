// SPDX-License-Identifier: MPL-2.0

//! Makes one frame: time-stretches, decodes, plays through any gap, and reads the sync buffer.

use super::decision::PlayoutDelay;
use super::drift_resampler::{self, DriftResampler};
use super::frame_timing::FrameTiming;
use super::gap::{FADED, GapContext, GapPlayer, GapStep};
use super::packet_reader::PacketReader;
use super::rate_control::rate_correction;
use super::silence::SilenceDetector;
use super::splice::{self, apply_stretch};
use super::stretch_control::{StretchControl, StretchRequest};
use super::sync_buffer::{HISTORY_MS, LastPacket, MUSIC_HISTORY_MS, SyncBuffer};
use crate::buffer::PacketBuffer;
use crate::dsp::{self, Layout};
use crate::time::Time;
use crate::{Content, FRAME_TIME, Operation, RtpPosition};

/// How a frame came about.
pub struct Rendered {
    pub operation: Operation,
    /// The media time of the first sample, once a packet has been played.
    pub start: Option<Time>,
    pub position: Option<RtpPosition>,
    pub power: f32,
}

pub struct Renderer {
    sync: SyncBuffer,
    gaps: GapPlayer,
    silence: SilenceDetector,
    control: StretchControl,
    resampler: DriftResampler,
    was_concealing: bool,
    /// By how much the latest frame was lengthened.
    stretched: Time,
    /// The hundredths of a sample that frames have left over, at rates such as 11025 Hz.
    leftover: usize,
    frame: Vec<f32>,
}

impl Renderer {
    pub fn new(layout: Layout) -> Self {
        Self {
            sync: SyncBuffer::new(layout),
            gaps: GapPlayer::new(layout),
            silence: SilenceDetector::new(layout),
            control: StretchControl::default(),
            resampler: DriftResampler::new(layout),
            was_concealing: false,
            stretched: Time::ZERO,
            leftover: 0,
            frame: layout.buffer(10),
        }
    }

    /// The audio decoded and not yet played.
    pub fn pending(&self) -> Time {
        self.sync.duration()
    }

    /// Whether any packet has been played.
    pub fn has_started(&self) -> bool {
        self.sync.last().is_some()
    }

    pub fn is_drained(&self) -> bool {
        !self.sync.is_continuous() || self.sync.len() == 0
    }

    pub fn set_content(&mut self, content: Content) {
        self.silence.set_content(content);
    }

    pub fn is_music(&self) -> bool {
        self.silence.is_music()
    }

    pub fn stretched(&self) -> Time {
        self.stretched
    }

    pub fn stalled(&self) -> u64 {
        self.gaps.stalled()
    }

    pub fn frame_mut(&mut self) -> &mut [f32] {
        &mut self.frame
    }

    pub fn is_speech(&self) -> bool {
        self.silence.is_speech()
    }

    /// See [`super::Playout::skip`].
    pub fn skip(&mut self, has_discarded: bool, resume: Option<Time>) {
        if let Some(resume) = resume
            && self.has_started()
            && self.sync.end() < resume
        {
            self.jump_to(resume);
        } else if has_discarded {
            self.gaps.skip(&[]);
        }
    }

    pub fn drop_pending(&mut self) {
        if self.has_started() {
            self.jump_to(self.sync.end());
            self.gaps.fade_out();
        }
    }

    /// Fades from the pending audio into a gap at the media time `start`.
    fn jump_to(&mut self, start: Time) {
        let layout = self.sync.layout();
        let mut kept = 0;
        if self.sync.is_continuous() {
            kept = self.sync.len().min(layout.ms(10));
        }
        self.gaps
            .skip(&self.sync.pending()[..kept * layout.channels]);
        self.sync.jump_to(start);
    }

    pub fn has_run_dry(&self, start: Time) -> bool {
        let end = self.sync.end();
        let is_long = |last: LastPacket| (end - last.end).max((start - end).abs()) >= FADED;
        !self.sync.is_continuous() && self.sync.last().is_none_or(is_long)
    }

    /// Whether all the audio that the frame may read or splice is here, in original packets.
    pub fn is_ready(&self, timing: &FrameTiming<'_>, buffer: &PacketBuffer) -> bool {
        // A policy that goes by the buffer's level would take working ahead for an underrun.
        if !self.sync.is_continuous() || timing.target.buffer_level.is_some() {
            return false;
        }
        let delay = timing.due - self.sync.start();
        let playout_delay = PlayoutDelay::new(delay, self.phase(timing), &timing.target);
        let request = self
            .control
            .clone()
            .request(playout_delay, &timing.target, &self.silence);
        let mut needed = FRAME_TIME + splice::lookahead(request);
        if self.resampler.is_active() || self.rate_correction(delay, request, timing).is_some() {
            needed += self.sync.time(2 * drift_resampler::LOOKAHEAD);
        }
        let is_followed = buffer
            .front()
            .is_some_and(|next| self.sync.is_continued_by(next) && !next.source.is_redundant());
        self.pending() >= needed || (is_followed && buffer.reaches(self.sync.start() + needed))
    }

    pub fn render(&mut self, timing: &FrameTiming<'_>, reader: &mut PacketReader<'_>) -> Rendered {
        let rate = self.sync.layout().rate;
        let length = (rate + self.leftover) / 100;
        self.leftover = (rate + self.leftover) % 100;
        self.stretched = Time::ZERO;
        let mut operation = if self.sync.is_continuous() && !timing.is_ending {
            self.stretch(timing, reader)
        } else {
            Operation::Normal
        };
        let needed = if self.resampler.is_active() {
            self.resampler.consumed(length)
        } else {
            length
        };
        reader.decode_until(&mut self.sync, needed);
        if self.sync.len() < needed {
            operation = self.play_gap(needed, operation, timing, reader);
        }
        self.read(length, needed, reader);

        let power = dsp::simd::limit(&mut self.frame);
        self.silence
            .observe(&self.frame, power, self.sync.is_continuous());
        if self.sync.is_continuous() {
            self.gaps.observe(&self.frame, self.silence.is_music());
        }
        self.control.end_frame();
        self.was_concealing = operation == Operation::Conceal;
        let start = self.sync.start();
        let position = self.sync.position_of(start);
        let history_ms = if self.is_music() {
            MUSIC_HISTORY_MS
        } else {
            HISTORY_MS
        };
        self.sync.advance(needed, history_ms);
        Rendered {
            operation,
            start: position.map(|_| start),
            position,
            power,
        }
    }

    fn stretch(&mut self, timing: &FrameTiming<'_>, reader: &mut PacketReader<'_>) -> Operation {
        let delay = timing.due - self.sync.start();
        let playout_delay = PlayoutDelay::new(delay, self.phase(timing), &timing.target);
        let request = self
            .control
            .request(playout_delay, &timing.target, &self.silence);
        match self.rate_correction(delay, request, timing) {
            Some(correction) => self.resampler.set_rate_correction(correction),
            None if !self.resampler.is_active() => {}
            None if self.silence.is_silent() => self.resampler.stop(),
            None => self.resampler.wind_down(),
        }
        let Some(splice) = apply_stretch(request, &mut self.sync, reader, timing, &self.silence)
        else {
            return Operation::Normal;
        };
        if !splice.is_in_silence {
            self.control.note_splice(splice.added);
        }
        self.stretched = splice.added;
        splice.operation
    }

    fn rate_correction(
        &self,
        delay: Time,
        request: StretchRequest,
        timing: &FrameTiming<'_>,
    ) -> Option<f64> {
        if !self.is_music() {
            return None;
        }
        rate_correction(delay, request, self.resampler.correction(), timing)
    }

    /// Expands and merges until the sync buffer has `needed` samples. Returns the frame's
    /// operation, which has been `operation` so far.
    fn play_gap(
        &mut self,
        needed: usize,
        mut operation: Operation,
        timing: &FrameTiming<'_>,
        reader: &mut PacketReader<'_>,
    ) -> Operation {
        while self.sync.len() < needed {
            self.sync.begin_gap();
            let phase = if self.is_aligned(timing) {
                Time::ZERO
            } else {
                FRAME_TIME
            };
            let wanted = needed - self.sync.len();
            let mut context = GapContext {
                sync: &mut self.sync,
                reader,
                timing,
                silence: &self.silence,
                resume_delay: timing.delay_for(phase),
            };
            operation = match self.gaps.step(wanted, &mut context) {
                GapStep::Expanded(operation) => operation,
                GapStep::Merged if self.was_concealing || operation == Operation::Conceal => {
                    Operation::Merge
                }
                GapStep::Merged => Operation::Normal,
                GapStep::Decoded => operation,
            };
            reader.decode_until(&mut self.sync, needed);
        }
        operation
    }

    /// Reads a frame of `length` from the `needed` samples that it stands for.
    fn read(&mut self, length: usize, needed: usize, reader: &mut PacketReader<'_>) {
        let count = length * self.sync.layout().channels;
        self.frame.resize(count, 0.0);
        if !self.resampler.is_active() {
            return self.frame.copy_from_slice(&self.sync.pending()[..count]);
        }
        reader.decode_until(&mut self.sync, needed + drift_resampler::LOOKAHEAD);
        self.resampler.read(&self.sync, &mut self.frame);
        reader.reporter.stats.removed_samples_for_acceleration +=
            needed.saturating_sub(length) as u64;
        reader.reporter.stats.inserted_samples_for_deceleration +=
            length.saturating_sub(needed) as u64;
    }

    /// How far into a frame the next packet begins, if that is the same for all.
    fn phase(&self, timing: &FrameTiming<'_>) -> Option<Time> {
        self.is_aligned(timing).then(|| self.pending() % FRAME_TIME)
    }

    /// Whether all packets begin equally far into their frames.
    fn is_aligned(&self, timing: &FrameTiming<'_>) -> bool {
        timing.ptime % FRAME_TIME == Time::ZERO
            && self.sync.has_even_packets(timing.now)
            && self.sync.layout().rate.is_multiple_of(100)
            && !self.resampler.is_active()
    }
}
