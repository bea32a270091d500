// SPDX-License-Identifier: MPL-2.0

//! Collects what the caller is told of the stream: statistics and events.

use std::collections::VecDeque;

use super::time::Time;
use super::{Event, Outcome, Stats, Warning};

/// The most events that are kept. A caller that never polls loses the oldest.
const MAX_WAITING: usize = 256;
const OVERFLOW_WARNING_INTERVAL: Time = Time::ms(10_000);

#[derive(Default)]
pub struct Reporter {
    /// The running totals, without what the stages keep themselves.
    pub stats: Stats,
    waiting: VecDeque<Event>,
    /// The warnings that have been given: at most four for each payload type, and a few more.
    given: Vec<Warning>,
    overflow_warned_at: Option<Time>,
}

impl Reporter {
    /// Counts a packet that cannot be played, and warns of it.
    pub fn skip(&mut self, warning: Warning) -> Outcome {
        self.warn_once(warning);
        let (counter, outcome) = match warning {
            Warning::NotRtp | Warning::UndecodablePayload(_) => {
                (&mut self.stats.packets_invalid, Outcome::Invalid)
            }
            Warning::UnknownPayloadType(_) => {
                (&mut self.stats.packets_ignored, Outcome::UnknownPayloadType)
            }
            _ => (&mut self.stats.packets_ignored, Outcome::Ignored),
        };
        *counter += 1;
        outcome
    }

    pub fn push(&mut self, event: Event) {
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(event);
    }

    pub fn warn_once(&mut self, warning: Warning) {
        if !self.given.contains(&warning) {
            self.given.push(warning);
            self.push(Event::Warning(warning));
        }
    }

    pub fn warn_of_overflow(&mut self, now: Time) {
        if self
            .overflow_warned_at
            .is_none_or(|at| (now - at).abs() >= OVERFLOW_WARNING_INTERVAL)
        {
            self.overflow_warned_at = Some(now);
            self.push(Event::Warning(Warning::Overflow));
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Event> {
        self.waiting.pop_front()
    }
}
