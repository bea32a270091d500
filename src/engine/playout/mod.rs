// SPDX-License-Identifier: MPL-2.0

//! Makes each 10 ms of audio from the packets that are here.

mod decode;
mod fill;
mod gap;
mod join;
mod pacer;
mod queue;
mod slip;
mod splice;
mod tally;

use self::fill::Fill;
use self::gap::Gap;
use self::pacer::Pacer;
use self::queue::Queue;
use self::slip::Slip;
use super::buffer::PacketBuffer;
use super::decoders::Decoders;
use super::delay::Temper;
use super::events::Events;
use super::ledger::{Ledger, Seq};
use super::time::Time;
use super::{FRAME_TIME, Operation, Recovery, RtpPosition, Stats};
use crate::dsp::{self, Layout};

/// A sender that has sent a packet of an odd duration this recently may do so again.
const UNEVEN_MEMORY: Time = Time::ms(2000);

/// What the frame is to achieve, and what is known of the sender.
pub struct Goal {
    pub now: Time,
    /// The media time that would be played now with no delay.
    pub due: Time,
    /// The target that the network calls for, before the bounds.
    pub wanted: Time,
    /// With less delay, packets are about to run out.
    pub need: Time,
    pub bounds: (Time, Time),
    /// What the policy holds against the target, if not the delay.
    pub level: Option<Time>,
    pub temper: Temper,
    pub spacing: Time,
    pub drift: f64,
    pub sender_is_idle: bool,
    pub is_ending: bool,
}

impl Goal {
    /// The delay to play at, if packets begin `phase` into their frames.
    fn delay_for(&self, phase: Time) -> Time {
        (self.wanted + phase).clamp(self.bounds.0, self.bounds.1)
    }
}

/// What a frame is made from, and where it is accounted for.
pub struct Supply<'a> {
    pub buffer: &'a mut PacketBuffer,
    pub decoders: &'a mut Decoders,
    pub ledger: &'a Ledger,
    pub events: &'a mut Events,
    pub stats: &'a mut Stats,
    pub stalled: &'a mut u64,
}

/// How a frame came about.
#[derive(Clone, Copy)]
pub struct Made {
    pub operation: Operation,
    pub recovery: Option<Recovery>,
    /// The media time of the first sample, once a packet has been played.
    pub start: Option<Time>,
    pub position: Option<RtpPosition>,
    pub power: f32,
}

impl Made {
    const PLAIN: Self = Self {
        operation: Operation::Normal,
        recovery: None,
        start: None,
        position: None,
        power: 0.0,
    };
}

/// The packet last taken from the buffer.
#[derive(Clone, Copy)]
struct Played {
    seq: Seq,
    end: Time,
    duration: Time,
    position: RtpPosition,
}

pub struct Playout {
    queue: Queue,
    fill: Fill,
    gap: Gap,
    pacer: Pacer,
    slip: Slip,
    last: Option<Played>,
    /// The queue ends in a packet's audio, so that the next one can simply follow.
    is_flowing: bool,
    was_concealing: bool,
    /// When a packet last was no whole number of frames.
    uneven_at: Option<Time>,
    /// The sender is known to pause without saying so.
    has_paused_unannounced: bool,
    /// By how many the recent gaps from loss outnumber those from late packets.
    losses_lead: i8,
    /// By how much the latest frame was lengthened.
    stretched: Time,
    /// The hundredths of a sample that frames have left over.
    leftover: usize,
    made: Made,
    frame: Vec<f32>,
}

impl Playout {
    pub fn new(layout: Layout) -> Self {
        Self {
            queue: Queue::new(layout),
            fill: Fill::new(layout),
            gap: Gap::default(),
            pacer: Pacer::new(),
            slip: Slip::new(layout),
            last: None,
            is_flowing: false,
            was_concealing: false,
            uneven_at: None,
            has_paused_unannounced: false,
            losses_lead: 0,
            stretched: Time::ZERO,
            leftover: 0,
            made: Made::PLAIN,
            frame: layout.buffer(10),
        }
    }

    /// The audio decoded and not yet played.
    pub fn pending(&self) -> Time {
        self.queue.time(self.queue.len())
    }

    pub fn is_dry(&self) -> bool {
        !self.is_flowing || self.queue.len() == 0
    }

    pub fn stretched(&self) -> Time {
        self.stretched
    }

    pub fn frame_mut(&mut self) -> &mut [f32] {
        &mut self.frame
    }

    /// Packets have been shed: those after them are to follow as soon as they are due.
    pub fn skip_ahead(&mut self) {
        self.gap.is_skipped = true;
    }

    /// Frames have been left out: play goes on from the media time `start`.
    pub fn abandon(&mut self, start: Time) {
        if self.last.is_some() && self.queue.end < start {
            // What was pending is the right audio to fade from.
            let channels = self.queue.layout.channels;
            if self.is_flowing {
                let kept = self.queue.len().min(self.queue.layout.ms(10)) * channels;
                self.fill
                    .audio
                    .extend_from_slice(&self.queue.pending()[..kept]);
            }
            self.queue.audio.truncate(self.queue.played * channels);
            (self.queue.end, self.is_flowing) = (start, false);
            self.skip_ahead();
        }
    }

    pub fn make_frame(&mut self, goal: &Goal, supply: &mut Supply<'_>) -> Made {
        let Layout { rate, channels } = self.queue.layout;
        let length = (rate + self.leftover) / 100;
        self.leftover = (rate + self.leftover) % 100;
        (self.made, self.stretched) = (Made::PLAIN, Time::ZERO);
        if self.is_flowing && !goal.is_ending {
            self.pace(goal, supply);
        }
        let needed = self.slip.consumed(length);
        self.decode_until(needed, false, goal, supply);
        while self.queue.len() < needed {
            self.is_flowing = false;
            self.cross_gap(needed - self.queue.len(), goal, supply);
            self.decode_until(needed, false, goal, supply);
        }

        self.frame.resize(length * channels, 0.0);
        if self.slip.is_active() {
            self.decode_until(needed + slip::LOOKAHEAD, false, goal, supply);
            self.slip.read(&self.queue, &mut self.frame);
            supply.stats.removed_samples_for_acceleration += needed.saturating_sub(length) as u64;
            supply.stats.inserted_samples_for_deceleration += length.saturating_sub(needed) as u64;
        } else {
            self.frame
                .copy_from_slice(&self.queue.pending()[..length * channels]);
        }
        self.made.power = dsp::simd::limit(&mut self.frame);
        self.pacer.observe(self.made.power, self.is_flowing);
        self.was_concealing = self.made.operation == Operation::Conceal;
        if let Some(last) = self.last {
            let start = self.queue.start();
            let ticks = (start - last.end + last.duration).ticks(last.position.clock_rate);
            let timestamp = last.position.timestamp.wrapping_add(ticks as u32);
            self.made.position = Some(RtpPosition {
                timestamp,
                ..last.position
            });
            self.made.start = Some(start);
        }
        self.queue.advance(needed);
        self.made
    }

    fn pace(&mut self, goal: &Goal, supply: &mut Supply<'_>) {
        let (pending, delay) = (self.pending(), goal.due - self.queue.start());
        match self.pacer.haste(delay, goal) {
            Some(haste) => self.slip.set_haste(haste),
            None if self.pacer.is_quiet() => self.slip.stop(),
            None => self.slip.set_haste(0.0),
        }
        let is_aligned = self.is_aligned(goal);
        let wish = self
            .pacer
            .wish(delay, is_aligned.then(|| pending % FRAME_TIME), goal);
        self.grant(wish, goal, supply);
    }

    /// Whether all packets begin equally far into their frames.
    fn is_aligned(&self, goal: &Goal) -> bool {
        goal.spacing % FRAME_TIME == Time::ZERO
            && self
                .uneven_at
                .is_none_or(|at| goal.now - at > UNEVEN_MEMORY)
            && self.queue.layout.rate.is_multiple_of(100)
            && !self.slip.is_active()
    }
}
