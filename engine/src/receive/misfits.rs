// SPDX-License-Identifier: MPL-2.0

//! Packets that have no new place in the stream: those of another SSRC, duplicates and old ones.

use super::incoming::{Incoming, Switch};
use super::timeline::{Placement, SwitchEvidence};
use super::{Receiver, unpack};
use crate::decode::Decoders;
use crate::playout::KeyPress;
use crate::tally::Tally;
use crate::{Origin, Outcome, RtpHeader, Warning};

impl Receiver {
    /// Takes a packet of another SSRC than the stream's. `None` if that is the stream from now on.
    #[cold]
    pub(super) fn receive_foreign(
        &mut self,
        packet: &mut Incoming,
        payload: &[u8],
        keys: &mut Vec<KeyPress>,
        decoders: &mut Decoders,
        tally: &mut Tally,
    ) -> Option<Outcome> {
        let RtpHeader {
            ssrc, payload_type, ..
        } = packet.header;
        if decoders.types.format(payload_type).is_none() {
            return Some(tally.skip(Warning::UnknownPayloadType(payload_type)));
        }
        if self.ssrc().is_some() && packet.switch.is_none() {
            // Some senders give their keys an SSRC of their own. A second talker's are not ours.
            if decoders.types.holds_keys(payload_type, payload)
                && !self.probation.is_candidate(ssrc, packet.arrival)
            {
                let (primary, red) = unpack(payload_type, payload, decoders);
                self.receive_keys(packet, &primary, red, keys, decoders);
                packet.count(payload, &mut tally.stats);
                return Some(Outcome::NoAudio);
            }
            if self.timeline.has_audio() || packet.origin != Origin::Original {
                return Some(self.hold(
                    packet,
                    payload,
                    SwitchEvidence::FirstPacket,
                    decoders,
                    tally,
                ));
            }
            packet.switch = Some(Switch::NewSsrc);
        }
        self.probation.select(ssrc);
        tally.stats.ssrc = ssrc.into();
        None
    }

    /// Counts or holds a packet that has no new place on the timeline.
    pub(super) fn reject(
        &mut self,
        packet: &mut Incoming,
        payload: &[u8],
        placement: Placement,
        decoders: &Decoders,
        tally: &mut Tally,
    ) -> Outcome {
        if let Placement::OutOfStream(needs) = placement {
            return self.hold(packet, payload, needs, decoders, tally);
        }
        let count = u64::from(packet.count(payload, &mut tally.stats));
        tally.stats.retransmitted_packets_received +=
            u64::from(packet.origin == Origin::Retransmission);
        // The sender may have restarted with the same numbers.
        if !matches!(
            placement,
            Placement::Duplicate {
                is_far_behind: false
            }
        ) {
            self.hold(packet, payload, SwitchEvidence::LongRun, decoders, tally);
        }
        if placement == Placement::Old {
            tally.stats.packets_late += count;
            tally.stats.packets_discarded += count;
            return Outcome::Late;
        }
        tally.stats.packets_duplicated += count;
        Outcome::Duplicate
    }

    /// Puts a packet on probation, if it could start another stream.
    fn hold(
        &mut self,
        packet: &Incoming,
        payload: &[u8],
        needs: SwitchEvidence,
        decoders: &Decoders,
        tally: &mut Tally,
    ) -> Outcome {
        let has_format = decoders.types.format(packet.header.payload_type).is_some();
        if packet.origin != Origin::Original || payload.is_empty() || !has_format {
            tally.stats.packets_ignored += u64::from(!packet.is_counted);
            return Outcome::Ignored;
        }
        self.probation.hold(
            Incoming {
                switch: None,
                ..*packet
            },
            payload,
            needs,
            tally,
        )
    }
}
