// SPDX-License-Identifier: MPL-2.0

//! The minimum of each block of time. With `std::cmp::Reverse` it is the maximum.

use crate::time::Time;

/// A block that has ended.
pub struct EndedBlock<T> {
    /// The time from its first value to the first of the next block.
    pub length: Time,
    pub minimum: T,
}

pub struct BlockMinimum<T> {
    least_length: Time,
    /// The start of the current block, and its minimum so far.
    current: Option<(Time, T)>,
}

impl<T: Ord + Copy> BlockMinimum<T> {
    pub fn new(least_length: Time) -> Self {
        Self {
            least_length,
            current: None,
        }
    }

    /// Takes a value at `time`. If that starts a new block, returns the one before.
    #[inline]
    pub fn add(&mut self, time: Time, value: T) -> Option<EndedBlock<T>> {
        let (start, minimum) = self.current.get_or_insert((time, value));
        let length = time - *start;
        if length < self.least_length {
            *minimum = value.min(*minimum);
            return None;
        }
        let minimum = *minimum;
        self.current = Some((time, value));
        Some(EndedBlock { length, minimum })
    }
}
