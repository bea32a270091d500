// SPDX-License-Identifier: MPL-2.0

//! The first packets of a stream, or after a hold. They may be left over from long ago, in a
//! sender's or a relay's queue, which shows when the next packet is far newer.

use super::evidence::Evidence;
use crate::time::Time;

/// This long without a packet may be a call on hold, if the packet that ends it is as late.
const HOLD: Time = Time::ms(300);
/// The most audio, in more than one packet, that is taken for stale.
const MAX_STALE: Time = Time::ms(60);

/// Whether the newest packets may still prove stale.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Opening {
    /// The newest packets are the stream's first.
    #[default]
    Stream,
    /// The newest packets are the first after a hold, from the media time `start` on.
    AfterHold {
        start: Time,
    },
    Over,
}

/// Audio that has proved to be from long ago.
#[derive(Debug, Clone, Copy)]
pub enum Stale {
    /// All the audio that has come.
    Stream,
    /// The audio from `start` to `end`. Play is to go on at `next`.
    Span { start: Time, end: Time, next: Time },
}

impl Opening {
    /// The audio up to `end` that is stale, if the sender turns out to be on another stream.
    pub fn audio_in_doubt(self, end: Time) -> Option<Stale> {
        match self {
            Self::Stream => Some(Stale::Stream),
            Self::AfterHold { start } => Some(Stale::Span {
                start,
                end,
                next: end,
            }),
            Self::Over => None,
        }
    }

    /// Takes the newest packet, placed `gap` after `end`. Returns what it shows to be stale.
    #[inline]
    pub fn advance(&mut self, evidence: &Evidence<'_>, end: Time, gap: Time) -> Option<Stale> {
        let packet = evidence.packet;
        let arrival = evidence.arrival;
        let next = end + gap;
        let stale = match *self {
            // What comes for the later half of the gap has only been overtaken by this packet.
            Self::AfterHold { start } if evidence.outruns_newest(gap) => Some(Stale::Span {
                start,
                end: end + gap / 2,
                next,
            }),
            _ => None,
        };
        let is_late = packet.switch.is_some() || arrival.gap - gap >= HOLD;
        let is_short = |began: Time| next + packet.duration - began <= MAX_STALE;
        *self = match *self {
            _ if arrival.silence >= HOLD && is_late && !packet.is_dtx => {
                Self::AfterHold { start: next }
            }
            Self::Stream if is_short(Time::ZERO) => Self::Stream,
            Self::AfterHold { start } if is_short(start) => Self::AfterHold { start },
            _ => Self::Over,
        };
        stale
    }
}
