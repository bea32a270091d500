// SPDX-License-Identifier: MPL-2.0

//! Puts the two directions of a call back into the order of their times. A capture on two
//! interfaces is written in turns, so only each direction by itself is in order.

use std::collections::VecDeque;
use std::time::Duration;

use crate::capture::{Datagram, Flow};
use crate::clock::MAX_DISORDER;

/// The most that is held while one direction waits for the other: minutes of speech.
const MAX_BYTES: usize = 8 << 20;

pub struct HeldDatagram {
    pub direction: usize,
    /// The datagram's place in the capture.
    pub number: u64,
    time: Duration,
    flow: Flow,
    payload: Vec<u8>,
    is_cut: bool,
}

impl HeldDatagram {
    pub fn datagram(&self) -> Datagram<'_> {
        Datagram {
            time: self.time,
            flow: self.flow,
            payload: &self.payload,
            is_cut: self.is_cut,
        }
    }

    fn footprint(&self) -> usize {
        size_of::<Self>() + self.payload.len()
    }
}

#[derive(Default)]
pub struct Merge {
    queues: [VecDeque<HeldDatagram>; 2],
    latest: [Duration; 2],
    bytes: usize,
}

impl Merge {
    /// Whether the capture's clock has been set back. All that is held then comes first.
    pub fn is_set_back(&self, direction: usize, time: Duration) -> bool {
        self.latest[direction].saturating_sub(time) > MAX_DISORDER
    }

    pub fn push(&mut self, direction: usize, number: u64, datagram: &Datagram) {
        let held = HeldDatagram {
            direction,
            number,
            time: datagram.time,
            flow: datagram.flow,
            payload: datagram.payload.to_vec(),
            is_cut: datagram.is_cut,
        };
        self.latest[direction] = held.time;
        self.bytes += held.footprint();
        self.queues[direction].push_back(held);
    }

    /// The earliest datagram, if no earlier one can follow or there is no room to wait for that.
    pub fn pop_due(&mut self) -> Option<HeldDatagram> {
        let is_waiting = self.queues.iter().any(VecDeque::is_empty);
        if is_waiting && self.bytes <= MAX_BYTES {
            return None;
        }
        self.pop()
    }

    pub fn pop(&mut self) -> Option<HeldDatagram> {
        let oldest = self.queues.iter().filter_map(VecDeque::front);
        let direction = oldest
            .min_by_key(|held| (held.time, held.number))?
            .direction;
        let held = self.queues[direction].pop_front()?;
        self.bytes -= held.footprint();
        Some(held)
    }
}
