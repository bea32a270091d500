// SPDX-License-Identifier: MPL-2.0

//! The decision logic: which of NetEQ's five operations comes next. It has no state of its own and
//! touches no audio.
//!
//! A packet must have arrived by the start of the frame in which it begins. So the target delay is
//! compared with the *margin*: the playout delay less the *phase*, which is how far into a frame
//! packets begin.

use crate::delay::{Adaptation, Target};
use crate::time::Time;
use crate::{FRAME_TIME, fitted};

/// A margin this little under the target is left alone, so that it does not flap between frames.
pub const DEAD_BAND: Time = Time::us(500);
/// A delay this close to a schedule is left alone. Two players then differ by too little for an echo.
const SCHEDULE_DEAD_BAND: Time = Time::ms(3);
/// `Adaptation::Rare` leaves alone an excess of this plus half the target.
const RARE_ALLOWANCE: Time = Time::ms(100);

/// Where playout stands.
#[derive(Debug, Clone, Copy)]
pub enum State {
    /// Decoded audio is playing.
    Playing(DelayError),
    /// The audio has run out, and no packet is waiting.
    Underrun,
    /// A packet is waiting, and there is no earlier audio to keep time with: at the start of a
    /// stream or an utterance, or after audio has been discarded.
    Starting(Gap),
    /// A packet is waiting, but a loss or DTX lies before it.
    FuturePacket(Gap),
    /// The gap has reached the waiting packet's media time, or has passed it.
    ExpectedPacket(Gap),
}

/// How far the playout delay is from its target. At most one of the two is more than zero.
#[derive(Debug, Clone, Copy, Default)]
pub struct DelayError {
    /// What is to be added.
    pub shortage: Time,
    /// What is to be removed.
    pub excess: Time,
}

/// The gap that is playing, as seen from the packet that is waiting to end it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Gap {
    /// To play the packet now would give at least the target delay.
    pub is_on_target: bool,
    /// The rest of the gap is delay that is to be worked off.
    pub is_excess: bool,
    /// The gap has faded or is DTX, so nobody hears it get shorter.
    pub may_shorten: bool,
    /// The gap is audible anyway or is DTX, so it may go on to raise the delay.
    pub may_lengthen: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decision {
    /// Play decoded audio as it is.
    Normal,
    /// Shorten decoded audio, to lower the delay.
    Accelerate,
    /// Lengthen decoded audio, to raise the delay before an underrun.
    PreemptiveExpand,
    /// Make up audio: packet loss concealment (PLC), comfort noise (CNG) or silence.
    Expand,
    /// End the gap, and cross-fade into the waiting packet.
    Merge,
}

/// The first row that fits decides.
#[inline]
pub fn decide(state: State) -> Decision {
    use Decision::{Accelerate, Expand, Merge, Normal, PreemptiveExpand};
    use State::{ExpectedPacket, FuturePacket, Playing, Starting, Underrun};

    match state {
        Playing(error) if error.shortage > Time::ZERO => PreemptiveExpand,
        Playing(error) if error.excess > Time::ZERO => Accelerate,
        Playing(_) => Normal,

        Underrun => Expand,

        Starting(gap) if gap.is_on_target => Merge,
        Starting(_) => Expand,

        FuturePacket(gap) if gap.is_on_target && gap.is_excess && gap.may_shorten => Merge,
        FuturePacket(_) => Expand,

        ExpectedPacket(gap) if !gap.is_on_target && gap.may_lengthen => Expand,
        ExpectedPacket(_) => Merge,
    }
}

/// The playout delay of the next sample.
#[derive(Debug, Clone, Copy)]
pub struct PlayoutDelay {
    pub delay: Time,
    /// What is compared with the target.
    pub margin: Time,
    /// The phase, if a stretch can take it out. That lowers the delay and leaves the margin.
    pub spare: Time,
}

impl PlayoutDelay {
    /// `phase` is `None` where it differs from packet to packet.
    #[inline]
    pub fn new(delay: Time, phase: Option<Time>, target: &Target) -> Self {
        let (margin, spare) = match (target.buffer_level, phase) {
            (Some(level), _) => (level, Time::ZERO),
            (None, Some(phase)) => (delay - phase, phase),
            (None, None) => (delay - FRAME_TIME, Time::ZERO),
        };
        Self {
            delay,
            margin,
            spare,
        }
    }

    /// Whether the delay is so far over `max_delay` that it must come down at once.
    pub fn is_over_max(&self, target: &Target) -> bool {
        self.delay > target.max + FRAME_TIME
    }

    /// Whether the delay is under `min_delay`, or packets are about to run out.
    pub fn is_under_min(&self, target: &Target) -> bool {
        self.delay < target.min - DEAD_BAND || self.margin < target.urgent_minimum - DEAD_BAND
    }

    #[inline]
    pub fn error(&self, target: &Target) -> DelayError {
        if target.is_scheduled {
            return self.schedule_error(target);
        }
        let error_at = |delay: Time| {
            let bounded = (self.margin - target.wanted).max(delay - target.max);
            bounded.min(delay - target.min)
        };
        let error = error_at(self.delay - self.spare);
        if error_at(self.delay) < -DEAD_BAND {
            return DelayError {
                shortage: -error,
                excess: Time::ZERO,
            };
        }
        if !target.catch_up || error < -DEAD_BAND {
            return DelayError::default();
        }
        let allowance = match target.adaptation {
            _ if self.is_over_max(target) => Time::ZERO,
            Adaptation::Immediate => FRAME_TIME,
            Adaptation::InSilence => target.wanted.scaled(fitted::ALLOWANCE.into()),
            Adaptation::Rare => RARE_ALLOWANCE + target.wanted / 2,
        };
        DelayError {
            shortage: Time::ZERO,
            excess: (error - allowance).max(Time::ZERO).floor_to(FRAME_TIME) + self.spare,
        }
    }

    /// Other players keep the same schedule, so the delay is met exactly.
    fn schedule_error(&self, target: &Target) -> DelayError {
        let error = target.correctable(self.delay - target.min);
        if error.abs() <= SCHEDULE_DEAD_BAND {
            return DelayError::default();
        }
        DelayError {
            shortage: (-error).max(Time::ZERO),
            excess: error.max(Time::ZERO),
        }
    }
}
