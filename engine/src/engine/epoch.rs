// SPDX-License-Identifier: MPL-2.0

//! Converts times on the caller's clock, which may count from 1900, to the engine's own.

use std::time::Duration;

use crate::time::Time;

/// A clock that reads more than this at the start is shifted back to it. That leaves decades of
/// [`Time`]'s range on both sides.
const LATEST_START: Duration = Duration::from_secs(30 * 365 * 86_400);

/// The moment on the caller's clock that is the engine's time zero. The first time given sets it.
#[derive(Clone, Copy, Default)]
pub struct Epoch(Option<Duration>);

impl Epoch {
    #[inline]
    pub fn time_of(&mut self, time: Duration) -> Time {
        let epoch = *self.0.get_or_insert_with(|| {
            Duration::from_secs(time.saturating_sub(LATEST_START).as_secs())
        });
        if epoch.is_zero() {
            return time.into();
        }
        time.saturating_sub(epoch).into()
    }

    /// As [`Self::time_of`], for a call that changes nothing.
    pub fn peek(mut self, time: Duration) -> Time {
        self.time_of(time)
    }

    pub fn offset(self) -> Duration {
        self.0.unwrap_or_default()
    }
}
