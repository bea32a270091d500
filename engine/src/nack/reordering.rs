// SPDX-License-Identifier: MPL-2.0

//! Learns how long to wait for a missing packet that may only be reordered.
//!
//! Any wait delays the repair of real losses, so it is the shortest that keeps the requests under
//! two for each packet that was really lost.

use std::collections::VecDeque;

use crate::time::Time;

/// The missing packets whose outcomes are remembered.
const WINDOW: usize = 128;
/// Under two, to leave room for chance.
const REQUESTS_PER_LOSS: f32 = 1.7;
/// A packet that is later than this is as good as lost.
const LONGEST_WAIT: Time = Time::ms(200);

#[derive(Clone, Copy)]
pub enum Fate {
    /// The original came this long after it was expected.
    Reordered(Time),
    Lost {
        requests: u32,
    },
    /// It was requested as overdue, and its original came after all.
    OnlyLate,
}

#[derive(Default)]
pub struct Reordering {
    fates: VecDeque<Fate>,
    wait: Time,
    has_spare_requests: bool,
}

impl Reordering {
    /// How long after it was expected a packet is requested.
    pub fn wait(&self) -> Time {
        self.wait
    }

    /// Whether it is too rare to be waited for.
    pub fn is_rare(&self) -> bool {
        self.wait == Time::ZERO
    }

    /// Whether there have been losses enough to pay for requests that may prove needless.
    pub fn has_spare_requests(&self) -> bool {
        self.has_spare_requests
    }

    pub fn add(&mut self, fate: Fate) {
        if self.fates.len() == WINDOW {
            self.fates.pop_front();
        }
        self.fates.push_back(fate);
        let (mut lateness, mut reordered, mut spare_requests) = ([Time::ZERO; WINDOW], 0, 0.0);
        for fate in &self.fates {
            match *fate {
                Fate::Reordered(by) => {
                    lateness[reordered] = by;
                    reordered += 1;
                }
                Fate::OnlyLate => spare_requests -= 1.0,
                Fate::Lost { requests } => {
                    spare_requests += REQUESTS_PER_LOSS - requests.clamp(1, 3) as f32
                }
            }
        }
        self.has_spare_requests = spare_requests > reordered as f32;
        // Each spare request pays for one reordered packet that is not waited for.
        self.wait = match reordered.checked_sub(spare_requests as usize + 1) {
            Some(rank) => LONGEST_WAIT.min(*lateness[..reordered].select_nth_unstable(rank).1),
            None => Time::ZERO,
        };
    }
}
