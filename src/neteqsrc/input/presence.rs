// SPDX-License-Identifier: MPL-2.0

//! Notices a sender that has gone silent, and its return.

use gst::ClockTime;

#[derive(Debug, Default)]
pub struct Presence {
    last_heard: Option<ClockTime>,
    is_silent: bool,
}

impl Presence {
    /// A packet has come. Returns the length of the silence that it ends, if that was reported.
    pub fn hear(&mut self, arrival: ClockTime) -> Option<ClockTime> {
        let last = self.last_heard.replace(arrival)?;
        std::mem::take(&mut self.is_silent).then(|| arrival.saturating_sub(last))
    }

    /// The length of the silence, once, when it has reached a `timeout` that is not zero.
    pub fn check(&mut self, now: ClockTime, timeout: ClockTime) -> Option<ClockTime> {
        let silence = now.saturating_sub(self.last_heard?);
        let is_news = !self.is_silent && !timeout.is_zero() && silence >= timeout;
        self.is_silent |= is_news;
        is_news.then_some(silence)
    }
}
