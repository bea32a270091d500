// SPDX-License-Identifier: MPL-2.0

//! The first packets of a stream, or after a hold. They may be left over from long ago, in a
//! sender's or a relay's queue, which shows when the next packet is far newer.

use crate::receive::timeline::{PacketInfo, Timeline};
use crate::time::Time;

/// A silence this long may be a hold, if the packet that ends it is as late.
const HOLD: Time = Time::ms(300);
/// The most audio, in more than one packet, that is taken for stale.
const MAX_STALE: Time = Time::ms(60);
/// Packets are stale if the next one has travelled this much faster than is usual.
const MIN_STALENESS: Time = Time::ms(75);

/// Whether the newest packets are to be believed.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Standing {
    /// They are the stream's first.
    #[default]
    Opening,
    /// They are the first after a hold, from the media time `start` on.
    Reopening {
        start: Time,
    },
    Believed,
}

/// Audio that has proved to be from long ago.
#[derive(Debug, Clone, Copy)]
pub enum Stale {
    /// All that has come.
    Stream,
    /// That from `start` to `end`. Play is to go on at `next`.
    Span { start: Time, end: Time, next: Time },
}

/// The timeline as a packet finds it.
pub struct Before {
    /// The end of the newest audio.
    end: Time,
    /// The time since the newest packet came.
    waited: Time,
    /// The packet's media time, had it come on the fastest path.
    due: Time,
    usual_lead: Time,
}

impl Before {
    pub fn new(packet: &PacketInfo, timeline: &Timeline, due: Time, usual_lead: Time) -> Self {
        Self {
            end: timeline.end(),
            waited: packet.arrival - timeline.last_arrival(),
            due,
            usual_lead,
        }
    }

    /// Whether a packet that lies `gap` after the newest audio shows that to be stale.
    pub fn is_outrun_by(&self, packet: &PacketInfo, gap: Time) -> bool {
        gap + packet.duration - self.waited >= self.usual_lead + MIN_STALENESS
    }
}

impl Standing {
    /// The audio in question, which ends at `end`, if the sender turns out to be elsewhere.
    pub fn in_question(self, end: Time) -> Option<Stale> {
        match self {
            Self::Opening => Some(Stale::Stream),
            Self::Reopening { start } => Some(Stale::Span {
                start,
                end,
                next: end,
            }),
            Self::Believed => None,
        }
    }

    /// What the newest packet, placed at `next`, shows to be stale after a hold.
    pub fn shown_stale(self, packet: &PacketInfo, next: Time, before: &Before) -> Option<Stale> {
        let (Self::Reopening { start }, gap) = (self, next - before.end) else {
            return None;
        };
        // What comes for the later half of the gap has only been overtaken by this packet.
        let end = before.end + gap / 2;
        before
            .is_outrun_by(packet, gap)
            .then_some(Stale::Span { start, end, next })
    }

    /// The standing once the newest packet has been placed at `start`.
    pub fn after(self, packet: &PacketInfo, start: Time, before: &Before) -> Self {
        let is_late = packet.switch.is_some() || before.due - start >= HOLD;
        let is_short = |began: Time| start + packet.duration - began <= MAX_STALE;
        match self {
            _ if before.waited >= HOLD && is_late && !packet.is_pause => Self::Reopening { start },
            Self::Opening if is_short(Time::ZERO) => self,
            Self::Reopening { start } if is_short(start) => self,
            _ => Self::Believed,
        }
    }
}
