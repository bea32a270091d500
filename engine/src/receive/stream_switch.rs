// SPDX-License-Identifier: MPL-2.0

//! Chooses the stream to play, and switches when the sender has moved to another.

use std::collections::VecDeque;

use super::candidates::{CandidateStreams, CurrentStream, HeldPacket, SwitchEvidence};
use super::incoming::Incoming;
use super::timeline::{Switch, Timeline};
use crate::events::Events;
use crate::time::Time;
use crate::{Origin, Outcome, Stats, Warning};

#[derive(Default)]
pub struct StreamSelector {
    ssrc: Option<u32>,
    candidates: CandidateStreams,
}

impl StreamSelector {
    pub fn ssrc(&self) -> Option<u32> {
        self.ssrc
    }

    pub fn has_candidates(&self) -> bool {
        !self.candidates.is_empty()
    }

    /// Whether another stream of this SSRC has been heard lately.
    pub fn is_candidate(&self, ssrc: u32, now: Time) -> bool {
        self.candidates.has_heard(ssrc, now)
    }

    /// The arrival of the newest packet that is held.
    pub fn last_held(&self) -> Option<Time> {
        self.candidates.last_held()
    }

    pub fn drop_held(&mut self) {
        self.candidates.drop_held(|_| true);
    }

    pub fn select(&mut self, ssrc: u32) {
        self.ssrc = Some(ssrc);
    }

    /// The current stream has sent a packet in order and on time.
    pub fn note_current_packet(&mut self, now: Time, delay: Time) {
        self.candidates.note_current_packet(now, delay);
    }

    /// The held packets dropped since the last call.
    pub fn take_dropped(&mut self) -> u64 {
        self.candidates.take_dropped()
    }

    /// Keeps a packet that does not continue the stream, if it could start another.
    pub fn hold(
        &mut self,
        packet: &Incoming<'_>,
        has_format: bool,
        needs: SwitchEvidence,
        stats: &mut Stats,
        events: &mut Events,
    ) -> Outcome {
        let rtp = &packet.rtp;
        if packet.origin != Origin::Original || rtp.payload().is_empty() || !has_format {
            stats.packets_ignored += u64::from(!packet.is_counted.get());
            return Outcome::Ignored;
        }
        let held = HeldPacket {
            bytes: packet.bytes.to_vec(),
            sequence: rtp.sequence_number(),
            arrival: packet.arrival,
            origin: packet.origin,
            is_counted: packet.is_counted.get(),
        };
        let needs = self.candidates.offer(rtp.ssrc(), needs, held);
        if needs == SwitchEvidence::LongRun && self.ssrc != Some(rtp.ssrc()) {
            events.warn_once(Warning::SecondStream);
            return Outcome::Ignored;
        }
        Outcome::Held
    }

    /// The held packets of the stream to switch to, if there is one.
    pub fn take_switch(
        &mut self,
        now: Time,
        timeline: &Timeline,
        is_drained: bool,
    ) -> Option<(Switch, VecDeque<HeldPacket>)> {
        let former = self.ssrc?;
        let current = CurrentStream {
            ssrc: former,
            is_drained,
            is_pausing: timeline.sender_is_idle(),
            is_opening: timeline.opening().is_some(),
        };
        let (ssrc, held) = self.candidates.take_successor(now, current)?;
        self.candidates
            .retire(former, timeline.history().newest_on_wire(), now);
        let switch = if ssrc == former {
            Switch::SameSsrc
        } else {
            Switch::NewSsrc
        };
        Some((switch, held))
    }
}
