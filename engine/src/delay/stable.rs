// SPDX-License-Identifier: MPL-2.0

//! For mixers and recorders: a target with room to spare, which rises at once and seldom falls.

use super::histogram::Histogram;
use super::{Adaptation, Arrival, Policy, Repair, Settings, Time};

const MARGIN: Time = Time::ms(20);
/// The target falls only after the network has called for less for this long; early in a call,
/// when one stall sways the histogram, for half of the call so far.
const HOLD: Time = Time::ms(60_000);

pub struct Stable {
    network: Histogram,
    target: Time,
    /// How long less has been called for, and the most in that time.
    held: Time,
    most_since: Time,
    age: Time,
}

impl Stable {
    pub fn new() -> Self {
        let network = Histogram::new();
        Self {
            target: network.target() + MARGIN,
            network,
            held: Time::ZERO,
            age: Time::ZERO,
            most_since: Time::ZERO,
        }
    }
}

impl Policy for Stable {
    fn packet(&mut self, arrival: &Arrival, settings: &Settings) {
        self.network.packet(arrival, settings);
        let wanted = self.network.target() + MARGIN;
        self.held += arrival.spacing;
        self.age += arrival.spacing;
        self.most_since = self.most_since.max(wanted);
        if wanted >= self.target || self.held >= HOLD.min(self.age / 2) {
            self.target = std::mem::take(&mut self.most_since);
            self.held = Time::ZERO;
        }
    }

    fn repair(&mut self, repair: &Repair) {
        self.network.repair(repair);
    }

    fn target(&self) -> Time {
        self.target
    }

    fn adaptation(&self) -> Adaptation {
        Adaptation::Rare
    }
}

#[cfg(test)]
mod tests {
    use super::super::trial::Trial;
    use super::*;

    #[test]
    fn holds_its_target_through_a_calm_spell_and_falls_after_a_long_one() {
        let mut trial = Trial::new(Stable::new());
        trial.calm(120_000);
        trial.stalls(10, 100, 2000);
        assert_eq!(trial.target_ms(), 140);
        trial.calm(45_000);
        assert_eq!(trial.target_ms(), 140);
        trial.calm(90_000);
        assert_eq!(trial.target_ms(), 40);
    }
}
