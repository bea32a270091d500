// SPDX-License-Identifier: MPL-2.0

//! Makes each 10 ms of audio from the packets in the buffer.

mod drift_resampler;
mod fill;
mod gap;
mod gap_stats;
mod goal;
mod key_tones;
mod music_splice;
mod packet_reader;
mod pauses;
mod rate_control;
mod rejoin;
mod renderer;
mod speech_splice;
mod splice;
mod stretch_control;
mod sync_buffer;

pub use goal::Sender;
pub use key_tones::KeyPress;
pub use packet_reader::PacketReader;

use self::goal::Goal;
use self::key_tones::KeyTones;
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
    /// There is one from the first frame on.
    renderer: Option<Renderer>,
    tones: KeyTones,
    last_pull: Option<Time>,
    /// A new utterance has come, and may start to play at this time.
    utterance: Option<Time>,
    /// The latest frame's delay: the one that is controlled, and the one that is reported.
    delay: Time,
    reported_delay: Time,
    /// The samples that earlier renderers played in stalls.
    stalled: u64,
}

impl Playout {
    /// Forgets the stream.
    pub fn flush(&mut self) {
        *self = Self {
            stalled: self.stalled(),
            ..Self::default()
        };
    }

    /// Drops the decoded audio, for a new output format.
    pub fn restart(&mut self) {
        (self.stalled, self.renderer) = (self.stalled(), None);
    }

    /// Plays or prolongs the tone of a key press.
    pub fn report_key(&mut self, press: KeyPress) {
        self.tones.report(press);
    }

    pub fn has_missed_frames(&self, now: Time) -> bool {
        self.last_pull.is_some_and(|last| now - last > MAX_STEP)
    }

    /// Leaves out what is decoded before the media time `resume`. If there is any, or if packets
    /// have been shed, the next one plays as soon as it is on target.
    pub fn skip(&mut self, has_shed: bool, resume: Option<Time>) {
        if let Some(renderer) = &mut self.renderer {
            renderer.skip(has_shed, resume);
        }
    }

    /// Whether audio for the media time `start` would end a gap too long to be concealed.
    pub fn has_run_dry(&self, start: Time) -> bool {
        self.renderer
            .as_ref()
            .is_none_or(|renderer| renderer.has_run_dry(start))
    }

    /// The gap that is playing is the sender's pause, and ends no sooner than `time`.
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

    /// The samples played in stalls.
    pub fn stalled(&self) -> u64 {
        self.stalled + self.renderer.as_ref().map_or(0, Renderer::stalled)
    }

    /// Whether the frame for `now` would be the same if more packets came first.
    pub fn is_ready(
        &self,
        now: Time,
        sender: &dyn Sender,
        delay: &DelayManager,
        buffer: &PacketBuffer,
    ) -> bool {
        let follows = !self.has_missed_frames(now);
        // A tone lasts as long as its reports keep coming.
        let renderer = self
            .renderer
            .as_ref()
            .filter(|_| follows && self.tones.is_empty());
        renderer.is_some_and(|renderer| {
            renderer.is_ready(&Goal::new(now + delay.headroom(), sender, delay), buffer)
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
        let goal = Goal {
            utterance: self.utterance,
            ..Goal::new(reader.now, sender, delay)
        };
        let emitted_before = reader.tally.stats.jitter_buffer_emitted_count;
        let mut rendered = renderer.render(&goal, &mut reader);
        self.utterance
            .take_if(|_| reader.tally.stats.jitter_buffer_emitted_count > emitted_before);
        let buffered = reader.buffer.duration() + renderer.pending();
        let is_speech = renderer.is_speech();

        let samples = renderer.frame_mut();
        if !settings.play_dtmf {
            self.tones.clear();
        }
        if self
            .tones
            .overlay(samples, layout, goal.now, rendered.start)
        {
            (rendered.operation, rendered.power) = (Operation::Tone, dsp::power(samples));
        }
        let stats = &mut reader.tally.stats;
        let emitted = (stats.jitter_buffer_emitted_count - emitted_before) as f64;
        stats.jitter_buffer_target_delay += emitted * delay.target().seconds();
        stats.jitter_buffer_minimum_delay += emitted * goal.target.wanted.seconds();
        stats.count_frame(samples.len() / layout.channels, rendered.power);
        let delay_from = |due: Time| rendered.start.map_or(Time::ZERO, |start| due - start);
        self.delay = delay_from(goal.due);
        self.reported_delay = delay_from(now - delay.reported_floor());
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
