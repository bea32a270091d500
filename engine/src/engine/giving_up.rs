// SPDX-License-Identifier: MPL-2.0

//! The one place where audio that has come is given up unplayed.

use super::Engine;
use crate::buffer::{PacketBuffer, Room};
use crate::delay::DelayManager;
use crate::time::Time;
use crate::timeline::{Stale, Timeline};
use crate::{FRAME_TIME, Warning};

#[derive(Clone, Copy)]
pub enum Cause {
    /// It is from long ago.
    Stale(Stale),
    /// More is waiting than there is room for.
    Overflow { room: Room, now: Time },
    /// The caller has left out the frames before the one for `now`.
    NotPulled { now: Time },
}

impl Engine {
    /// Drops and counts the audio, and has what follows it play as soon as it is on target.
    #[cold]
    pub(super) fn give_up(&mut self, cause: Cause) {
        let target = self.delay.target();
        let (discarded, resume) = match cause {
            Cause::Stale(Stale::Stream) => {
                self.tally.stats.packets_discarded += self.buffer.shed(|_, _| true);
                self.timeline = Timeline::after_stale_start();
                self.nacks.clear();
                self.native_format = None;
                return self.forget_audio();
            }
            Cause::Stale(Stale::Span { start, end, next }) => {
                // Audio that was sent ahead may still be waiting before it.
                if self
                    .buffer
                    .front()
                    .is_some_and(|oldest| oldest.start < start)
                {
                    return;
                }
                let discarded = self.buffer.shed(|_, oldest| oldest.start < end);
                (discarded, Some(next - target - FRAME_TIME))
            }
            Cause::Overflow { room, now } => {
                let discarded = self.buffer.shed(|buffer, _| buffer.exceeds(room));
                if discarded > 0 {
                    self.tally.warn_of_overflow(now);
                }
                (discarded, None)
            }
            Cause::NotPulled { now } => {
                let due = now + self.delay.headroom() - self.delay.floor();
                let resume = due - target - self.delay.tolerance();
                let discarded = (self.buffer)
                    .shed(|_, oldest| !oldest.is_pause() && oldest.start < resume - FRAME_TIME);
                if discarded > 0 {
                    self.tally.warn_once(Warning::NotPulled);
                }
                (discarded, Some(resume))
            }
        };
        self.tally.stats.packets_discarded += discarded;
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
