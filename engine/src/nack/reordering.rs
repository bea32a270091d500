// SPDX-License-Identifier: MPL-2.0

//! Learns how long to wait for a missing packet that may only be reordered.
//!
//! Any wait delays the repair of real losses. So it is the shortest that keeps the NACKs under two
//! for each packet that was really lost.

use std::collections::VecDeque;

use crate::time::Time;

/// The number of missing packets whose results are remembered.
const WINDOW: usize = 128;
/// The budget of NACKs for each lost packet: under two, to leave room for chance.
const NACKS_PER_LOSS: f32 = 1.7;
/// A packet that is later than this is as good as lost.
const LONGEST_WAIT: Time = Time::ms(200);

#[derive(Clone, Copy)]
pub enum MissingResult {
    /// The original came this long after it was expected.
    Reordered(Time),
    Lost {
        requests: u32,
    },
    /// The packet was requested as overdue, and its original came after all.
    OnlyLate,
}

#[derive(Default)]
pub struct Reordering {
    results: VecDeque<MissingResult>,
    wait: Time,
    has_spare_nacks: bool,
}

impl Reordering {
    /// How long after it was expected a packet is requested.
    pub fn wait(&self) -> Time {
        self.wait
    }

    /// Whether reordering is too rare to be waited for.
    pub fn is_rare(&self) -> bool {
        self.wait == Time::ZERO
    }

    /// Whether the budget has room for NACKs that may prove needless.
    pub fn has_spare_nacks(&self) -> bool {
        self.has_spare_nacks
    }

    pub fn add(&mut self, result: MissingResult) {
        if self.results.len() == WINDOW {
            self.results.pop_front();
        }
        self.results.push_back(result);
        let mut lateness = [Time::ZERO; WINDOW];
        let mut reordered = 0;
        let mut spare_nacks = 0.0;
        for result in &self.results {
            match *result {
                MissingResult::Reordered(by) => {
                    lateness[reordered] = by;
                    reordered += 1;
                }
                MissingResult::OnlyLate => spare_nacks -= 1.0,
                MissingResult::Lost { requests } => {
                    spare_nacks += NACKS_PER_LOSS - requests.clamp(1, 3) as f32;
                }
            }
        }
        self.has_spare_nacks = spare_nacks > reordered as f32;
        // Each spare NACK allows for one reordered packet that is not waited for.
        self.wait = match reordered.checked_sub(spare_nacks as usize + 1) {
            Some(rank) => LONGEST_WAIT.min(*lateness[..reordered].select_nth_unstable(rank).1),
            None => Time::ZERO,
        };
    }
}
