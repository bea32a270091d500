// SPDX-License-Identifier: MPL-2.0

//! What a frame is to achieve, and what is known of the sender.

use crate::buffer::Seq;
use crate::delay::{DelayManager, Target};
use crate::time::Time;

/// What the receiving stage knows of the sender.
pub trait Sender {
    fn packet_duration(&self) -> Time;

    /// Whether its newest packet is DTX, comfort noise, a telephone event or a keep-alive.
    fn is_idle(&self) -> bool;

    /// Whether no more packets will come.
    fn has_ended(&self) -> bool;

    /// How many packets between the two may have had audio that is not here. A gap that only
    /// the timestamps show is no loss if it `may_be_pause`.
    fn holes_between(&self, first: Seq, last: Seq, may_be_pause: bool) -> i64;
}

pub struct Goal<'a> {
    pub now: Time,
    /// The media time that would be played now with no delay.
    pub due: Time,
    pub target: Target,
    pub sender: &'a dyn Sender,
    pub packet_duration: Time,
    pub is_ending: bool,
    /// The gap is a pause between utterances, and ends no sooner than this.
    pub utterance: Option<Time>,
}

impl<'a> Goal<'a> {
    #[inline]
    pub fn new(now: Time, sender: &'a dyn Sender, delay: &DelayManager) -> Self {
        Self {
            now,
            due: now - delay.floor(),
            target: delay.frame_target(),
            sender,
            packet_duration: sender.packet_duration(),
            is_ending: sender.has_ended(),
            utterance: None,
        }
    }

    /// The delay to play at, if packets begin `phase` into their frames.
    pub fn delay_for(&self, phase: Time) -> Time {
        (self.target.wanted + phase).clamp(self.target.min, self.target.max)
    }
}
