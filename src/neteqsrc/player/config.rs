// SPDX-License-Identifier: MPL-2.0

//! The properties and what is known of the pipeline, and the defaults that follow from the two.

use gst::ClockTime;

use crate::engine::{self, Concealment, Priority};
use crate::neteqsrc::FRAME;
use crate::neteqsrc::host::HostSettings;
use crate::neteqsrc::input::InputKind;
use crate::neteqsrc::notifications::{OverflowCause, SkipCause};
use crate::neteqsrc::pacing::LatencyInputs;
use crate::neteqsrc::properties::Settings;

/// The most frames that go to a mixer in one buffer.
const MAX_JOINED_FRAMES: u32 = 6;

#[derive(Default)]
pub struct Config {
    pub settings: Settings,
    /// `None` until the stream's first packet.
    pub source: Option<InputKind>,
    pub upstream_latency: ClockTime,
    pub host: HostSettings,
    /// What the pipeline has configured on its sinks.
    pub pipeline_latency: ClockTime,
    /// How much longer a frame can wait for its packets, at no cost in latency.
    pub headroom: ClockTime,
    pub feeds_mixer: bool,
    pub feeds_muxer: bool,
}

impl Config {
    fn is_non_live(&self) -> bool {
        matches!(self.source, Some(InputKind::NonLive { .. }))
    }

    pub(super) fn engine_settings(&self, is_overloaded: bool) -> engine::Settings {
        let chosen = self.settings.chosen;
        let mut settings = self.settings.engine.clone();
        if is_overloaded {
            settings.concealment = Concealment::Classic;
        }
        if !chosen.do_retransmission {
            settings.do_retransmission = self.host.retransmits;
        }
        // A file, or a jitter buffer upstream, leaves no network to be ready for.
        if !chosen.start_delay && (self.is_non_live() || !self.upstream_latency.is_zero()) {
            settings.start_delay = FRAME.into();
        }
        if !chosen.max_backlog && self.keeps_long_backlog() {
            settings.max_backlog = engine::Settings::LISTENING_BACKLOG;
        }
        settings.catch_up &= !self.host.keeps_delay;
        settings.headroom = self.headroom.into();
        settings
    }

    /// Whether late audio is worth more than low delay.
    fn keeps_long_backlog(&self) -> bool {
        self.feeds_muxer || self.settings.engine.priority == Priority::Listening
    }

    pub(super) fn latency_inputs(&self) -> LatencyInputs {
        LatencyInputs {
            upstream: self.upstream_latency,
            buffer_span: FRAME * u64::from(self.settings.output.frames_per_buffer - 1),
            host: self.host.latency.unwrap_or_default(),
            headroom: self.headroom,
            pipeline: self.pipeline_latency,
        }
    }

    /// Whether frames that are ready together go out in one buffer. A mixer cuts its input anew,
    /// and each buffer that it makes wait costs several context switches.
    pub(super) fn joins_frames(&self) -> bool {
        self.feeds_mixer && !self.settings.chosen.output_buffer_duration
    }

    pub(super) fn max_frames_per_buffer(&self) -> u32 {
        if self.joins_frames() {
            MAX_JOINED_FRAMES
        } else {
            self.settings.output.frames_per_buffer
        }
    }

    /// `is_flooded` says that the sender is ahead of real time.
    pub(super) fn overflow_cause(&self, is_flooded: bool) -> OverflowCause {
        if !self.settings.engine.catch_up {
            OverflowCause::LongUtterance
        } else if is_flooded {
            OverflowCause::FastSender
        } else if self.keeps_long_backlog() || self.settings.chosen.max_backlog {
            OverflowCause::DelaySpike
        } else {
            OverflowCause::DelaySpikeInConversation
        }
    }

    /// Why downstream has blocked for longer than `max-backlog`.
    pub(super) fn blockage_cause(&self) -> SkipCause {
        if self.feeds_muxer {
            SkipCause::MuxerWaited
        } else {
            SkipCause::Blocked
        }
    }
}
