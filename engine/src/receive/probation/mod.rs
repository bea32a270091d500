// SPDX-License-Identifier: MPL-2.0

//! The packets that are not believed yet: those that open the stream, which may be stale, and
//! those of another stream, to which the sender may have moved. Each case ends in a [`Verdict`].

mod candidates;
mod opening;

use std::collections::VecDeque;

pub use opening::Stale;

use self::candidates::{CandidateStreams, CurrentStream, HeldPacket};
use self::opening::{Before, Standing};
use super::incoming::{Incoming, Switch};
use super::reception::Timing;
use super::timeline::{PacketInfo, Placement, SwitchEvidence, Timeline};
use crate::tally::Tally;
use crate::time::Time;
use crate::{FRAME_TIME, Outcome, Warning};

pub struct Verdict {
    /// It is to be given up first.
    pub stale: Option<Stale>,
    /// The held packets of the stream that the sender has moved to, to be received now.
    pub successor: VecDeque<HeldPacket>,
}

#[derive(Default)]
pub struct Probation {
    /// Of the stream that is played.
    ssrc: Option<u32>,
    standing: Standing,
    /// It is given up before the next frame, unless a stall's shuffled backlog follows it by then.
    stale: Option<Stale>,
    candidates: CandidateStreams,
}

impl Probation {
    pub fn ssrc(&self) -> Option<u32> {
        self.ssrc
    }

    pub fn select(&mut self, ssrc: u32) {
        self.ssrc = Some(ssrc);
    }

    pub fn has_stale(&self) -> bool {
        self.stale.is_some()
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

    /// The held packets dropped since the last call.
    pub fn take_dropped(&mut self) -> u64 {
        self.candidates.take_dropped()
    }

    /// The stream's first packets were stale, so those that have shown it are believed.
    pub fn start_over(&mut self) {
        (self.standing, self.stale) = (Standing::Believed, None);
    }

    /// Places a packet of the stream on the timeline, and judges the ones before it by it. `None`
    /// if both of its numbers show that the stream's first packets were sent long before it.
    #[inline]
    pub fn place(
        &mut self,
        packet: &PacketInfo,
        timeline: &mut Timeline,
        timing: &Timing,
    ) -> Option<Placement> {
        let due = packet.arrival - timing.fastest_transit - packet.duration;
        let (before, had_audio) = (
            Before::new(packet, timeline, due, timing.usual_lead),
            timeline.has_audio(),
        );
        if self.standing == Standing::Opening
            && !packet.is_repeat
            && timeline
                .loss_before(packet)
                .is_some_and(|gap| before.is_outrun_by(packet, gap))
        {
            return None;
        }
        let placement = timeline.place(packet, due);
        match placement {
            Placement::Newest { start, .. } if had_audio => {
                self.stale = self
                    .standing
                    .shown_stale(packet, start, &before)
                    .or(self.stale);
                self.standing = self.standing.after(packet, start, &before);
            }
            Placement::Reordered { start, .. } => {
                self.stale
                    .take_if(|stale| matches!(*stale, Stale::Span { end, .. } if start < end));
            }
            _ => {}
        }
        Some(placement)
    }

    /// The stream's newest packet has come at `now`, with a relative delay of `delay`.
    pub fn note_newest(&mut self, now: Time, delay: Time, timing: &Timing) {
        // A late packet does not show that the sender is still on this stream.
        if delay <= timing.playout_delay.max(Time::ZERO) + FRAME_TIME {
            self.candidates.note_current_packet(now, delay);
        }
    }

    /// Keeps a packet that does not continue the stream.
    pub fn hold(
        &mut self,
        packet: Incoming,
        payload: &[u8],
        needs: SwitchEvidence,
        tally: &mut Tally,
    ) -> Outcome {
        let held = HeldPacket {
            packet,
            payload: payload.to_vec(),
        };
        let needs = self.candidates.offer(held, needs);
        if needs == SwitchEvidence::LongRun && self.ssrc != Some(packet.header.ssrc) {
            tally.warn_once(Warning::SecondStream);
            return Outcome::Ignored;
        }
        Outcome::Held
    }

    pub fn is_open(&self) -> bool {
        self.stale.is_some() || !self.candidates.is_empty()
    }

    /// What has become clear by `now`. `is_drained` says that the stream has nothing left to play.
    pub fn judge(&mut self, now: Time, timeline: &Timeline, is_drained: bool) -> Option<Verdict> {
        let (former, stale) = (self.ssrc?, self.stale.take());
        let in_question = self.standing.in_question(timeline.end());
        let current = CurrentStream {
            ssrc: former,
            is_drained,
            is_pausing: timeline.sender_is_idle(),
            is_opening: in_question.is_some(),
        };
        let Some((ssrc, mut successor)) = self.candidates.take_successor(now, current) else {
            return Some(Verdict {
                stale,
                successor: VecDeque::new(),
            });
        };
        self.candidates
            .retire(former, timeline.history().newest_on_wire(), now);
        successor.front_mut()?.packet.switch = Some(match ssrc == former {
            true => Switch::SameSsrc,
            false => Switch::NewSsrc,
        });
        Some(Verdict {
            stale: in_question.or(stale),
            successor,
        })
    }
}
