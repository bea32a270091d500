// SPDX-License-Identifier: MPL-2.0

//! All that is known of the stream being played, and so all that a flush forgets.

use super::backlog::Backlog;
use super::buffer::PacketBuffer;
use super::delay::{self, DelayControl, Rescue};
use super::keys::Keys;
use super::ledger::Seq;
use super::nack::{Forgone, Nacks, Terms};
use super::rivals::Rivals;
use super::time::Time;
use super::timeline::Timeline;
use super::transit::Transit;
use super::{Nack, Settings};

/// How long drift may go uncorrected, for want of a pause.
const BETWEEN_PAUSES: Time = Time::ms(3000);

pub struct Stream {
    pub ssrc: Option<u32>,
    pub rivals: Rivals,
    pub timeline: Timeline,
    pub transit: Transit,
    pub delay: DelayControl,
    pub buffer: PacketBuffer,
    pub backlog: Backlog,
    pub nacks: Nacks,
    pub keys: Keys,
    pub has_ended: bool,
}

impl Stream {
    pub fn new(settings: &Settings) -> Self {
        Self {
            ssrc: None,
            rivals: Rivals::default(),
            timeline: Timeline::default(),
            transit: Transit::default(),
            delay: DelayControl::new(settings.delay_policy),
            buffer: PacketBuffer::default(),
            backlog: Backlog::default(),
            nacks: Nacks::default(),
            keys: Keys::default(),
            has_ended: false,
        }
    }

    /// The delay that the network and a slow sender's clock call for, before the bounds.
    pub fn wanted_delay(&self, settings: &Settings) -> Time {
        self.delay.unbounded_target(settings) + BETWEEN_PAUSES.scaled(self.transit.drift().max(0.0))
    }

    /// The playout delay that audio at `start` needs if it comes at `arrival`.
    pub fn relative_delay(&self, arrival: Time, start: Time) -> Time {
        (arrival - start - self.transit.floor()).max(Time::ZERO)
    }

    /// Tells the delay policy of a stand-in for a hole. Returns whether it is the best so far.
    pub fn note_substitute(&mut self, seq: Seq, start: Time, arrival: Time, worth: f32) -> bool {
        let worth = self.timeline.ledger.substitute(seq, worth);
        if worth > 0.0 {
            let (delay, duration) = (self.relative_delay(arrival, start), self.timeline.spacing());
            self.delay.policy.rescue(&Rescue {
                delay,
                duration,
                worth,
                is_retransmission: false,
            });
        }
        worth > 0.0
    }

    /// The next request that is due, while audio plays at `delay`.
    pub fn poll_nack(&mut self, now: Time, delay: Time, settings: &Settings) -> Option<Nack> {
        if !self.nacks.is_due(now) {
            return None;
        }
        let (floor, spacing) = (self.transit.floor(), self.timeline.spacing());
        let terms = Terms {
            round_trip: settings.round_trip_time.into(),
            max_tries: settings.rtx_max_retries,
            lead: floor + delay.max(self.delay.target(settings)),
            max_lead: floor + delay::bounds(settings).1,
        };
        let request = self.nacks.poll(
            now,
            terms,
            |Forgone {
                 seq,
                 start,
                 answer_at,
                 chance,
             }| {
                let hole = self.timeline.ledger.get(seq).and_then(|slot| slot.hole());
                self.delay.policy.rescue(&Rescue {
                    delay: answer_at - floor - start,
                    duration: spacing,
                    worth: chance * hole.map_or(0.0, |hole| 1.0 - hole.worth),
                    is_retransmission: true,
                });
            },
        )?;
        Some(Nack {
            ssrc: self.ssrc?,
            seqnum: request.sequence,
            retry: request.retry,
            waited: request.waited.into(),
            remaining: request.remaining.into(),
            round_trip: request.round_trip.into(),
            packet_spacing: spacing.into(),
        })
    }
}
