// SPDX-License-Identifier: MPL-2.0

//! Weighs delay against damage, in points of the E-model's rating (ITU-T G.107).

use super::bins::BIN_MS;
use super::losses::Losses;
use super::underruns::Underruns;
use crate::time::Time;
use crate::{Priority, Settings, fitted};

/// A conversation suffers more beyond 175 ms from mouth to ear, of which about 100 are spent
/// outside the buffer and the round trip.
const KNEE_MS: f32 = 72.0;
/// Damage saturates, as the E-model's impairment by loss does. A damage of 1 loses half of this.
const WORST: f32 = 62.0;
/// Whoever turns NACK on minds loss more. With no round trip given to price the wait against, loss
/// weighs this much more, which at 10% leaves room for a second try.
const NACK_LOSS_WEIGHT: f32 = 1.7;

pub fn cheapest_bin(
    underruns: &Underruns,
    losses: &Losses,
    present: usize,
    is_music: bool,
    settings: &Settings,
) -> usize {
    let knee = match is_music || settings.priority == Priority::Listening {
        true => f32::MAX,
        false => KNEE_MS - Time::from(settings.round_trip_time).as_ms() as f32 / 2.0,
    };
    let loss_weight = match settings.do_retransmission && settings.round_trip_time.is_zero() {
        true => NACK_LOSS_WEIGHT,
        false => 1.0,
    };
    let loss_damage =
        loss_weight * fitted::LOSS_DAMAGE * Time::from(settings.loss_cost).as_ms() as f32;
    let price = settings.priority.price();
    // Going down from the greatest delay: the points saved on it, and the seconds of gap a second.
    let (mut saved, mut lengths) = (0.0, 0.0);
    let mut best = (f32::MAX, 0);
    for bin in (0..=underruns.end().max(losses.end())).rev() {
        let (ms, gaps) = (BIN_MS[bin], underruns.rate(bin));
        let width = BIN_MS[bin + 1] - ms;
        let per_ms = fitted::DELAY_PRICE + f32::from(ms >= knee) * fitted::PRICE_BEYOND_KNEE;
        saved += price * per_ms * width / (1.0 + gaps * fitted::STAYS_UP_SECONDS);
        lengths += gaps * width / 1000.0;
        let damage = fitted::GAP_DAMAGE * gaps
            + fitted::GAP_LENGTH_DAMAGE * lengths
            + loss_damage * losses.share(bin);
        let rise = f32::from(bin > present) * price * fitted::RISE_PRICE * BIN_MS[present];
        let cost = WORST * damage / (damage + 1.0) + rise - saved;
        if cost <= best.0 {
            best = (cost, bin);
        }
    }
    best.1
}
