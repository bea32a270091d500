// SPDX-License-Identifier: MPL-2.0

//! The jitter buffer itself: no GStreamer, clock, thread or I/O.

mod format;
mod report;
mod settings;
mod stats;

use std::time::Duration;

pub use format::{AudioFormat, FormatError, PayloadFormat};
pub use report::{
    Event, Frame, Insertion, Nack, Operation, Origin, Outcome, Recovery, RtpPosition, Warning,
};
pub use settings::{Concealment, DelayPolicy, Settings};
pub use stats::{StatValue, Stats};

/// The duration of each pulled frame.
pub const FRAME: Duration = Duration::from_millis(10);

/// One RTP audio stream on its way to smooth audio. All times are on one clock of the caller's.
pub struct Engine {
    settings: Settings,
    output: Option<AudioFormat>,
    frame: Vec<f32>,
}

#[allow(unused_variables)]
impl Engine {
    /// The static payload types are known from the start.
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            output: None,
            frame: Vec::new(),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn set_settings(&mut self, settings: Settings) {
        self.settings = settings;
    }

    /// Adds or replaces a payload type's format. Nothing is reset.
    pub fn map_payload(&mut self, payload_type: u8, format: PayloadFormat) {}

    pub fn payload_format(&self, payload_type: u8) -> Option<&PayloadFormat> {
        None
    }

    /// The format of the frames: as set, else the first codec's, and `None` until its first packet.
    pub fn output_format(&self) -> Option<AudioFormat> {
        self.output
    }

    /// Chooses the format of the frames. Queued packets are kept.
    pub fn set_output_format(&mut self, format: AudioFormat) {
        self.output = Some(format);
    }

    /// Takes one RTP packet, header included. Any bytes are safe.
    pub fn insert(&mut self, packet: &[u8], arrival: Duration, origin: Origin) -> Insertion {
        self.output = self.output.or(AudioFormat::new(48_000, 1).ok());
        Insertion {
            outcome: Outcome::NoAudio,
            relative_delay: None,
        }
    }

    /// The 10 ms that start to play at `now`, or `None` while there is no output format.
    /// `now` advances by [`FRAME`] from call to call; after a larger step, the audio whose time
    /// has passed is skipped and play resumes at the target delay.
    pub fn pull(&mut self, now: Duration) -> Option<Frame<'_>> {
        let format = self.output?;
        self.frame
            .resize((format.rate() / 100 * format.channels()) as usize, 0.0);
        Some(Frame {
            samples: &self.frame,
            operation: Operation::Muted,
            recovery: None,
            position: None,
            delay: Duration::ZERO,
            target_delay: Duration::ZERO,
            buffered: Duration::ZERO,
        })
    }

    /// The next request that is due. Call it until `None` after each insert and pull.
    pub fn poll_nack(&mut self, now: Duration) -> Option<Nack> {
        None
    }

    /// The next event. Call it until `None` after each insert and pull.
    pub fn poll_event(&mut self) -> Option<Event> {
        None
    }

    /// Says that no more packets will come: what is held plays out, without waiting for gaps.
    pub fn end_stream(&mut self) {}

    /// Whether everything held has been played. After [`Engine::end_stream`] that takes at most
    /// `max_backlog` plus the target delay.
    pub fn is_drained(&self) -> bool {
        true
    }

    /// Forgets the stream and all that is held, as after a seek or a change of clock. Settings,
    /// formats and statistics are kept.
    pub fn flush(&mut self) {}

    pub fn target_delay(&self) -> Duration {
        Duration::ZERO
    }

    /// The latest frame's [`Frame::delay`].
    pub fn current_delay(&self) -> Duration {
        Duration::ZERO
    }

    pub fn stats(&self) -> Stats {
        Stats::default()
    }
}
