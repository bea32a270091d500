// SPDX-License-Identifier: MPL-2.0

//! What happened when, in a bounded number of slots that widen as the call goes on.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::ops::Range;
use std::time::Duration;

use gstneteq::engine::{FRAME, Frame, Insertion, Operation, Outcome};

/// The most slots. Packets of 20 ms keep a slot each for eleven minutes.
const MAX_SLOTS: usize = 32 * 1024;
/// The most missing packets tracked. Beyond this, the oldest counts as lost.
const MAX_AWAITED: usize = 1000;

/// Things counted, in the order of `LANES` in page.js. The first three count packets, the rest
/// frames.
#[derive(Clone, Copy)]
enum Lane {
    Lost,
    Late,
    Recovered,
    Concealed,
    Lengthened,
    Shortened,
    Pause,
}

const LANES: usize = Lane::Pause as usize + 1;

/// The least and the greatest of some delays, in milliseconds.
#[derive(Clone, Copy, Default)]
struct Extent(Option<(f32, f32)>);

impl Extent {
    fn add(&mut self, delay: Duration) {
        let milliseconds = delay.as_secs_f32() * 1000.0;
        self.merge(Self(Some((milliseconds, milliseconds))));
    }

    fn merge(&mut self, other: Self) {
        self.0 = match (self.0, other.0) {
            (Some(a), Some(b)) => Some((a.0.min(b.0), a.1.max(b.1))),
            (a, b) => a.or(b),
        };
    }
}

#[derive(Clone, Copy, Default)]
struct TimeSlot {
    packet_delay: Extent,
    target_delay: Extent,
    actual_delay: Extent,
    counts: [u32; LANES],
}

impl TimeSlot {
    fn count(&mut self, lane: Lane) {
        let count = &mut self.counts[lane as usize];
        *count = count.saturating_add(1);
    }

    fn merged(mut self, other: Self) -> Self {
        self.packet_delay.merge(other.packet_delay);
        self.target_delay.merge(other.target_delay);
        self.actual_delay.merge(other.actual_delay);
        for (count, more) in self.counts.iter_mut().zip(other.counts) {
            *count = count.saturating_add(more);
        }
        self
    }
}

pub struct Chart {
    slots: Vec<TimeSlot>,
    slot_width: Duration,
    packets_lost: i64,
    /// Sequence numbers that may yet come, with the time at which their gap showed.
    awaited: VecDeque<(u16, Duration)>,
    /// Made-up frames that may yet prove to be PLC or comfort noise.
    unsettled: Range<Duration>,
    is_in_gap: bool,
    concealed: Duration,
}

impl Default for Chart {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            slot_width: FRAME,
            packets_lost: 0,
            awaited: VecDeque::new(),
            unsettled: Range::default(),
            is_in_gap: false,
            concealed: Duration::ZERO,
        }
    }
}

impl Chart {
    /// `packets_lost` is the engine's total after the packet, whose rises tell gaps from restarts.
    pub fn add_packet(
        &mut self,
        arrival: Duration,
        sequence: u16,
        insertion: Insertion,
        packets_lost: i64,
    ) {
        let slot = self.slot(arrival);
        if let Some(delay) = insertion.relative_delay {
            slot.packet_delay.add(delay);
        }
        if insertion.outcome == Outcome::Late {
            slot.count(Lane::Late);
        }

        // Sequence numbers wrap and restart, so only a fall of the total shows that a gap was
        // filled. A retransmission on its own stream has another number: take the newest then.
        for _ in packets_lost..self.packets_lost {
            let found = self
                .awaited
                .iter()
                .rposition(|&(awaited, _)| awaited == sequence);
            match found {
                Some(index) => self.awaited.remove(index),
                None => self.awaited.pop_back(),
            };
        }
        let gap = u16::try_from(packets_lost - self.packets_lost).unwrap_or(0);
        self.packets_lost = packets_lost;
        let missing = (1..=gap).rev().map(|back| sequence.wrapping_sub(back));
        self.awaited.extend(missing.map(|number| (number, arrival)));
        self.give_up_beyond(MAX_AWAITED);
    }

    pub fn add_frame(&mut self, start: Duration, frame: &Frame) {
        use Operation::{ComfortNoise, Conceal, Muted};

        self.is_in_gap = matches!(frame.operation, Conceal | ComfortNoise | Muted);
        if self.is_in_gap {
            if self.unsettled.is_empty() {
                self.unsettled.start = start;
            }
            self.unsettled.end = start + FRAME;
        }
        let slot = self.slot(start);
        slot.target_delay.add(frame.target_delay);
        if frame.position.is_some() && !matches!(frame.operation, ComfortNoise | Muted) {
            slot.actual_delay.add(frame.delay);
        }
        if frame.recovery.is_some() {
            slot.count(Lane::Recovered);
        }
        match frame.operation {
            Operation::PreemptiveExpand => slot.count(Lane::Lengthened),
            Operation::Accelerate | Operation::FastAccelerate => slot.count(Lane::Shortened),
            _ => {}
        }
    }

    /// Takes the engine's total after a frame. A gap is known to be loss or DTX only when it
    /// ends, so marking frames by their operation would disagree with the statistics.
    pub fn set_concealed(&mut self, total: Duration) {
        while self.concealed < total && self.settle_frame(Lane::Concealed) {
            self.concealed += FRAME;
        }
        if !self.is_in_gap {
            while self.settle_frame(Lane::Pause) {}
            self.concealed = total;
        }
    }

    fn settle_frame(&mut self, lane: Lane) -> bool {
        let exists = !self.unsettled.is_empty();
        if exists {
            self.slot(self.unsettled.start).count(lane);
            self.unsettled.start += FRAME;
        }
        exists
    }

    pub fn duration(&self) -> Duration {
        self.slot_width * self.slots.len() as u32
    }

    /// Gives this chart the slots of one that lasts `duration`, so that the two line up.
    pub fn extend_to(&mut self, duration: Duration) {
        self.slot(duration.saturating_sub(FRAME));
    }

    /// Writes `{"slotMs": width, "slots": [[packet, target, actual, count...], ...]}`, where each
    /// delay is `[least, greatest]` or null.
    pub fn write_json(mut self, out: &mut impl Write) -> io::Result<()> {
        self.give_up_beyond(0);
        while self.settle_frame(Lane::Pause) {}
        let width = self.slot_width.as_millis();
        write!(out, r#"{{"slotMs":{width},"slots":["#)?;
        for (index, slot) in self.slots.iter().enumerate() {
            out.write_all(if index == 0 { b"[" } else { b",\n[" })?;
            for extent in [slot.packet_delay, slot.target_delay, slot.actual_delay] {
                match extent.0 {
                    Some((least, greatest)) => write!(out, "[{least:.1},{greatest:.1}],")?,
                    None => out.write_all(b"null,")?,
                }
            }
            write!(out, "{}]", slot.counts.map(|n| n.to_string()).join(","))?;
        }
        out.write_all(b"]}")
    }

    fn give_up_beyond(&mut self, kept: usize) {
        while self.awaited.len() > kept
            && let Some((_, noticed)) = self.awaited.pop_front()
        {
            self.slot(noticed).count(Lane::Lost);
        }
    }

    fn slot(&mut self, time: Duration) -> &mut TimeSlot {
        while time >= self.slot_width * MAX_SLOTS as u32 {
            let merge = |pair: &[TimeSlot]| {
                pair.iter()
                    .copied()
                    .fold(TimeSlot::default(), TimeSlot::merged)
            };
            self.slots = self.slots.chunks(2).map(merge).collect();
            self.slot_width *= 2;
        }
        let index = (time.as_millis() / self.slot_width.as_millis()) as usize;
        if index >= self.slots.len() {
            self.slots.resize(index + 1, TimeSlot::default());
        }
        &mut self.slots[index]
    }
}
