// SPDX-License-Identifier: MPL-2.0

//! The delay that a call is assumed to need until its network is known.

use crate::time::Time;
use crate::{FRAME_TIME, Priority, Settings};

/// A listener starts with no less margin than `rtpjitterbuffer` gives.
const LEAST_FOR_LISTENING: Time = Time::ms(210);
/// How long it takes to outweigh the prior: on a network with no jitter, and on one whose jitter
/// bears it out.
const CALM_LIFETIME: Time = Time::ms(12_000);
const JITTERY_LIFETIME: Time = Time::ms(18_000);
/// A low start delay claims little, and lasts at most this many times its own length.
const LIFETIME_PER_DELAY: i64 = 300;
/// The prior loses its weight by this power of the evidence: hardly at first, and fast at the end.
/// Each step down shortens a silence, so it is best done in few.
const DECAY_POWER: i32 = 6;
/// DTX says little about the network, so a packet counts for at most this.
const LONGEST_STEP: Time = Time::ms(1000);
/// A delay spike early in a call is expected to recur, if it is under this many times the start
/// delay's margin, and under `HIGHEST_SPIKE`. To cover a higher one costs more than it saves.
const SPIKE_PER_MARGIN: i64 = 4;
const HIGHEST_SPIKE: Time = Time::ms(200);

#[derive(Default)]
pub struct Prior {
    /// How much of the evidence that outweighs the prior has been seen, from 0 to 1.
    evidence: f64,
    last_arrival: Option<Time>,
    last_delay: Time,
    /// The highest delay spike that is expected to recur.
    spike: Time,
}

impl Prior {
    /// The delay at which a call starts.
    pub fn initial(settings: &Settings) -> Time {
        let start_delay = Time::from(settings.start_delay);
        match settings.priority {
            Priority::Conversation => start_delay,
            Priority::Listening => start_delay.max(LEAST_FOR_LISTENING),
        }
    }

    /// The least target delay that the prior still asks for.
    pub fn delay(&self, settings: &Settings) -> Time {
        if self.is_outweighed() {
            return Time::ZERO;
        }
        let weight = 1.0 - self.evidence.powi(DECAY_POWER);
        Self::initial(settings).max(self.spike).scaled(weight)
    }

    /// Takes a packet's relative delay.
    pub fn observe_delay(&mut self, delay: Time, settings: &Settings) {
        if self.is_outweighed() {
            return;
        }
        let margin = Self::initial(settings) - FRAME_TIME;
        let limit = HIGHEST_SPIKE.min(margin * SPIKE_PER_MARGIN);
        // The packets that were queued behind a spike have falling delays, and are no new spikes.
        if delay > self.last_delay && delay < limit {
            self.spike = self.spike.max(delay);
        }
        self.last_delay = delay;
    }

    /// Takes a packet's arrival time, and the delay that the network has called for so far.
    pub fn advance(&mut self, arrival: Time, measured: Time, settings: &Settings) {
        if self.is_outweighed() {
            return;
        }
        let previous = self.last_arrival.replace(arrival).unwrap_or(arrival);
        let step = (arrival - previous).clamp(Time::ZERO, LONGEST_STEP);
        let initial = Self::initial(settings);
        let agreement = if measured < initial {
            measured.seconds() / initial.seconds()
        } else {
            1.0
        };
        let lifetime = CALM_LIFETIME + (JITTERY_LIFETIME - CALM_LIFETIME).scaled(agreement);
        let lifetime = lifetime.min(initial.max(FRAME_TIME) * LIFETIME_PER_DELAY);
        self.evidence += step.seconds() / lifetime.seconds();
    }

    fn is_outweighed(&self) -> bool {
        self.evidence >= 1.0
    }
}
