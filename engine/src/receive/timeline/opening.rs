// SPDX-License-Identifier: MPL-2.0

//! The first packets of a stream, or after a hold. They may be left over from long ago, in a
//! sender's or a relay's queue, which shows when the next packet is far newer.

use super::placement::{PacketInfo, Placement};
use crate::time::Time;

/// A silence this long may be a hold, if the packet that ends it is as late.
const HOLD: Time = Time::ms(300);
/// The most audio, in more than one packet, that is taken for stale.
const MAX_STALE: Time = Time::ms(60);
/// Packets are stale if the next one has travelled this much faster than is usual.
const MIN_STALENESS: Time = Time::ms(75);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Opening {
    OfStream,
    AfterHold { start: Time },
}

/// The audio from `start` to `end` is stale, and play is to go on at `next`.
#[derive(Debug, Clone, Copy)]
pub struct Stale {
    pub start: Time,
    pub end: Time,
    pub next: Time,
}

/// The timeline as a packet finds it.
#[derive(Clone, Copy)]
pub struct Before {
    /// The end of the newest audio, if there is any.
    pub end: Option<Time>,
    /// The time since the newest packet came.
    pub waited: Time,
    /// The media time of a packet that came now on the fastest path.
    pub due: Time,
    /// How much faster than the one before it a packet may travel in the usual course.
    pub usual_lead: Time,
}

impl Before {
    /// Whether a packet that lies `gap` after the newest audio shows that to be stale.
    pub fn is_outrun_by(&self, packet: &PacketInfo, gap: Time) -> bool {
        gap + packet.duration - self.waited >= self.usual_lead + MIN_STALENESS
    }
}

#[derive(Default)]
pub struct OpeningWatch {
    opening: Option<Opening>,
    /// It is dropped before the next frame, unless a stall's shuffled backlog follows it by then.
    stale: Option<Stale>,
    trusts_first: bool,
}

impl OpeningWatch {
    /// For a stream ahead of which stale packets have been dropped already.
    pub fn trusting_first() -> Self {
        Self {
            trusts_first: true,
            ..Self::default()
        }
    }

    /// The newest packets, while they may yet prove stale.
    pub fn opening(&self) -> Option<Opening> {
        self.opening
    }

    pub fn has_stale(&self) -> bool {
        self.stale.is_some()
    }

    pub fn take_stale(&mut self) -> Option<Stale> {
        self.stale.take()
    }

    /// Whether a packet that comes now can begin an opening, or tell anything of one.
    pub fn is_concerned(&self, before: &Before) -> bool {
        self.opening.is_some()
            || self.stale.is_some()
            || before.end.is_none()
            || before.waited >= HOLD
    }

    pub fn observe(&mut self, packet: &PacketInfo, placement: Placement, before: &Before) {
        match placement {
            Placement::Newest { start, .. } => {
                self.stale = self.shown_stale(packet, start, before).or(self.stale);
                self.opening = self.opening_after(packet, start, before);
            }
            Placement::Reordered { start, .. } => {
                self.stale.take_if(|stale| start < stale.end);
            }
            _ => {}
        }
    }

    fn shown_stale(&self, packet: &PacketInfo, next: Time, before: &Before) -> Option<Stale> {
        let (Opening::AfterHold { start }, end) = (self.opening?, before.end?) else {
            return None;
        };
        // What comes for the later half of the gap has only been overtaken by this packet.
        let stale = Stale {
            start,
            end: end + (next - end) / 2,
            next,
        };
        before.is_outrun_by(packet, next - end).then_some(stale)
    }

    fn opening_after(&self, packet: &PacketInfo, start: Time, before: &Before) -> Option<Opening> {
        if before.end.is_none() {
            return (!self.trusts_first).then_some(Opening::OfStream);
        }
        let is_late = packet.switch.is_some() || before.due - start >= HOLD;
        if before.waited >= HOLD && is_late && !packet.is_pause {
            return Some(Opening::AfterHold { start });
        }
        let began = match self.opening? {
            Opening::OfStream => Time::ZERO,
            Opening::AfterHold { start } => start,
        };
        self.opening
            .filter(|_| start + packet.duration - began <= MAX_STALE)
    }
}
