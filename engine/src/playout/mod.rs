// SPDX-License-Identifier: MPL-2.0

//! Makes each 10 ms of audio from the packets in the buffer.

mod decoders;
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

use self::decoders::{Decoders, PayloadInfo, RepairReach};
use self::goal::Goal;
use self::key_tones::KeyTones;
use self::packet_reader::PacketReader;
use self::renderer::Renderer;
use super::buffer::{DecoderId, PacketBuffer};
use super::delay::DelayManager;
use super::events::Events;
use super::time::Time;
use super::{
    AudioFormat, Concealment, FRAME_TIME, Frame, Operation, PayloadFormat, Settings, Stats,
};
use crate::codec::Encoding;
use crate::dsp::{self, Layout};

/// A longer step between two pulls means that frames were left out.
const MAX_STEP: Time = Time::ms(15);

/// The other stages, borrowed while a frame is made.
pub struct FrameInputs<'a> {
    pub sender: &'a dyn Sender,
    pub delay: &'a mut DelayManager,
    pub buffer: &'a mut PacketBuffer,
    pub settings: &'a Settings,
    pub stats: &'a mut Stats,
    pub events: &'a mut Events,
}

pub struct Playout {
    decoders: Decoders,
    format: Option<AudioFormat>,
    /// The stream's own format.
    native_format: Option<AudioFormat>,
    /// There is one from the first frame on.
    renderer: Option<Renderer>,
    tones: KeyTones,
    last_pull: Option<Time>,
    /// The latest frame's delay: the one that is controlled, and the one that is reported.
    delay: Time,
    reported_delay: Time,
    /// The samples that earlier renderers played in stalls.
    stalled: u64,
}

impl Playout {
    pub fn new(concealment: Concealment) -> Self {
        Self {
            decoders: Decoders::new(concealment),
            format: None,
            native_format: None,
            renderer: None,
            tones: KeyTones::default(),
            last_pull: None,
            delay: Time::ZERO,
            reported_delay: Time::ZERO,
            stalled: 0,
        }
    }

    pub fn format(&self) -> Option<AudioFormat> {
        self.format
    }

    pub fn native_format(&self) -> Option<AudioFormat> {
        self.native_format
    }

    pub fn set_format(&mut self, format: AudioFormat) {
        if self.format.replace(format) != Some(format) {
            self.restart();
        }
    }

    pub fn set_concealment(&mut self, concealment: Concealment) {
        self.decoders.set_concealment(concealment);
    }

    /// Forgets the stream, and keeps the format.
    pub fn flush(&mut self) {
        self.restart();
        (self.tones, self.last_pull, self.delay, self.reported_delay) = Default::default();
    }

    /// Forgets the stream's own format too.
    pub fn start_over(&mut self) {
        self.flush();
        self.native_format = None;
    }

    fn restart(&mut self) {
        (self.stalled, self.renderer) = (self.stalled(), None);
        if let Some(format) = self.format {
            self.decoders.restart(format.layout());
        }
    }

    /// `None` if the payload cannot be decoded. The first codec's payload sets the output format.
    pub fn inspect(&mut self, format: &PayloadFormat, payload: &[u8]) -> Option<PayloadInfo> {
        let may_turn_stereo = matches!(format.encoding, Encoding::Opus { .. });
        if !format.is_codec() || (self.native_format.is_some() && !may_turn_stereo) {
            return self.decoders.inspect(format, payload);
        }
        let (info, native) = match self.format {
            Some(_) => self.decoders.inspect_layout(format, payload)?,
            None => self.decoders.inspect_first(format, payload)?,
        };
        if let Some(native) = native {
            let is_wider =
                |known: Layout| native.rate == known.rate && native.channels > known.channels;
            if self
                .native_format
                .is_none_or(|known| is_wider(known.layout()))
            {
                self.native_format =
                    AudioFormat::new(native.rate as u32, native.channels as u32).ok();
                self.format = self.format.or(self.native_format);
            }
        }
        Some(info)
    }

    /// One payload made of consecutive fragments, if they are all of their frame.
    pub fn join_fragments(&mut self, decoder: DecoderId, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        self.decoders.get(decoder)?.join(fragments)
    }

    /// How much of the `gap` before a payload can be repaired with its help.
    pub fn repair_reach(
        &mut self,
        decoder: DecoderId,
        payload: &[u8],
        gap: Time,
    ) -> Option<RepairReach> {
        Some(self.decoders.get(decoder)?.repair_reach(payload, gap))
    }

    /// Plays the tone of a new key press at the media time `start`.
    pub fn press_key(&mut self, press: KeyPress, start: Time) {
        self.tones.add(press, start);
    }

    pub fn update_key(&mut self, press: KeyPress) {
        self.tones.update(press);
    }

    /// Packets have been shed: the next one is to play as soon as it is on target.
    pub fn skip_ahead(&mut self) {
        if let Some(renderer) = &mut self.renderer {
            renderer.skip_ahead();
        }
    }

    /// The same, and what is decoded before the media time `start` is left out too.
    pub fn skip_to(&mut self, start: Time) {
        if let Some(renderer) = &mut self.renderer {
            renderer.skip_ahead();
            renderer.jump_to(start);
        }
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
        let follows = self.last_pull.is_some_and(|last| now - last <= MAX_STEP);
        // A tone lasts as long as its reports keep coming.
        let renderer = self
            .renderer
            .as_ref()
            .filter(|_| follows && self.tones.is_empty());
        renderer.is_some_and(|renderer| {
            renderer.is_ready(&Goal::new(now + delay.headroom(), sender, delay), buffer)
        })
    }

    /// `None` while there is no output format.
    pub fn pull(&mut self, now: Time, inputs: FrameInputs<'_>) -> Option<Frame<'_>> {
        let FrameInputs {
            sender,
            delay,
            buffer,
            settings,
            stats,
            events,
        } = inputs;
        let layout = self.format?.layout();
        let renderer = self.renderer.get_or_insert_with(|| Renderer::new(layout));
        let step = self.last_pull.replace(now).map(|last| now - last);
        let (headroom, target) = (delay.headroom(), delay.target());
        let now = now + headroom;
        let due = now - delay.floor();
        if settings.catch_up && step.is_some_and(|step| step > MAX_STEP) {
            let start = due - target;
            stats.packets_discarded +=
                buffer.shed(|_, oldest| !oldest.is_pause() && oldest.start < start - FRAME_TIME);
            renderer.jump_to(start);
        }

        let buffered = buffer.duration() + renderer.pending();
        delay.observe_playout(buffered, renderer.stretched(), renderer.is_music());
        let goal = Goal::new(now, sender, delay);
        let emitted_before = stats.jitter_buffer_emitted_count;
        let decoders = &mut self.decoders;
        let mut reader = PacketReader {
            now,
            buffer,
            decoders,
            events,
            stats,
            recovery: None,
        };
        let mut rendered = renderer.render(&goal, &mut reader);
        let (recovery, buffered) = (reader.recovery, buffer.duration() + renderer.pending());

        let samples = renderer.frame_mut();
        if !settings.play_dtmf {
            self.tones.clear();
        }
        if self.tones.overlay(samples, layout, now, rendered.start) {
            (rendered.operation, rendered.power) = (Operation::Tone, dsp::power(samples));
        }
        let emitted = (stats.jitter_buffer_emitted_count - emitted_before) as f64;
        stats.jitter_buffer_target_delay += emitted * target.seconds();
        stats.jitter_buffer_minimum_delay += emitted * goal.target.wanted.seconds();
        stats.count_frame(samples.len() / layout.channels, rendered.power);
        let delay_from = |due: Time| rendered.start.map_or(Time::ZERO, |start| due - start);
        self.delay = delay_from(due);
        self.reported_delay = delay_from(now - headroom - delay.reported_floor());
        Some(Frame {
            samples,
            operation: rendered.operation,
            recovery,
            position: rendered.position,
            delay: self.reported_delay.into(),
            target_delay: (target - headroom).into(),
            buffered: buffered.into(),
        })
    }
}
