// SPDX-License-Identifier: MPL-2.0

//! The greatest delay of each period of arrival time.

use super::{Arrival, Time};

/// The start of the current period, and its peak.
#[derive(Default)]
pub struct PeriodPeak(Option<(Time, Time)>);

impl PeriodPeak {
    /// Returns the peak of the last period, if this packet starts a new one.
    pub fn add(&mut self, arrival: &Arrival, period: Time) -> Option<Time> {
        let (began, peak) = self.0.get_or_insert((arrival.at, arrival.delay));
        if arrival.at - *began < period {
            *peak = arrival.delay.max(*peak);
            return None;
        }
        self.0
            .replace((arrival.at, arrival.delay))
            .map(|(_, peak)| peak)
    }
}
