// SPDX-License-Identifier: MPL-2.0

//! The one place where received audio is discarded unplayed.

use super::Engine;
use crate::buffer::{BufferLimit, PacketBuffer};
use crate::delay::DelayManager;
use crate::time::Time;
use crate::timeline::{Stale, Timeline};
use crate::{FRAME_TIME, Warning};

#[derive(Clone, Copy)]
pub enum DiscardCause {
    /// The audio was sent long before the rest of its stream.
    Stale(Stale),
    /// More is waiting than there is room for.
    Overflow { room: BufferLimit, now: Time },
    /// The caller has left out the frames before the one for `now`.
    NotPulled { now: Time },
    /// The caller wants none of what is waiting.
    Requested,
}

impl Engine {
    /// Drops and counts the audio, and has what follows it play as soon as it is on target.
    #[cold]
    pub(super) fn discard(&mut self, cause: DiscardCause) {
        let target = self.delay.target();
        let (discarded, resume) = match cause {
            DiscardCause::Stale(Stale::Stream) => {
                self.reporter.stats.packets_discarded += self.buffer.drop_oldest_while(|_, _| true);
                self.timeline = Timeline::after_stale_start();
                self.nacks.clear();
                self.native_format = None;
                return self.forget_audio();
            }
            DiscardCause::Stale(Stale::Span { start, end, next }) => {
                // Audio that was sent ahead may still be waiting before it.
                if self
                    .buffer
                    .front()
                    .is_some_and(|oldest| oldest.start < start)
                {
                    return;
                }
                let discarded = self
                    .buffer
                    .drop_oldest_while(|_, oldest| oldest.start < end);
                (discarded, Some(next - target - FRAME_TIME))
            }
            DiscardCause::Overflow { room, now } => {
                let discarded = self
                    .buffer
                    .drop_oldest_while(|buffer, _| buffer.exceeds(room));
                if discarded > 0 {
                    self.reporter.warn_of_overflow(now);
                }
                (discarded, None)
            }
            DiscardCause::Requested => {
                let discarded = self.buffer.drop_oldest_while(|_, _| true);
                self.playout.drop_pending();
                (discarded, None)
            }
            DiscardCause::NotPulled { now } => {
                if !self.settings.catch_up {
                    return;
                }
                let resume = now + self.delay.headroom() - self.delay.base_transit() - target;
                let discarded = self.buffer.drop_oldest_while(|_, oldest| {
                    !oldest.is_dtx() && oldest.start < resume - FRAME_TIME
                });
                if discarded > 0 {
                    self.reporter.warn_once(Warning::NotPulled);
                }
                (discarded, Some(resume))
            }
        };
        self.reporter.stats.packets_discarded += discarded;
        self.playout.skip(discarded > 0, resume);
    }

    /// Empties the stages behind the timeline.
    pub(super) fn forget_audio(&mut self) {
        self.buffer = PacketBuffer::default();
        self.delay = DelayManager::new(&self.settings);
        self.decoders.restart();
        self.playout.flush();
    }
}
