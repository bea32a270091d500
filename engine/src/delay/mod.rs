// SPDX-License-Identifier: MPL-2.0

//! Measures what the network does to packets, and chooses the target delay.

mod adaptive;
mod block_minimum;
mod drift;
mod dropout;
mod forgetting_histogram;
mod histogram;
mod inter_arrival;
mod interleaving;
mod policy;
mod prior;
mod ptime;
mod stable;
#[cfg(test)]
mod test_call;
mod transit;

pub use drift::MOST_CLOCK_DRIFT;
pub use policy::{Adaptation, PacketArrival, Repair};

use self::interleaving::Interleaving;
use self::policy::Policy;
use self::prior::Prior;
use self::transit::Transit;
use super::time::Time;
use super::{DelayPolicy, FRAME_TIME, Settings};

/// How long drift may go uncorrected while playout waits for silence.
const BETWEEN_SILENCES: Time = Time::ms(3000);
/// How long it may take to find a place in speech where it can be lengthened.
const BETWEEN_SPLICES: Time = Time::ms(300);
/// This much headroom means that video waits for the audio. An excess of delay is then a lip-sync
/// error, and cannot wait for silence.
const LIP_SYNC_HEADROOM: Time = Time::ms(100);

fn new_policy(kind: DelayPolicy) -> Box<dyn Policy> {
    match kind {
        DelayPolicy::Adaptive => Box::new(adaptive::Adaptive::new()),
        DelayPolicy::Histogram => Box::new(histogram::Histogram::new()),
        DelayPolicy::InterArrival => Box::new(inter_arrival::InterArrival::new()),
        DelayPolicy::Dropout => Box::new(dropout::Dropout::new()),
        DelayPolicy::Stable => Box::new(stable::Stable::new()),
    }
}

/// What playout is to aim for in one frame.
pub struct Target {
    /// The delay that the network and the sender's clock call for, before the bounds.
    pub wanted: Time,
    /// The part of `wanted` that no packet has needed yet: the prior's, and what a slow sender uses
    /// up between silences. It is refilled only in silence.
    pub reserve: Time,
    /// The delay at which the call started. Up to that, an excess is removed only in silence.
    pub initial: Time,
    /// With less delay, packets are about to run out.
    pub urgent_minimum: Time,
    /// The bounds of the playout delay.
    pub min: Time,
    pub max: Time,
    /// The caller's schedule sets the delay, at `min`, and the network allows that.
    pub is_scheduled: bool,
    /// Set by a policy that compares the buffer's level with the target, in place of the playout
    /// delay.
    pub buffer_level: Option<Time>,
    pub adaptation: Adaptation,
    /// See [`Settings::catch_up`].
    pub catch_up: bool,
    /// How fast transit times grow, in seconds a second.
    pub drift: f64,
    /// The price of delay, as a share of its price in a conversation.
    pub price: f32,
}

impl Target {
    /// The part of a delay `error` that playout may correct. With `catch_up` off, an excess stays.
    pub fn correctable(&self, error: Time) -> Time {
        if self.catch_up {
            error
        } else {
            error.min(Time::ZERO)
        }
    }
}

pub struct DelayManager {
    transit: Transit,
    policy: Box<dyn Policy>,
    prior: Prior,
    initial: Time,
    interleaving: Interleaving,
    headroom: Time,
    /// The time from capture to play that the caller's schedule asks for.
    schedule: Option<Time>,
    max_backlog: Time,
    /// The audio that fits into the buffer's memory, if that is less than `max_backlog`.
    capacity: Option<Time>,
    bounds: (Time, Time),
    catch_up: bool,
    price: f32,
    is_music: bool,
    /// The delay that the network has called for so far.
    measured: Time,
    /// The target before and within its bounds, which changes only with a packet or a setting.
    unbounded: Time,
    target: Time,
    buffer_level: Option<Time>,
}

impl DelayManager {
    pub fn new(settings: &Settings) -> Self {
        let mut manager = Self {
            transit: Transit::default(),
            policy: new_policy(settings.delay_policy),
            prior: Prior::default(),
            initial: Time::ZERO,
            interleaving: Interleaving::default(),
            headroom: Time::ZERO,
            schedule: None,
            max_backlog: Time::ZERO,
            capacity: None,
            bounds: Default::default(),
            catch_up: true,
            price: 1.0,
            is_music: false,
            measured: Time::ZERO,
            unbounded: Time::ZERO,
            target: Time::ZERO,
            buffer_level: None,
        };
        manager.update_bounds(settings);
        manager
    }

    pub fn change_settings(&mut self, old: &Settings, new: &Settings) {
        if new.delay_policy != old.delay_policy {
            self.policy = new_policy(new.delay_policy);
            self.prior = Prior::default();
            self.policy.set_music(self.is_music);
        }
        self.update_bounds(new);
    }

    /// Takes an original packet, whose `delay` is yet to be found.
    pub fn observe(&mut self, packet: PacketArrival, settings: &Settings) {
        self.interleaving.pass(packet.at);
        self.transit
            .observe(packet, settings, self.target, |arrival| {
                self.prior.observe_delay(arrival.delay, settings);
                self.policy.packet(&arrival, settings);
            });
        self.prior.advance(packet.at, self.measured, settings);
        self.update_target(settings);
    }

    /// Audio is to play `schedule` after its media time. The base transit time moves, so call this
    /// for each packet.
    pub fn set_schedule(&mut self, schedule: Option<Time>, settings: &Settings) {
        self.schedule = schedule;
        self.update_bounds(settings);
    }

    /// Takes a frame of an interleaved packet whose frames lie `span` apart, after [`Self::observe`].
    pub fn observe_interleaved(&mut self, delay: Time, span: Time, settings: &Settings) {
        self.interleaving.observe(delay, span);
        self.update_target(settings);
    }

    /// Packets of this much audio have been found missing.
    pub fn observe_loss(&mut self, duration: Time) {
        self.policy.loss(duration);
    }

    /// The packets since a sudden rise in transit time were stale, and say nothing of the network.
    pub fn forget_rise(&mut self) {
        self.transit.forget_withheld();
    }

    /// The next packet sets the base transit time anew: the sender has stopped for an unknown time.
    pub fn forget_base_transit(&mut self) {
        self.transit.forget_base_transit();
    }

    pub fn observe_repair(&mut self, repair: &Repair) {
        self.policy.repair(repair);
    }

    pub fn has_observed(&self) -> bool {
        !self.transit.is_empty()
    }

    /// The time from capture to arrival at which the playout delay is zero.
    pub fn base_transit(&self) -> Time {
        self.transit.base_transit()
    }

    pub fn reported_base_transit(&self) -> Time {
        self.transit.reported_base_transit()
    }

    pub fn fastest_transit(&self) -> Time {
        self.transit.fastest()
    }

    /// Interarrival jitter (RFC 3550), in seconds.
    pub fn jitter(&self) -> f64 {
        self.transit.jitter()
    }

    /// The playout delay that audio at `start` needs if it comes at `arrival`.
    pub fn relative_delay(&self, arrival: Time, start: Time) -> Time {
        (arrival - start - self.base_transit()).max(Time::ZERO)
    }

    pub fn target(&self) -> Time {
        self.target
    }

    /// How much later than its nominal time the caller makes each frame. The caller has that delay
    /// anyway, so it raises both bounds.
    pub fn headroom(&self) -> Time {
        self.headroom
    }

    /// The most audio that may wait, headroom included.
    pub fn max_backlog(&self) -> Time {
        self.max_backlog
    }

    /// Keeps the target within what the buffer's memory can hold.
    pub fn set_capacity(&mut self, capacity: Option<Time>, settings: &Settings) {
        if std::mem::replace(&mut self.capacity, capacity) != capacity {
            self.update_bounds(settings);
        }
    }

    /// The least and the greatest target.
    pub fn bounds(&self) -> (Time, Time) {
        self.bounds
    }

    pub fn set_music(&mut self, is_music: bool) {
        if std::mem::replace(&mut self.is_music, is_music) != is_music {
            self.policy.set_music(is_music);
        }
    }

    /// Called once a frame from the first packet's play time on, with the audio that is waiting and
    /// by how much the frame before was lengthened.
    pub fn observe_playout(&mut self, buffered: Time, stretched: Time) {
        self.buffer_level = self.policy.buffer_level(buffered, stretched);
    }

    pub fn frame_target(&self) -> Target {
        let (min, max) = self.bounds;
        let drift = self.transit.drift();
        let wanted = self.unbounded + BETWEEN_SILENCES.scaled(drift.max(0.0));
        let reserve = wanted.min(max) - self.measured.max(min);
        let mut urgent_minimum = self.policy.urgent_minimum().min(self.target);
        if drift > MOST_CLOCK_DRIFT {
            urgent_minimum = self.measured.min(self.target) + BETWEEN_SPLICES.scaled(drift);
        }
        let is_scheduled = self.schedule.is_some() && min >= wanted + FRAME_TIME;
        let max = if is_scheduled {
            min
        } else if self.headroom >= LIP_SYNC_HEADROOM {
            max.min(wanted.max(min) + FRAME_TIME)
        } else {
            max
        };
        Target {
            wanted,
            initial: self.initial,
            is_scheduled,
            price: self.price,
            reserve,
            urgent_minimum,
            min,
            max,
            buffer_level: self.buffer_level,
            adaptation: self.policy.adaptation(),
            catch_up: self.catch_up,
            // With `catch_up` off, the excess that a fast sender builds up stays too.
            drift: if self.catch_up { drift } else { drift.max(0.0) },
        }
    }

    fn update_target(&mut self, settings: &Settings) {
        let mut prior = self.prior.delay(settings);
        if self.schedule.is_some() || self.headroom >= LIP_SYNC_HEADROOM {
            // A guess is no reason to fall out of step with other streams.
            prior = prior.min(self.bounds.0 - FRAME_TIME);
        }
        self.measured = self.policy.target().max(self.interleaving.need());
        self.unbounded = self.measured.max(prior);
        self.target = self.unbounded.clamp(self.bounds.0, self.bounds.1);
    }

    fn update_bounds(&mut self, settings: &Settings) {
        // The buffer must have room for a packet and some jitter beyond the target.
        let ceiling = self.capacity.unwrap_or(settings.max_backlog.into()) * 3 / 4;
        self.headroom = settings.headroom.into();
        // A schedule may be ahead of the packets, by as much as the headroom.
        let scheduled = self
            .schedule
            .map_or(Time::ZERO, |schedule| schedule - self.base_transit());
        let least = Time::from(settings.min_delay) + scheduled.min(Time::ZERO);
        let min = least.max(scheduled).clamp(-self.headroom, ceiling);
        let max = Time::from(settings.max_delay).clamp(min, ceiling);
        self.max_backlog = self.headroom + settings.max_backlog.into();
        self.bounds = (min + self.headroom, max + self.headroom);
        self.catch_up = settings.catch_up;
        self.price = settings.priority.price();
        self.initial = Prior::initial(settings);
        self.update_target(settings);
    }
}
