// SPDX-License-Identifier: MPL-2.0

//! Turns the repeated reports of telephone events into key presses.

mod press;

use std::collections::VecDeque;

use self::press::{Carrier, Order, Press, Report};
use crate::Origin;
use crate::codec::{Kind, telephone_event};
use crate::decode::{Decoders, Inspected};
use crate::depacketize::{EncodedFrame, Incoming};
use crate::playout::KeyPress;
use crate::time::Time;

/// The presses remembered, so that late and redundant reports of them are recognised.
const MAX_PRESSES: usize = 32;

#[derive(Default)]
pub struct KeyTracker {
    presses: VecDeque<Press>,
    count: u64,
}

impl KeyTracker {
    /// The presses that a frame and its redundant blocks report on. The tone of a new press is to
    /// play at the media time `start`.
    pub fn receive(
        &mut self,
        packet: &Incoming,
        frame: &EncodedFrame<'_>,
        start: Time,
        decoders: &mut Decoders,
    ) -> Vec<KeyPress> {
        let mut found = Vec::new();
        for block in frame.redundant_blocks() {
            if decoders.types.is_keys(block.payload_type)
                && let Ok(copy) = decoders.inspect(block.payload_type, block.payload)
            {
                self.read_reports(
                    packet,
                    &copy,
                    Some(block.timestamp_offset),
                    start,
                    &mut found,
                );
            }
        }
        if let Ok(primary) = &frame.primary {
            self.read_reports(packet, primary, None, start, &mut found);
        }
        found
    }

    /// `copy_offset` is set for a redundant block.
    fn read_reports(
        &mut self,
        packet: &Incoming,
        inspected: &Inspected<'_>,
        copy_offset: Option<u32>,
        start: Time,
        found: &mut Vec<KeyPress>,
    ) {
        if !inspected.is(Kind::TelephoneEvents) {
            return;
        }
        let mut carrier = Carrier {
            ssrc: packet.header.ssrc,
            sequence: packet.header.sequence_number,
            timestamp: packet
                .header
                .timestamp
                .wrapping_sub(copy_offset.unwrap_or(0)),
            marker: packet.header.marker && copy_offset.is_none(),
            clock_rate: inspected.clock_rate,
            arrival: packet.arrival,
            is_copy: copy_offset.is_some() || packet.origin == Origin::Redundancy,
        };
        let events = || {
            telephone_event::parse(inspected.payload)
                .into_iter()
                .flatten()
        };
        let is_packed = events().count() > 1;
        for event in events() {
            let report = Report { event, carrier };
            if let Some(index) = self.find(&report, is_packed) {
                self.presses[index].update(&report);
                found.push(self.presses[index].summary());
            } else {
                if self.presses.len() == MAX_PRESSES {
                    self.presses.pop_front();
                }
                self.count += 1;
                let press = Press::new(self.count, &report);
                found.push(KeyPress {
                    start: Some(start),
                    ..press.summary()
                });
                self.presses.push_back(press);
            }
            carrier.timestamp = carrier.timestamp.wrapping_add(event.duration.into());
        }
    }

    /// The index of the press that `report` is about, unless that is a new one.
    fn find(&self, report: &Report, is_packed: bool) -> Option<usize> {
        let presses = self.presses.iter().enumerate().rev();
        let of_key = presses.filter(|(_, press)| press.is_of_key(report));
        let stamped = of_key
            .clone()
            .find(|(_, press)| press.has_timestamp_of(report));
        // The packet's other fields say nothing of such a report.
        if is_packed || (report.carrier.is_copy && stamped.is_some()) {
            return stamped.map(|(index, _)| index);
        }
        let likely =
            of_key.filter(|(_, press)| stamped.is_none() || press.has_timestamp_of(report));
        let nearest = |distance: fn(Order) -> Option<u16>| {
            let ranked = likely
                .clone()
                .filter_map(|(index, press)| Some((distance(press.order_of(report))?, index)));
            ranked
                .min_by_key(|&(distance, _)| distance)
                .map(|(_, index)| index)
        };
        let earlier = nearest(|order| match order {
            Order::Among => Some(0),
            Order::After(distance) => Some(distance),
            Order::Before(_) => None,
        });
        let later = nearest(|order| match order {
            Order::Before(distance) => Some(distance),
            _ => None,
        });
        let mut neighbours = later.into_iter().chain(earlier);
        neighbours.find(|&index| self.presses[index].includes(report))
    }
}
