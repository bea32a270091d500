// SPDX-License-Identifier: MPL-2.0

//! The numbers of the adaptive policy that were fitted to calls. `tools/quality/fit.py` fits them
//! again. Numbers that were chosen by hand stand beside the code that uses them.
//!
//! Prices are in points of the E-model's rating (ITU-T G.107).

/// The price of each ms of delay, and what each ms adds beyond the knee of the E-model's delay
/// curve.
pub const DELAY_PRICE: f32 = 0.075;
pub const PRICE_BEYOND_KNEE: f32 = 0.12;
/// The share of the price of delay that applies with `Priority::Listening`.
pub const LISTENING_PRICE: f32 = 0.235;
/// The price of raising the target, which is audible, for each ms of the present target.
pub const RISE_PRICE: f32 = 0.076;

/// The damage of one underrun a second, and what each second of its length adds.
pub const UNDERRUN_DAMAGE: f32 = 0.75;
pub const UNDERRUN_LENGTH_DAMAGE: f32 = 20.7;
/// The damage of losing all audio, for each ms of `loss_cost`.
pub const LOSS_DAMAGE: f32 = 1.7;
/// Underruns that come within about this many seconds keep the delay up, whatever the target.
pub const STAYS_UP_SECONDS: f32 = 12.5;

/// How long delay spikes and losses are remembered.
pub const SPIKE_MEMORY_SECONDS: f32 = 45.0;
pub const LOSS_MEMORY_SECONDS: f32 = 45.0;
/// The trouble-free time that is assumed before a call. Without it, the first event would be a high
/// rate.
pub const CALM_SECONDS: f32 = 12.0;
/// Discounts rare delay spikes: n spikes count as n² / (n + this).
pub const DISCOUNTED_SPIKES: f32 = 1.9;
/// The most delay spikes that are remembered.
pub const MOST_SPIKES: f32 = 12.0;
/// The delay spikes a second that any network is assumed to have, and the longest of them.
pub const SPIKE_RATE: f32 = 0.011;
pub const LONGEST_SPIKE_MS: f32 = 200.0;

/// The share of the target by which the delay may exceed it and be left alone.
pub const ALLOWANCE: f32 = 0.27;
/// The part of a silence that is kept when it is cut, while there is no hurry.
pub const KEPT_SILENCE_MS: f32 = 130.0;
/// The shortest silence that is lengthened.
pub const LENGTHENED_SILENCE_MS: f32 = 65.0;
/// The excess of delay, in ms × s, that builds up before speech is sped up.
pub const PATIENCE: f32 = 10000.0;
