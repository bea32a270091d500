// SPDX-License-Identifier: MPL-2.0

//! Makes each 10 ms of audio from the packets in the buffer. `decision` says which operation comes
//! next.

mod decision;
mod drift_resampler;
mod dtmf_tones;
mod expand;
mod frame_timing;
mod gap;
mod gap_stats;
mod merge;
mod mos;
mod music_splice;
mod packet_reader;
mod rate_control;
mod renderer;
mod silence;
mod speech_splice;
mod splice;
mod stretch_control;
mod sync_buffer;

pub use dtmf_tones::DtmfDigit;
pub use frame_timing::Sender;
pub use packet_reader::PacketReader;

use self::dtmf_tones::DtmfTones;
use self::frame_timing::FrameTiming;
use self::mos::{FrameDamage, MosEstimator};
use self::renderer::Renderer;
use crate::buffer::PacketBuffer;
use crate::delay::DelayManager;
use crate::dsp;
use crate::time::Time;
use crate::{AudioFormat, Frame, Operation, Settings};

/// A longer step between two pulls means that frames were left out.
const MAX_STEP: Time = Time::ms(15);

#[derive(Default)]
pub struct Playout {
    /// `None` until the first frame.
    renderer: Option<Renderer>,
    tones: DtmfTones,
    last_pull: Option<Time>,
    /// A new utterance has come, and may start to play at this time.
    utterance: Option<Time>,
    /// The latest frame's playout delay, as it is controlled and as it is reported. They differ
    /// while a rise in transit time is unexplained.
    delay: Time,
    reported_delay: Time,
    /// The samples that count towards `stall-rate`, from earlier renderers.
    stalled: u64,
    mos: MosEstimator,
}

impl Playout {
    /// Forgets the stream.
    pub fn flush(&mut self) {
        self.mos.restart();
        *self = Self {
            stalled: self.stalled(),
            mos: self.mos,
            ..Self::default()
        };
    }

    /// Drops the decoded audio, for a new output format.
    pub fn restart(&mut self) {
        self.stalled = self.stalled();
        self.renderer = None;
        self.mos.restart();
    }

    /// Plays or prolongs the tone of a DTMF digit.
    pub fn report_dtmf(&mut self, digit: DtmfDigit) {
        self.tones.report(digit);
    }

    pub fn has_missed_frames(&self, now: Time) -> bool {
        self.last_pull.is_some_and(|last| now - last > MAX_STEP)
    }

    /// Leaves out the decoded audio before the media time `resume`. If there is any, or if packets
    /// have been discarded, the next packet plays as soon as it is on target.
    pub fn skip(&mut self, has_discarded: bool, resume: Option<Time>) {
        if let Some(renderer) = &mut self.renderer {
            renderer.skip(has_discarded, resume);
        }
    }

    /// Fades out the decoded audio and the tones that are yet to be played.
    pub fn drop_pending(&mut self) {
        self.mos.restart();
        self.tones.clear();
        if let Some(renderer) = &mut self.renderer {
            renderer.drop_pending();
        }
    }

    /// Whether audio for the media time `start` would end a gap too long to be concealed.
    pub fn has_run_dry(&self, start: Time) -> bool {
        self.renderer
            .as_ref()
            .is_none_or(|renderer| renderer.has_run_dry(start))
    }

    /// The gap that is playing lies between two utterances, and ends no sooner than `time`.
    pub fn begin_utterance(&mut self, time: Time) {
        self.utterance = Some(time);
    }

    /// The audio decoded and not yet played.
    pub fn pending(&self) -> Time {
        self.renderer.as_ref().map_or(Time::ZERO, Renderer::pending)
    }

    pub fn is_drained(&self) -> bool {
        self.renderer.as_ref().is_none_or(Renderer::is_drained) && self.tones.is_empty()
    }

    pub fn delay(&self) -> Time {
        self.delay
    }

    pub fn reported_delay(&self) -> Time {
        self.reported_delay
    }

    /// The samples that count towards `stall-rate`.
    pub fn stalled(&self) -> u64 {
        self.stalled + self.renderer.as_ref().map_or(0, Renderer::stalled)
    }

    pub fn estimated_mos(&self) -> f64 {
        self.mos.estimate()
    }

    /// Whether the frame for `now` would be the same if more packets came first.
    pub fn is_ready(
        &self,
        now: Time,
        sender: &dyn Sender,
        delay: &DelayManager,
        buffer: &PacketBuffer,
    ) -> bool {
        // A tone lasts as long as its reports keep coming.
        if self.has_missed_frames(now) || !self.tones.is_empty() {
            return false;
        }
        self.renderer.as_ref().is_some_and(|renderer| {
            renderer.is_ready(
                &FrameTiming::new(now + delay.headroom(), sender, delay),
                buffer,
            )
        })
    }

    pub fn pull(
        &mut self,
        now: Time,
        format: AudioFormat,
        mut reader: PacketReader<'_>,
        sender: &dyn Sender,
        delay: &mut DelayManager,
        settings: &Settings,
    ) -> Frame<'_> {
        let layout = format.layout();
        let renderer = self.renderer.get_or_insert_with(|| Renderer::new(layout));
        self.last_pull = Some(now);
        renderer.set_content(settings.content);
        delay.set_music(renderer.is_music());
        if renderer.has_started() {
            let buffered = reader.buffer.duration() + renderer.pending();
            delay.observe_playout(buffered, renderer.stretched());
        }
        let timing = FrameTiming {
            utterance: self.utterance,
            ..FrameTiming::new(reader.now, sender, delay)
        };
        let emitted_before = reader.reporter.stats.jitter_buffer_emitted_count;
        let concealed_before = reader.reporter.stats.concealed_samples;
        let mut rendered = renderer.render(&timing, &mut reader);
        if reader.reporter.stats.jitter_buffer_emitted_count > emitted_before {
            self.utterance = None;
        }
        let buffered = reader.buffer.duration() + renderer.pending();
        let is_speech = renderer.is_speech();

        let concealed = reader.reporter.stats.concealed_samples - concealed_before;
        let is_pause = matches!(
            rendered.operation,
            Operation::ComfortNoise | Operation::Muted
        );
        self.mos.observe(FrameDamage {
            start: rendered
                .start
                .filter(|_| !is_pause && timing.utterance.is_none()),
            concealed: Time::of_length(concealed as usize, layout.rate),
            is_decoded: !is_pause && rendered.operation != Operation::Conceal,
        });

        let samples = renderer.frame_mut();
        if !settings.play_dtmf {
            self.tones.clear();
        }
        if self
            .tones
            .overlay(samples, layout, timing.now, rendered.start)
        {
            rendered.operation = Operation::Tone;
            rendered.power = dsp::power(samples);
        }
        let stats = &mut reader.reporter.stats;
        let emitted = (stats.jitter_buffer_emitted_count - emitted_before) as f64;
        stats.jitter_buffer_target_delay += emitted * delay.target().seconds();
        stats.jitter_buffer_minimum_delay += emitted * timing.target.wanted.seconds();
        stats.count_frame(samples.len() / layout.channels, rendered.power);
        let delay_from = |due: Time| rendered.start.map_or(Time::ZERO, |start| due - start);
        self.delay = delay_from(timing.due);
        self.reported_delay = delay_from(now - delay.reported_base_transit());
        let is_made_up = matches!(
            rendered.operation,
            Operation::Tone | Operation::ComfortNoise | Operation::Muted
        );
        Frame {
            samples,
            format,
            level: stats.audio_level as f32,
            is_speech: is_speech && !is_made_up,
            operation: rendered.operation,
            recovery: reader.recovery,
            position: rendered.position,
            delay: self.reported_delay.into(),
            target_delay: (delay.target() - delay.headroom()).into(),
            buffered: buffered.into(),
        }
    }
}
