// SPDX-License-Identifier: MPL-2.0

//! Weighs delay against damage, in points of the E-model's rating (ITU-T G.107).
//!
//! Damage is in the form of the E-model's impairment by loss, which saturates. Its weights come
//! from a fit to the PESQ of simulated calls.

use std::cmp::Ordering;

use super::bins::{BIN_MS, BINS};
use super::losses::Losses;
use super::underruns::Underruns;
use crate::Settings;
use crate::time::Time;

/// Points for each ms of delay, and the points more for each ms beyond the knee. That lies near
/// 175 ms from mouth to ear, of which about 100 are spent outside the buffer and the round trip.
const DELAY_PRICE: f32 = 0.04;
const PRICE_BEYOND_KNEE: f32 = 0.13;
const KNEE_MS: f32 = 72.0;
/// The points lost at endless damage, and the damage that loses half of them.
const WORST: f32 = 62.0;
const HALF_DAMAGE: f32 = 0.7;
/// The damage of one gap a second, and more for each second that it lasts.
const GAP_DAMAGE: f32 = 0.4;
const GAP_LENGTH_DAMAGE: f32 = 4.0;
/// The damage of losing all audio, for each ms of `loss_cost`.
const LOSS_DAMAGE: f32 = 0.5;
/// Whoever turns NACK on minds loss more. With no round trip given to price the wait against, loss
/// weighs this much more, which at 10% leaves room for a second try.
const NACK_LOSS_WEIGHT: f32 = 1.7;
/// Points for the square of a gap's length in seconds: a longer one leaves more delay, for longer.
const CATCH_UP_PRICE: f32 = 90.0;
/// After a gap, the delay stays up for about this many seconds, whatever the target.
const STAYS_UP: f32 = 1.0;
/// Changing the delay is audible. It costs these points, and these for each ms of the present one.
const RISE_PRICE: (f32, f32) = (0.5, 0.008);
const FALL_PRICE: (f32, f32) = (0.25, 0.011);

pub struct CostModel {
    is_music: bool,
    /// The predictions for each bin, kept for their memory.
    underruns: Vec<f32>,
    missing: Vec<f32>,
}

impl CostModel {
    pub fn new() -> Self {
        Self {
            is_music: false,
            underruns: Vec::with_capacity(BINS),
            missing: Vec::with_capacity(BINS),
        }
    }

    /// Nobody waits to answer music, so its delay has no knee.
    pub fn set_music(&mut self, is_music: bool) {
        self.is_music = is_music;
    }

    pub fn cheapest_bin(
        &mut self,
        underruns: &Underruns,
        losses: &Losses,
        present: usize,
        settings: &Settings,
    ) -> usize {
        self.underruns.clear();
        self.missing.clear();
        underruns.predict(&mut self.underruns);
        let unrepairable = losses.predict(&mut self.missing);
        let bins = self.underruns.len().max(self.missing.len()) + 1;
        self.underruns.resize(bins, 0.0);
        self.missing.resize(bins, unrepairable);

        let knee = match self.is_music {
            true => f32::MAX,
            false => KNEE_MS - Time::from(settings.round_trip_time).as_ms() as f32 / 2.0,
        };
        let loss_weight = match settings.do_retransmission && settings.round_trip_time.is_zero() {
            true => NACK_LOSS_WEIGHT,
            false => 1.0,
        };
        let loss_damage = loss_weight * LOSS_DAMAGE * Time::from(settings.loss_cost).as_ms() as f32;
        // Going down from the greatest delay: the points saved on it, and the gaps' lengths in
        // seconds a second, and their squares.
        let (mut saved, mut lengths, mut squares) = (0.0, 0.0, 0.0);
        let mut best = (f32::MAX, 0);
        let predictions = self.underruns.iter().zip(&self.missing);
        for (bin, ((&gaps, missing), edges)) in predictions.zip(BIN_MS.windows(2)).enumerate().rev()
        {
            let (ms, width) = (edges[0], edges[1] - edges[0]);
            let price = DELAY_PRICE + if ms >= knee { PRICE_BEYOND_KNEE } else { 0.0 };
            saved += price * width / (1.0 + gaps * STAYS_UP);
            let width = width * 1e-3;
            squares += width * (2.0 * lengths + width * gaps);
            lengths += width * gaps;
            let damage = GAP_DAMAGE * gaps + GAP_LENGTH_DAMAGE * lengths + loss_damage * missing;
            let mut cost =
                WORST * damage / (damage + HALF_DAMAGE) + CATCH_UP_PRICE * squares - saved;
            cost += match bin.cmp(&present) {
                Ordering::Greater => RISE_PRICE.0 + RISE_PRICE.1 * BIN_MS[present],
                Ordering::Less => FALL_PRICE.0 + FALL_PRICE.1 * BIN_MS[present],
                Ordering::Equal => 0.0,
            };
            if cost <= best.0 {
                best = (cost, bin);
            }
        }
        best.1
    }
}
