// SPDX-License-Identifier: MPL-2.0

//! Deals with packets that do not continue the stream, and follows them if the sender has moved on.

use rtp_types::RtpPacket;

use super::intake::Incoming;
use super::payloads::Content;
use super::rivals::{Held, Incumbent, Standing};
use super::time::Time;
use super::timeline::Placement;
use super::{Engine, FRAME_TIME, Origin, Outcome, Warning};

impl Engine {
    /// Moves on to a rival stream, if one has earned it.
    pub(super) fn follow_rival(&mut self, now: Time) {
        let stream = &mut self.stream;
        let is_dry = stream.buffer.front().is_none()
            && self
                .playout
                .as_ref()
                .is_none_or(|playout| playout.pending() < FRAME_TIME);
        let Some(former) = stream.ssrc else { return };
        let incumbent = Incumbent {
            ssrc: former,
            is_dry,
            is_pausing: stream.timeline.sender_is_idle(),
        };
        let Some((ssrc, held)) = stream.rivals.take_winner(now, incumbent) else {
            return;
        };
        stream
            .rivals
            .retire(former, stream.timeline.ledger.newest_on_wire(), now);
        let mut takes_over = Some(ssrc == former);
        for Held {
            bytes,
            arrival,
            origin,
            is_counted,
            ..
        } in held
        {
            self.receive(Incoming {
                bytes: &bytes,
                arrival,
                origin,
                takes_over: takes_over.take(),
                is_counted,
            });
        }
    }

    pub(super) fn hold(
        &mut self,
        rtp: &RtpPacket<'_>,
        incoming: Incoming<'_>,
        standing: Standing,
    ) -> Outcome {
        let Incoming {
            bytes,
            arrival,
            origin,
            is_counted,
            ..
        } = incoming;
        let could_take_over = origin == Origin::Original
            && !rtp.payload().is_empty()
            && self.payloads.format(rtp.payload_type()).is_some();
        if !could_take_over {
            self.stats.packets_ignored += u64::from(!is_counted);
            return Outcome::Ignored;
        }
        let held = Held {
            bytes: bytes.to_vec(),
            sequence: rtp.sequence_number(),
            arrival,
            origin,
            is_counted,
        };
        let standing = self.stream.rivals.offer(rtp.ssrc(), standing, held);
        if standing == Standing::Concurrent && self.stream.ssrc != Some(rtp.ssrc()) {
            self.events.warn_once(Warning::SecondStream);
            return Outcome::Ignored;
        }
        Outcome::Held
    }

    /// Deals with a packet that has no new place in the sequence.
    pub(super) fn turn_away(
        &mut self,
        rtp: &RtpPacket<'_>,
        incoming: Incoming<'_>,
        content: Content<'_>,
        placement: Placement,
    ) -> Outcome {
        // Some senders number their telephone events apart, or give all repeats one number.
        if let Content::Keys { .. } = content {
            self.report_keys(content, None, rtp.timestamp(), incoming.arrival);
            if !matches!(placement, Placement::Duplicate { .. }) {
                self.count(rtp, incoming);
                return Outcome::NoAudio;
            }
        }
        if let Placement::Stranger(standing) = placement {
            return self.hold(rtp, incoming, standing);
        }
        let is_new = u64::from(self.count(rtp, incoming));
        self.stats.retransmitted_packets_received +=
            u64::from(incoming.origin == Origin::Retransmission);
        // It may be a sender that starts over with the same numbers.
        if placement
            != (Placement::Duplicate {
                is_far_behind: false,
            })
        {
            self.hold(
                rtp,
                Incoming {
                    is_counted: true,
                    ..incoming
                },
                Standing::Concurrent,
            );
        }
        if placement == Placement::Old {
            self.stats.packets_late += is_new;
            self.stats.packets_discarded += is_new;
            return Outcome::Late;
        }
        self.stats.packets_duplicated += is_new;
        Outcome::Duplicate
    }
}
