// SPDX-License-Identifier: MPL-2.0

//! Packets that do not continue the stream: those of another SSRC, duplicates and old ones.

use super::Engine;
use super::discard::DiscardCause;
use crate::depacketize::{EncodedFrame, Incoming, Switch};
use crate::time::Time;
use crate::timeline::{CurrentStream, HeldPacket, Rejection, Validation};
use crate::{Origin, Outcome, Warning};

impl Engine {
    /// Takes a packet of another SSRC than the stream's. Returns `None` if its SSRC is the stream's
    /// from now on.
    #[cold]
    pub(super) fn take_other_ssrc(
        &mut self,
        packet: &mut Incoming,
        payload: &[u8],
    ) -> Option<Outcome> {
        let ssrc = packet.header.ssrc;
        let payload_type = packet.header.payload_type;
        if self.decoders.types.format(payload_type).is_none() {
            return Some(
                self.reporter
                    .skip(Warning::UnknownPayloadType(payload_type)),
            );
        }
        if self.ssrc.is_some() && packet.switch.is_none() {
            // Some senders give their DTMF an SSRC of its own. A second talker's is not ours.
            if self.decoders.types.holds_dtmf(payload_type, payload)
                && !self.probation.has_heard(ssrc, packet.arrival)
            {
                let frame = EncodedFrame::parse(packet, payload, &mut self.decoders);
                self.take_dtmf(packet, &frame);
                packet.count(payload, &mut self.reporter.stats);
                return Some(Outcome::NoAudio);
            }
            if self.timeline.has_audio() || packet.origin != Origin::Original {
                let validation = Some(Validation::OnePacket);
                return Some(self.reject(*packet, payload, Rejection::OutOfStream, validation));
            }
            packet.switch = Some(Switch::NewSsrc);
        }
        self.ssrc = Some(ssrc);
        self.reporter.stats.ssrc = ssrc.into();
        None
    }

    /// Counts a packet that has no place on the timeline, or puts it on probation.
    pub(super) fn reject(
        &mut self,
        packet: Incoming,
        payload: &[u8],
        rejection: Rejection,
        validation: Option<Validation>,
    ) -> Outcome {
        let stats = &mut self.reporter.stats;
        let may_start_stream = packet.origin == Origin::Original
            && !payload.is_empty()
            && self
                .decoders
                .types
                .format(packet.header.payload_type)
                .is_some();
        let mut needs = None;
        match validation {
            Some(validation) if may_start_stream => {
                let held = HeldPacket::new(packet, payload, rejection);
                needs = Some(self.probation.hold(held, validation, stats));
            }
            _ => rejection.count(packet, payload, stats),
        }
        match (rejection, needs) {
            (Rejection::Duplicate, _) => {
                self.nacks.note_duplicate();
                Outcome::Duplicate
            }
            (Rejection::Late, _) => Outcome::Late,
            (_, Some(Validation::LongRun)) if self.ssrc != Some(packet.header.ssrc) => {
                self.reporter.warn_once(Warning::SecondStream);
                Outcome::Ignored
            }
            (_, Some(_)) => Outcome::Held,
            (_, None) => Outcome::Ignored,
        }
    }

    /// Discards what has proved stale by `now`, and follows a sender that has moved to another
    /// stream. `is_drained` says that the stream has nothing left to play.
    pub(super) fn end_probation(&mut self, now: Time, is_drained: bool) {
        let Some(ssrc) = self.ssrc else { return };
        let in_doubt = self.timeline.audio_in_doubt();
        let current = CurrentStream {
            ssrc,
            sequence: self.timeline.history().newest_on_wire(),
            is_drained,
            is_in_dtx: self.timeline.sender_is_idle(),
            is_opening: in_doubt.is_some(),
        };
        let successor = self
            .probation
            .take_successor(now, current, &mut self.reporter.stats);
        let mut stale = self.timeline.take_stale();
        if !successor.is_empty() {
            stale = in_doubt.or(stale);
        }
        if let Some(stale) = stale {
            self.discard(DiscardCause::Stale(stale));
        }
        for held in successor {
            self.deliver(held.packet, &held.payload);
        }
    }
}
