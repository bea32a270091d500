// SPDX-License-Identifier: MPL-2.0

//! What a delay policy is told, and what it answers.

use crate::Settings;
use crate::time::Time;

/// The arrival of an original packet, rather than of redundant audio or a retransmission.
#[derive(Debug, Clone, Copy)]
pub struct PacketArrival {
    pub at: Time,
    /// The packet's place on the media timeline.
    pub start: Time,
    /// The duration of the stream's packets.
    pub ptime: Time,
    /// The packet's relative delay: its transit time less the base transit time.
    pub delay: Time,
    /// The packet's transit time, less what the sender's drift has added.
    pub transit: Time,
    pub is_reordered: bool,
}

/// A replacement for a missing packet: FEC, RED, a retransmission, or the packet itself, reordered.
#[derive(Debug, Clone, Copy)]
pub struct Repair {
    /// The playout delay at which the replacement would have been in time.
    pub delay: Time,
    pub duration: Time,
    /// The share of the loss that is made good, beyond earlier repairs of the same packet.
    pub quality: f32,
    pub is_retransmission: bool,
}

/// How playout is to follow the target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Adaptation {
    /// Stretch speech as soon as the delay is off target.
    Immediate,
    /// Wait for silence, unless that costs more.
    InSilence,
    /// As `InSilence`, and leave alone a delay that is well over the target.
    Rare,
}

pub trait Policy: Send {
    fn packet(&mut self, arrival: &PacketArrival, settings: &Settings);

    /// Packets of this much audio have been found missing.
    fn loss(&mut self, _duration: Time) {}

    fn repair(&mut self, _repair: &Repair) {}

    /// Says whether music is playing, rather than speech.
    fn set_music(&mut self, _is_music: bool) {}

    /// The delay that the network calls for, before the bounds are applied.
    fn target(&self) -> Time;

    /// The delay under which packets are about to run out, if that can be foreseen.
    fn urgent_minimum(&self) -> Time {
        Time::ZERO
    }

    /// The filtered buffer level, for a policy that compares that with the target. Called once a
    /// frame with the audio that is waiting and by how much the frame before was lengthened.
    fn buffer_level(&mut self, _buffered: Time, _stretched: Time) -> Option<Time> {
        None
    }

    fn adaptation(&self) -> Adaptation {
        Adaptation::Immediate
    }
}
