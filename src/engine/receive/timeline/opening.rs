// SPDX-License-Identifier: MPL-2.0

//! The first packets of a stream, or after a hold. They may be left over from long ago, in a
//! sender's or a relay's queue, which shows when the next packet is far newer.

use crate::engine::time::Time;

/// A silence this long may be a hold, if the packet that ends it is as late.
pub const HOLD: Time = Time::ms(300);
/// The most audio, in more than one packet, that is taken for stale.
const MAX_STALE: Time = Time::ms(60);
/// Packets are stale if the next one has travelled this much faster than the target delay covers.
const MIN_STALENESS: Time = Time::ms(50);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Opening {
    pub start: Time,
    /// Nothing came before it.
    pub is_first: bool,
}

impl Opening {
    /// Whether it is still short enough to be stale, with another packet that ends at `end`.
    pub fn may_reach(&self, end: Time) -> bool {
        end - self.start <= MAX_STALE
    }
}

/// Whether a packet that is stamped `gap` after the opening, and came `waited` after it, shows it
/// to be stale.
pub fn is_stale(gap: Time, waited: Time, target: Time) -> bool {
    gap - waited >= target + MIN_STALENESS
}
