// SPDX-License-Identifier: MPL-2.0

//! Weighs delay against damage, in points of the E-model's rating (ITU-T G.107).

use super::bins::BIN_MS;
use super::losses::Losses;
use super::underruns::Underruns;
use crate::time::Time;
use crate::{Priority, Settings, fitted};

/// The knee of the E-model's delay curve, in ms of playout delay. It lies at 175 ms from mouth to
/// ear, of which about 100 are spent outside the buffer and the network.
const KNEE_MS: f32 = 72.0;
/// The most points that damage can cost, as it saturates in the E-model. A damage of 1 costs half.
const WORST: f32 = 62.0;
/// Whoever turns NACK on minds loss more. If no RTT is set, loss weighs this much more, which at
/// 10% loss leaves room for a second NACK.
const NACK_LOSS_WEIGHT: f32 = 1.7;

pub fn cheapest_bin(
    underruns: &Underruns,
    losses: &Losses,
    present: usize,
    is_music: bool,
    settings: &Settings,
) -> usize {
    let knee = if is_music || settings.priority == Priority::Listening {
        f32::MAX
    } else {
        KNEE_MS - Time::from(settings.round_trip_time).as_ms() as f32 / 2.0
    };
    let loss_weight = if settings.do_retransmission && settings.round_trip_time.is_zero() {
        NACK_LOSS_WEIGHT
    } else {
        1.0
    };
    let loss_damage =
        loss_weight * fitted::LOSS_DAMAGE * Time::from(settings.loss_cost).as_ms() as f32;
    let price = settings.priority.price();
    // Going down from the greatest delay: the points saved on delay, and the seconds of underrun a
    // second.
    let mut saved = 0.0;
    let mut lengths = 0.0;
    let mut best = (f32::MAX, 0);
    for bin in (0..=underruns.end().max(losses.end())).rev() {
        let ms = BIN_MS[bin];
        let rate = underruns.rate(bin);
        let width = BIN_MS[bin + 1] - ms;
        let per_ms = fitted::DELAY_PRICE + f32::from(ms >= knee) * fitted::PRICE_BEYOND_KNEE;
        saved += price * per_ms * width / (1.0 + rate * fitted::STAYS_UP_SECONDS);
        lengths += rate * width / 1000.0;
        let damage = fitted::UNDERRUN_DAMAGE * rate
            + fitted::UNDERRUN_LENGTH_DAMAGE * lengths
            + loss_damage * losses.share(bin);
        let rise = f32::from(bin > present) * price * fitted::RISE_PRICE * BIN_MS[present];
        let cost = WORST * damage / (damage + 1.0) + rise - saved;
        if cost <= best.0 {
            best = (cost, bin);
        }
    }
    best.1
}
