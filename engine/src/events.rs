// SPDX-License-Identifier: MPL-2.0

//! The events that wait for the caller.

use std::collections::VecDeque;

use super::time::Time;
use super::{Event, Warning};

/// A caller that never polls loses the oldest.
const MAX_WAITING: usize = 256;
const OVERFLOW_WARNING_INTERVAL: Time = Time::ms(10_000);

#[derive(Default)]
pub struct Events {
    waiting: VecDeque<Event>,
    /// At most two for each payload type, and three more.
    given: Vec<Warning>,
    overflow_warned_at: Option<Time>,
}

impl Events {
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

    pub fn pop(&mut self) -> Option<Event> {
        self.waiting.pop_front()
    }
}
