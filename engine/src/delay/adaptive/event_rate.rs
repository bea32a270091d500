// SPDX-License-Identifier: MPL-2.0

//! Predicts how often an event will happen, from when it has.
//!
//! Network trouble comes in episodes. Within one, events come at a steady rate, and the episode
//! may end at any time. So a silence counts as evidence by how many events it should have held:
//! what came every second is forgotten within ten, and what came every ten seconds is not.

/// The chance that an event after a calm starts an episode, rather than stays alone.
const STARTS_EPISODE: f32 = 0.3;
/// The events and the seconds that such an episode is assumed to have shown.
const FIRST_EVENTS: f32 = 0.6;
const FIRST_SECONDS: f32 = 4.0;
/// The rate within an episode is that of about its last this many seconds.
const EPISODE_MEMORY: f32 = 20.0;
/// Makes a first episode possible.
const ASSUMED_EPISODES: f32 = 0.5;
/// Each further event of an episode takes back this share of what its start added to the count of
/// episodes. So a dense one, once it is over, leaves nothing behind.
const EXPLAINED: f32 = 0.4;
/// An episode's events come more regularly than by chance, so a silence counts this many times.
const REGULARITY: f32 = 2.0;
/// Keeps fading numbers from becoming denormal, which is slow.
const TINY: f32 = 1e-9;

/// What is assumed of a kind of event, in seconds.
#[derive(Clone, Copy)]
pub struct Prior {
    /// How long an episode lasts.
    pub episode: f32,
    /// How long the number of episodes is remembered.
    pub memory: f32,
    /// The calm before the call, without which the first event would count as a high rate.
    pub calm: f32,
}

/// The latest stretch of time, and what it leaves of each memory.
pub struct Step {
    prior: Prior,
    seconds: f32,
    goes_on: f32,
    events_kept: f32,
    episodes_kept: f32,
    /// One over the time in which episodes have been counted.
    per_second: f32,
}

impl Step {
    pub fn new(prior: Prior) -> Self {
        Self {
            prior,
            seconds: 0.0,
            goes_on: 1.0,
            events_kept: 1.0,
            episodes_kept: 1.0,
            per_second: 1.0 / prior.calm,
        }
    }

    /// Moves on to the next `seconds`.
    pub fn advance(&mut self, seconds: f32) {
        let kept = |memory: f32| memory / (memory + seconds);
        self.seconds = seconds;
        self.goes_on = kept(self.prior.episode);
        self.events_kept = kept(EPISODE_MEMORY);
        self.episodes_kept = kept(self.prior.memory);
        self.per_second = 1.0 / (self.episodes_kept / self.per_second + seconds);
    }
}

#[derive(Clone, Copy)]
pub struct EventRate {
    /// The chance that an episode is under way.
    in_episode: f32,
    /// The events of that episode, and the seconds that it has lasted.
    events: f32,
    seconds: f32,
    /// The episodes that have started, lone events included.
    episodes: f32,
    /// The part of them that the latest start added.
    latest_start: f32,
}

impl EventRate {
    pub const NONE: Self = Self {
        in_episode: 0.0,
        events: 0.0,
        seconds: FIRST_SECONDS,
        episodes: 0.0,
        latest_start: 0.0,
    };

    /// `step` has passed. By Bayes's rule, that makes it less likely that an episode goes on.
    pub fn pass(&mut self, step: &Step) {
        let before = self.seconds + step.seconds;
        let silent = self.in_episode * before;
        let calm = (1.0 - self.in_episode) * (before + REGULARITY * self.events * step.seconds);
        self.in_episode = step.goes_on * silent / (silent + calm) + TINY;
        self.events = self.events * step.events_kept + TINY;
        self.seconds = before * step.events_kept;
        self.episodes = self.episodes * step.episodes_kept + TINY;
    }

    /// An event has happened at the end of `step`. It continues an episode or starts one.
    pub fn add(&mut self, step: &Step) {
        let anew = (1.0 - self.in_episode) * (self.episodes + ASSUMED_EPISODES) * step.per_second;
        let is_new = anew / (self.within_episode() + anew);
        let mix = |old: f32, new: f32| old + (new - old) * is_new;
        let explained = (self.latest_start * (1.0 - is_new) * EXPLAINED).min(self.episodes);
        *self = Self {
            // Never certain, or no silence could count against it.
            in_episode: mix(0.9999, STARTS_EPISODE),
            events: mix(self.events + 1.0, FIRST_EVENTS),
            seconds: mix(self.seconds, FIRST_SECONDS),
            episodes: self.episodes + is_new - explained,
            latest_start: is_new + self.latest_start * (1.0 - is_new) - explained,
        };
    }

    /// Events a second from the episode that may be under way.
    pub fn within_episode(&self) -> f32 {
        self.in_episode * self.events / self.seconds
    }

    /// Events a second from episodes yet to start, if `excused` of the past ones are left out.
    pub fn between_episodes(&self, excused: f32, step: &Step) -> f32 {
        (self.episodes - excused).max(0.0) * step.per_second
    }

    /// The rate that one more event would have added.
    pub fn resolution(&self, step: &Step) -> f32 {
        self.in_episode / self.seconds + self.episodes.min(1.0) * step.per_second
    }

    pub fn is_forgotten(&self) -> bool {
        self.in_episode < 0.01 && self.episodes < 0.05
    }
}
