// SPDX-License-Identifier: MPL-2.0

//! Follows one source's sequence numbers, and counts those that never came.

/// RFC 3550's `MAX_DROPOUT` and `MAX_MISORDER`: other steps are restarts, not loss.
const MAX_DROPOUT: i16 = 3000;
pub const MAX_MISORDER: i16 = 100;
/// A packet that is further behind than this many fills no gap.
const REMEMBERED: u16 = 1024;

#[derive(Clone)]
pub struct Numbering {
    first: u16,
    last: u16,
    highest: u16,
    /// A bit for each recent number, so that a packet captured twice hides no loss.
    missing: [u64; REMEMBERED as usize / 64],
    lost: u64,
}

impl Numbering {
    pub fn starting_at(sequence: u16) -> Self {
        Self {
            first: sequence,
            last: sequence,
            highest: sequence,
            missing: Default::default(),
            lost: 0,
        }
    }

    pub fn lost(&self) -> u64 {
        self.lost
    }

    /// Returns the step from the previous packet.
    pub fn add(&mut self, sequence: u16) -> i16 {
        let step = sequence.wrapping_sub(std::mem::replace(&mut self.last, sequence)) as i16;
        let lead = sequence.wrapping_sub(self.highest) as i16;
        if (1..=MAX_DROPOUT).contains(&lead) {
            for back in (0..REMEMBERED.min(lead as u16)).rev() {
                self.set_missing(sequence.wrapping_sub(back), back > 0);
            }
            self.highest = sequence;
            self.lost = self.lost + lead as u64 - 1;
        } else if (1 - REMEMBERED as i16..0).contains(&lead) && self.set_missing(sequence, false) {
            self.lost -= 1;
        } else if step == 1 && !(-MAX_MISORDER..=0).contains(&lead) {
            // A restart, confirmed by its second packet.
            self.highest = sequence;
            self.missing = Default::default();
        }
        step
    }

    /// Whether `next` takes up the numbers where these end.
    pub fn goes_on_in(&self, next: &Self) -> bool {
        const OVERTAKEN: i16 = 10;
        (-OVERTAKEN..=MAX_DROPOUT).contains(&(next.first.wrapping_sub(self.highest) as i16))
    }

    /// Returns whether it was missing before.
    fn set_missing(&mut self, sequence: u16, is_missing: bool) -> bool {
        let word = &mut self.missing[usize::from(sequence % REMEMBERED / 64)];
        let bit = 1 << (sequence % 64);
        let before = *word;
        *word = if is_missing {
            before | bit
        } else {
            before & !bit
        };
        before & bit != 0
    }
}
