// SPDX-License-Identifier: MPL-2.0

//! For mixers and recorders: a target with room to spare, which rises at once and seldom falls.

use super::histogram::Histogram;
use super::{Adaptation, PacketArrival, Policy, Repair, Settings, Time};

const MARGIN: Time = Time::ms(20);
/// The target falls only after the network has called for less for this long. Early in a call, when
/// one delay spike sways the histogram, half of the call so far is enough.
const HOLD: Time = Time::ms(60_000);

pub struct Stable {
    network: Histogram,
    target: Time,
    /// How long the network has called for less than the target, and the most that it has called
    /// for in that time.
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
    fn packet(&mut self, arrival: &PacketArrival, settings: &Settings) {
        self.network.packet(arrival, settings);
        let wanted = self.network.target() + MARGIN;
        self.held += arrival.ptime;
        self.age += arrival.ptime;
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
    use super::super::test_call::TestCall;
    use super::*;

    #[test]
    fn holds_its_target_through_a_calm_spell_and_falls_after_a_long_one() {
        let mut test_call = TestCall::new(Stable::new());
        test_call.calm(120_000);
        test_call.spikes(10, 100, 2000);
        assert_eq!(test_call.target_ms(), 140);
        test_call.calm(45_000);
        assert_eq!(test_call.target_ms(), 140);
        test_call.calm(90_000);
        assert_eq!(test_call.target_ms(), 40);
    }
}
