// SPDX-License-Identifier: MPL-2.0

//! The numbers that were fitted to calls, rather than derived. `quality/fit.py` fits them again.
//!
//! Prices are in points of the E-model's rating (ITU-T G.107).

/// The price of each ms of delay, and what each ms beyond a conversation's knee adds.
pub const DELAY_PRICE: f32 = 0.075;
pub const PRICE_BEYOND_KNEE: f32 = 0.12;
/// The share of that price that is left when nobody answers.
pub const LISTENING_PRICE: f32 = 0.235;
/// Raising the target is audible. Its price is this much for each ms of the present target.
pub const RISE_PRICE: f32 = 0.076;

/// The damage of one gap a second, and what each second of its length adds.
pub const GAP_DAMAGE: f32 = 0.75;
pub const GAP_LENGTH_DAMAGE: f32 = 20.7;
/// The damage of losing all audio, for each ms of `loss_cost`.
pub const LOSS_DAMAGE: f32 = 1.7;
/// Gaps that come within about this many seconds keep the delay up, whatever the target.
pub const STAYS_UP_SECONDS: f32 = 12.5;

/// How long peaks of delay, and losses, are remembered.
pub const PEAK_MEMORY_SECONDS: f32 = 45.0;
pub const LOSS_MEMORY_SECONDS: f32 = 45.0;
/// The calm that is assumed before a call, without which its first event would be a high rate.
pub const CALM_SECONDS: f32 = 12.0;
/// A peak may stay alone. This many count half.
pub const DOUBTED_PEAKS: f32 = 1.9;
/// The most peaks that are remembered.
pub const MOST_PEAKS: f32 = 12.0;
/// The stalls a second that any network may have, and the longest of them.
pub const STALL_RATE: f32 = 0.011;
pub const LONGEST_STALL_MS: f32 = 200.0;

/// The share of the target by which the delay may exceed it and be left alone.
pub const ALLOWANCE: f32 = 0.27;
/// What a pause keeps when it is cut, while there is no hurry.
pub const KEPT_PAUSE_MS: f32 = 130.0;
/// The quiet from which on a pause may be lengthened.
pub const LENGTHENED_PAUSE_MS: f32 = 65.0;
/// The excess of delay, in ms × s, that builds up before speech is sped up.
pub const PATIENCE: f32 = 10000.0;
