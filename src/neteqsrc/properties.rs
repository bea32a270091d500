// SPDX-License-Identifier: MPL-2.0

//! The properties, and the settings behind the writable ones.

use std::time::Duration;

use gst::glib;
use gst::prelude::*;

use super::enums::{Concealment, Content, DelayPolicy, Priority};
use super::millis;
use crate::engine;

const MAX_FRAMES_PER_BUFFER: u32 = 20;

#[derive(Debug, Clone)]
pub struct Settings {
    pub engine: engine::Settings,
    pub pt_map: Option<gst::Structure>,
    pub attach: bool,
    pub follow_ssrc: bool,
    pub output: OutputSettings,
    pub chosen: Chosen,
}

/// Which properties the application has set, of those whose default depends on the pipeline.
#[derive(Debug, Clone, Copy, Default)]
pub struct Chosen {
    pub priority: bool,
    pub start_delay: bool,
    pub do_retransmission: bool,
    pub max_backlog: bool,
    pub output_buffer_duration: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct OutputSettings {
    pub frames_per_buffer: u32,
    pub adaptive_latency: bool,
    /// Zero posts no statistics.
    pub stats_interval: Duration,
    /// Zero never reports a silent sender.
    pub silence_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            engine: engine::Settings::default(),
            pt_map: None,
            attach: false,
            follow_ssrc: false,
            chosen: Chosen::default(),
            output: OutputSettings {
                frames_per_buffer: 1,

                adaptive_latency: false,
                stats_interval: Duration::ZERO,
                silence_timeout: Duration::from_secs(3),
            },
        }
    }
}

fn typed<'a, T: glib::value::FromValue<'a>>(value: &'a glib::Value) -> T {
    value.get().expect("type checked upstream")
}

impl Settings {
    pub fn set(&mut self, name: &str, value: &glib::Value) {
        let time = || Duration::from_millis(typed::<u32>(value).into());
        let Self { engine, output, .. } = self;
        match name {
            "priority" => {
                engine.priority = typed::<Priority>(value).into();
                self.chosen.priority = true;
            }
            "content" => engine.content = typed::<Content>(value).into(),
            "min-delay" => engine.min_delay = time(),
            "max-delay" => engine.max_delay = time(),
            "start-delay" => {
                engine.start_delay = time();
                self.chosen.start_delay = true;
            }
            "delay-policy" => engine.delay_policy = typed::<DelayPolicy>(value).into(),
            "delay-quantile" => engine.delay_quantile = typed(value),
            "forget-factor" => engine.forget_factor = typed(value),
            "history-window" => engine.history_window = time(),
            "loss-cost" => engine.loss_cost = time(),
            "round-trip-time" => engine.round_trip_time = time(),
            "do-retransmission" => {
                engine.do_retransmission = typed(value);
                self.chosen.do_retransmission = true;
            }
            "rtx-max-retries" => engine.rtx_max_retries = typed(value),
            "concealment" => engine.concealment = typed::<Concealment>(value).into(),
            "max-backlog" => {
                engine.max_backlog = time();
                self.chosen.max_backlog = true;
            }
            "catch-up" => engine.catch_up = typed(value),
            "play-dtmf" => engine.play_dtmf = typed(value),
            "attach" => self.attach = typed(value),
            "follow-ssrc" => self.follow_ssrc = typed(value),
            "pt-map" => self.pt_map = typed(value),
            "output-buffer-duration" => {
                output.frames_per_buffer = typed::<u32>(value) / millis(engine::FRAME);
                self.chosen.output_buffer_duration = true;
            }
            "adaptive-output-latency" => output.adaptive_latency = typed(value),
            "stats-interval" => output.stats_interval = time(),
            "silence-timeout" => output.silence_timeout = time(),
            _ => unreachable!("{name} is not a writable property"),
        }
    }

    pub fn get(&self, name: &str) -> glib::Value {
        let Self { engine, output, .. } = self;
        match name {
            "priority" => Priority::from(engine.priority).into(),
            "content" => Content::from(engine.content).into(),
            "min-delay" => millis(engine.min_delay).into(),
            "max-delay" => millis(engine.max_delay).into(),
            "start-delay" => millis(engine.start_delay).into(),
            "delay-policy" => DelayPolicy::from(engine.delay_policy).into(),
            "delay-quantile" => engine.delay_quantile.into(),
            "forget-factor" => engine.forget_factor.into(),
            "history-window" => millis(engine.history_window).into(),
            "loss-cost" => millis(engine.loss_cost).into(),
            "round-trip-time" => millis(engine.round_trip_time).into(),
            "do-retransmission" => engine.do_retransmission.into(),
            "rtx-max-retries" => engine.rtx_max_retries.into(),
            "concealment" => Concealment::from(engine.concealment).into(),
            "max-backlog" => millis(engine.max_backlog).into(),
            "catch-up" => engine.catch_up.into(),
            "play-dtmf" => engine.play_dtmf.into(),
            "attach" => self.attach.into(),
            "follow-ssrc" => self.follow_ssrc.into(),
            "pt-map" => self.pt_map.to_value(),
            "output-buffer-duration" => millis(engine::FRAME * output.frames_per_buffer).into(),
            "adaptive-output-latency" => output.adaptive_latency.into(),
            "stats-interval" => millis(output.stats_interval).into(),
            "silence-timeout" => millis(output.silence_timeout).into(),
            _ => unreachable!("{name} is not a writable property"),
        }
    }
}

pub fn specs() -> Vec<glib::ParamSpec> {
    let defaults = Settings::default();
    let time = |name| {
        glib::ParamSpecUInt::builder(name)
            .maximum(millis(engine::Settings::MAX_TIME))
            .default_value(typed(&defaults.get(name)))
            .mutable_playing()
    };
    let share = |name| {
        glib::ParamSpecDouble::builder(name)
            .minimum(0.0)
            .maximum(1.0)
            .default_value(typed(&defaults.get(name)))
            .mutable_playing()
    };
    let switch = |name| {
        glib::ParamSpecBoolean::builder(name)
            .default_value(typed(&defaults.get(name)))
            .mutable_playing()
    };
    let priority = Priority::from(defaults.engine.priority);
    let content = Content::from(defaults.engine.content);
    let policy = DelayPolicy::from(defaults.engine.delay_policy);
    let concealment = Concealment::from(defaults.engine.concealment);

    vec![
        glib::ParamSpecEnum::builder_with_default("priority", priority)
            .nick("Priority")
            .blurb("Favour low latency (conversation) or fewer dropouts (listening)")
            .mutable_playing()
            .build(),
        glib::ParamSpecEnum::builder_with_default("content", content)
            .nick("Content")
            .blurb("Whether the audio is speech or music, which are time-stretched and concealed differently")
            .mutable_playing()
            .build(),
        time("min-delay")
            .nick("Minimum delay")
            .blurb("Minimum target delay in ms; it takes precedence over a smaller max-delay")
            .build(),
        time("max-delay")
            .nick("Maximum delay")
            .blurb("Maximum target delay in ms; set it equal to min-delay for a fixed delay")
            .build(),
        time("start-delay")
            .nick("Start delay")
            .blurb("Target delay in ms at the start of a call, until the jitter has been measured")
            .build(),
        glib::ParamSpecEnum::builder_with_default("delay-policy", policy)
            .nick("Delay policy")
            .blurb("How the target delay is chosen")
            .mutable_playing()
            .build(),
        share("delay-quantile")
            .nick("Delay quantile")
            .blurb(
                "The share of packet delays that the target covers \
                 (only for delay-policy histogram, inter-arrival and stable)",
            )
            .build(),
        share("forget-factor")
            .nick("Forget factor")
            .blurb(
                "The share of its old counts that the delay histogram keeps at each update \
                 (only for delay-policy histogram and stable)",
            )
            .build(),
        time("history-window")
            .nick("History window")
            .blurb("Window in ms whose fastest packet is the reference for measuring delay")
            .build(),
        time("loss-cost")
            .nick("Loss cost")
            .blurb("Extra delay in ms to accept for each percent of packet loss that it repairs")
            .build(),
        time("round-trip-time")
            .nick("Round-trip time")
            .blurb("Round-trip time (RTT) to the sender in ms (0 = estimate it from retransmissions)")
            .build(),
        switch("do-retransmission")
            .nick("Do retransmission")
            .blurb("Send NACKs for lost packets, as an upstream event and the nack signal (if not set, an attached rtpbin's setting applies)")
            .build(),
        glib::ParamSpecUInt::builder("rtx-max-retries")
            .nick("Maximum retries")
            .blurb("Maximum number of NACKs for one packet")
            .default_value(defaults.engine.rtx_max_retries)
            .mutable_playing()
            .build(),
        glib::ParamSpecEnum::builder_with_default("concealment", concealment)
            .nick("Concealment")
            .blurb("Packet loss concealment (PLC) for Opus")
            .mutable_playing()
            .build(),
        glib::ParamSpecBoxed::builder::<gst::Structure>("pt-map")
            .nick("Payload type map")
            .blurb("Payload types beyond the caps: map,111=opus/48000/2,101=telephone-event/8000")
            .mutable_playing()
            .build(),
        glib::ParamSpecBoolean::builder("attach")
            .nick("Attach")
            .blurb("Take packets ahead of the jitter buffer of the upstream rtpbin, rtspsrc or webrtcbin")
            .mutable_ready()
            .build(),
        switch("follow-ssrc")
            .nick("Follow SSRC")
            .blurb("When the attached stream has gone silent, play a new SSRC of its session whose pad nobody has linked")
            .build(),
        time("max-backlog")
            .nick("Maximum backlog")
            .blurb("Maximum audio held, in ms; beyond it, the oldest is dropped (if not set, 60000 with priority=listening or a muxer downstream)")
            .maximum(millis(engine::Settings::MAX_BACKLOG))
            .build(),
        switch("catch-up")
            .nick("Catch up")
            .blurb("Accelerate to reach the target delay; false plays audio that is sent faster than real time unchanged")
            .build(),
        time("output-buffer-duration")
            .nick("Output buffer duration")
            .blurb("The length of output buffers in ms, rounded down to a multiple of 10")
            .minimum(millis(engine::FRAME))
            .maximum(millis(engine::FRAME * MAX_FRAMES_PER_BUFFER))
            .build(),
        switch("adaptive-output-latency")
            .nick("Adaptive output latency")
            .blurb("Raise the reported latency when frames go out late, and lower it slowly")
            .build(),
        switch("play-dtmf")
            .nick("Play DTMF")
            .blurb("Play DTMF digits (RFC 4733 telephone events) as tones")
            .build(),
        time("stats-interval")
            .nick("Statistics interval")
            .blurb("Post the statistics on the bus every so many ms (0 = never)")
            .maximum(u32::MAX)
            .build(),
        time("silence-timeout")
            .nick("Silence timeout")
            .blurb("Post sender-silent, or at the start no-packets, when no packet has come for so many ms (0 = never)")
            .maximum(u32::MAX)
            .build(),
        glib::ParamSpecUInt::builder("target-delay")
            .nick("Target delay")
            .blurb("Current target delay in ms")
            .read_only()
            .build(),
        glib::ParamSpecUInt::builder("current-delay")
            .nick("Current delay")
            .blurb("Current playout delay in ms, relative to the fastest packet")
            .read_only()
            .build(),
        glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
            .nick("Statistics")
            .blurb("The W3C inbound-rtp audio statistics, recoveries and the stall rate")
            .read_only()
            .build(),
    ]
}
