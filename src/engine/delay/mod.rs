// SPDX-License-Identifier: MPL-2.0

//! Chooses the target delay. Each policy is a file behind [`Policy`].

mod adaptive;
mod dropout;
mod histogram;
mod inter_arrival;
mod ramp;
mod rates;
mod stable;
mod summary;

use super::time::Time;
use super::{DelayPolicy, Settings};

/// A packet as first sent.
#[derive(Debug, Clone, Copy)]
pub struct Arrival {
    pub at: Time,
    /// Its place on the media timeline.
    pub start: Time,
    /// The duration of the stream's packets.
    pub spacing: Time,
    /// Its relative delay.
    pub delay: Time,
    pub is_reordered: bool,
}

/// Something that makes up for a missing packet, given enough delay.
#[derive(Debug, Clone, Copy)]
pub struct Rescue {
    /// The delay at which it would have been in time.
    pub delay: Time,
    pub duration: Time,
    /// The share of the loss that it makes good, beyond earlier rescues of the same packet.
    pub worth: f32,
    pub is_retransmission: bool,
}

/// How playout is to follow the target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Temper {
    /// Stretch speech as soon as the delay is off target.
    Eager,
    /// Wait for a pause, unless that costs more.
    Patient,
    /// Also leave a delay that is well over the target alone.
    Steady,
}

pub trait Policy: Send {
    fn packet(&mut self, arrival: &Arrival, settings: &Settings);

    fn rescue(&mut self, _rescue: &Rescue) {}

    /// The delay that the network calls for, before the bounds are applied.
    fn target(&self) -> Time;

    /// The delay under which packets are about to run out, if that can be foreseen.
    fn need(&self) -> Time {
        Time::ZERO
    }

    /// What is held against the target, if not the playout delay. Called once a frame with the
    /// audio that is waiting and by how much the frame before was lengthened.
    fn level(&mut self, _buffered: Time, _stretched: Time) -> Option<Time> {
        None
    }

    fn temper(&self) -> Temper {
        Temper::Eager
    }
}

fn policy(kind: DelayPolicy) -> Box<dyn Policy> {
    match kind {
        DelayPolicy::Adaptive => Box::new(adaptive::Adaptive::new()),
        DelayPolicy::Histogram => Box::new(histogram::Histogram::new()),
        DelayPolicy::InterArrival => Box::new(inter_arrival::InterArrival::new()),
        DelayPolicy::Dropout => Box::new(dropout::Dropout::new()),
        DelayPolicy::Stable => Box::new(stable::Stable::new()),
    }
}

/// A policy, with the start and the bounds that all of them share.
pub struct DelayControl {
    pub policy: Box<dyn Policy>,
    /// The audio that the policy has yet to see before it knows the network.
    unseen: Time,
}

impl DelayControl {
    const LEARNING: Time = Time::ms(2000);

    pub fn new(kind: DelayPolicy) -> Self {
        Self {
            policy: policy(kind),
            unseen: Self::LEARNING,
        }
    }

    pub fn packet(&mut self, arrival: &Arrival, settings: &Settings) {
        self.unseen = (self.unseen - arrival.spacing).max(Time::ZERO);
        self.policy.packet(arrival, settings);
    }

    pub fn unbounded_target(&self, settings: &Settings) -> Time {
        let start = if self.unseen > Time::ZERO {
            settings.start_delay.into()
        } else {
            Time::ZERO
        };
        self.policy.target().max(start)
    }

    pub fn target(&self, settings: &Settings) -> Time {
        let (least, most) = bounds(settings);
        self.unbounded_target(settings).clamp(least, most)
    }
}

/// The least and the greatest target.
pub fn bounds(settings: &Settings) -> (Time, Time) {
    // The buffer must have room for a packet and some jitter beyond the target.
    let ceiling = Time::from(settings.max_backlog) * 3 / 4;
    let least = Time::from(settings.min_delay).min(ceiling);
    (least, Time::from(settings.max_delay).clamp(least, ceiling))
}

#[cfg(test)]
mod trial {
    use super::*;

    /// Shows a policy a call of 20 ms packets.
    pub struct Trial<P> {
        pub policy: P,
        pub settings: Settings,
        sent: i64,
    }

    impl<P: Policy> Trial<P> {
        pub fn new(policy: P) -> Self {
            Self {
                policy,
                settings: Settings::default(),
                sent: 0,
            }
        }

        pub fn send(&mut self, delay_ms: i64, is_reordered: bool) {
            let (start, delay) = (Time::ms(20 * self.sent), Time::ms(delay_ms));
            let arrival = Arrival {
                at: start + delay,
                start,
                spacing: Time::ms(20),
                delay,
                is_reordered,
            };
            self.policy.packet(&arrival, &self.settings);
            self.sent += 1;
        }

        pub fn calm(&mut self, ms: i64) {
            (0..ms / 20).for_each(|_| self.send(0, false));
        }

        /// `count` times: the link holds packets for `ms` and releases them, once in `period_ms`.
        pub fn stalls(&mut self, count: usize, ms: i64, period_ms: i64) {
            for _ in 0..count {
                (0..ms / 20).for_each(|i| self.send(ms - 20 * i, false));
                self.calm(period_ms - ms);
            }
        }

        pub fn target_ms(&self) -> i64 {
            self.policy.target().as_ms().round() as i64
        }
    }
}
