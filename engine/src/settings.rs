// SPDX-License-Identifier: MPL-2.0

//! What the caller can tune.

use std::time::Duration;

use crate::fitted;

/// How the target delay is chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum DelayPolicy {
    /// The delay at which waiting and concealing together cost least.
    #[default]
    Adaptive,
    /// Today's NetEQ: a quantile of a forgetting histogram of relative delay.
    Histogram,
    /// Classic NetEQ: inter-arrival times and their peaks.
    InterArrival,
    /// RedPhone's: the smallest delay that would have kept dropouts rare.
    Dropout,
    /// A little more delay for a steady target, for mixers and recorders.
    Stable,
}

/// The packet loss concealment (PLC) for Opus. Other codecs always use pitch and LPC concealment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Concealment {
    /// Signal processing only: the cheapest. DRED is not used.
    Classic,
    /// libopus's deep concealment (decoder complexity 5) and DRED.
    #[default]
    Neural,
    /// `Neural`, plus libopus's speech enhancement (decoder complexity 7).
    Enhanced,
}

/// Whether to favour low latency or fewer dropouts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Priority {
    /// Low latency, for calls.
    #[default]
    Conversation,
    /// Fewer dropouts, for cameras, recording and transcription.
    Listening,
}

/// Whether the audio is speech or music, which are stretched and concealed in different ways.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Content {
    /// Detected in the audio, within a few seconds.
    #[default]
    Auto,
    /// Speech, however it sounds.
    Speech,
    /// Music, however it sounds.
    Music,
}

/// The engine's tuning. Start from [`Settings::default`]; every field may change while playing.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Whether to favour low latency or fewer dropouts.
    pub priority: Priority,
    /// Whether the audio is speech or music.
    pub content: Content,
    /// The least target delay. It wins over a smaller `max_delay`.
    pub min_delay: Duration,
    /// The greatest target delay. Equal to `min_delay`, it fixes the delay.
    pub max_delay: Duration,
    /// The target at the start of a call, which the network's measured needs replace within 12 to
    /// 18 s. With [`Priority::Listening`] it is at least 210 ms.
    pub start_delay: Duration,
    /// How the target delay is chosen.
    pub delay_policy: DelayPolicy,
    /// The share of delays that the target covers, 0 to 1 (`Histogram`, `InterArrival`, `Stable`).
    pub delay_quantile: f64,
    /// What a histogram keeps of its past at each update, 0 to 1 (`Histogram`).
    pub forget_factor: f64,
    /// How long the fastest packet stays the reference for relative delay.
    pub history_window: Duration,
    /// The delay worth paying to play one percent more packets (`Histogram`, `Adaptive`).
    pub loss_cost: Duration,
    /// The round-trip time (RTT) to the sender. Zero estimates it from retransmissions.
    pub round_trip_time: Duration,
    /// Whether to send NACKs for lost packets.
    pub do_retransmission: bool,
    /// The most NACKs for one packet.
    pub rtx_max_retries: u32,
    /// The packet loss concealment (PLC) for Opus.
    pub concealment: Concealment,
    /// The most audio ever held. Beyond it the engine skips ahead instead of catching up.
    pub max_backlog: Duration,
    /// Whether a delay above the target is worked off. If not, the audio that is waiting is never
    /// sped up or cut, whatever `max_delay` says: for synthesised speech that is sent ahead.
    pub catch_up: bool,
    /// Whether DTMF digits (telephone events) are played as tones.
    pub play_dtmf: bool,
    /// How long after its `now` a frame can wait for its packets, in a player that has that delay
    /// anyway, as for video. This time serves as jitter buffer, and the delays that are set and
    /// reported come on top of it.
    pub headroom: Duration,
}

impl Settings {
    /// The greatest value of any time setting but `max_backlog`. Larger ones are read as this.
    pub const MAX_TIME: Duration = Duration::from_secs(10);
    /// The greatest `max_backlog`.
    pub const MAX_BACKLOG: Duration = Duration::from_secs(120);
    /// A `max_backlog` for recording and listening, where late audio is worth more than low delay.
    pub const LISTENING_BACKLOG: Duration = Duration::from_secs(60);

    pub(super) fn within_limits(mut self) -> Self {
        for time in [
            &mut self.min_delay,
            &mut self.max_delay,
            &mut self.start_delay,
            &mut self.history_window,
            &mut self.loss_cost,
            &mut self.round_trip_time,
            &mut self.headroom,
        ] {
            *time = Self::MAX_TIME.min(*time);
        }
        self.max_backlog = Self::MAX_BACKLOG.min(self.max_backlog);
        let share = |value: f64, default: f64| {
            if value.is_nan() {
                default
            } else {
                value.clamp(0.0, 1.0)
            }
        };
        self.delay_quantile = share(self.delay_quantile, Self::default().delay_quantile);
        self.forget_factor = share(self.forget_factor, Self::default().forget_factor);
        self
    }
}

macro_rules! builders {
    ($($method:ident => $field:ident: $type:ty,)+) => {
        impl Settings {
            $(
                #[doc = concat!("These settings with another [`Settings::", stringify!($field), "`].")]
                #[must_use]
                pub fn $method(mut self, $field: $type) -> Self {
                    self.$field = $field;
                    self
                }
            )+
        }
    };
}

builders! {
    with_priority => priority: Priority,
    with_content => content: Content,
    with_min_delay => min_delay: Duration,
    with_max_delay => max_delay: Duration,
    with_start_delay => start_delay: Duration,
    with_delay_policy => delay_policy: DelayPolicy,
    with_delay_quantile => delay_quantile: f64,
    with_forget_factor => forget_factor: f64,
    with_history_window => history_window: Duration,
    with_loss_cost => loss_cost: Duration,
    with_round_trip_time => round_trip_time: Duration,
    with_do_retransmission => do_retransmission: bool,
    with_rtx_max_retries => rtx_max_retries: u32,
    with_concealment => concealment: Concealment,
    with_max_backlog => max_backlog: Duration,
    with_catch_up => catch_up: bool,
    with_play_dtmf => play_dtmf: bool,
    with_headroom => headroom: Duration,
}

impl Priority {
    /// The price of delay, as a share of its price in a conversation.
    pub(crate) fn price(self) -> f32 {
        match self {
            Self::Conversation => 1.0,
            Self::Listening => fitted::LISTENING_PRICE,
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            priority: Priority::default(),
            content: Content::default(),
            min_delay: Duration::ZERO,
            max_delay: Duration::from_millis(1000),
            start_delay: Duration::from_millis(60),
            delay_policy: DelayPolicy::default(),
            delay_quantile: 0.95,
            forget_factor: 0.983,
            history_window: Duration::from_millis(2000),
            loss_cost: Duration::from_millis(20),
            round_trip_time: Duration::ZERO,
            do_retransmission: false,
            rtx_max_retries: 10,
            concealment: Concealment::default(),
            max_backlog: Duration::from_millis(4000),
            catch_up: true,
            play_dtmf: true,
            headroom: Duration::ZERO,
        }
    }
}
