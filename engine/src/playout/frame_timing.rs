// SPDX-License-Identifier: MPL-2.0

//! The times that one frame is made for, and what playout needs to know of the sender.

use crate::buffer::Seq;
use crate::delay::{DelayManager, Target};
use crate::time::Time;

/// What the timeline knows of the sender.
pub trait Sender {
    fn ptime(&self) -> Time;

    /// Whether the newest packet is DTX, comfort noise, a telephone event or a keep-alive.
    fn is_idle(&self) -> bool;

    /// Whether no more packets will come.
    fn has_ended(&self) -> bool;

    /// How many packets between `first` and `last` may have had audio that is missing. A gap that
    /// only the timestamps show is no loss if it `may_be_dtx`.
    fn holes_between(&self, first: Seq, last: Seq, may_be_dtx: bool) -> i64;
}

pub struct FrameTiming<'a> {
    pub now: Time,
    /// The media time that would be played now with no delay.
    pub due: Time,
    pub target: Target,
    pub sender: &'a dyn Sender,
    pub ptime: Time,
    /// No more packets will come.
    pub is_ending: bool,
    /// Set if the gap lies between two utterances: it ends no sooner than this.
    pub utterance: Option<Time>,
}

impl<'a> FrameTiming<'a> {
    #[inline]
    pub fn new(now: Time, sender: &'a dyn Sender, delay: &DelayManager) -> Self {
        Self {
            now,
            due: now - delay.base_transit(),
            target: delay.frame_target(),
            sender,
            ptime: sender.ptime(),
            is_ending: sender.has_ended(),
            utterance: None,
        }
    }

    /// The delay to play at, if packets begin `phase` into their frames.
    pub fn delay_for(&self, phase: Time) -> Time {
        (self.target.wanted + phase).clamp(self.target.min, self.target.max)
    }
}
