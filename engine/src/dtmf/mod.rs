// SPDX-License-Identifier: MPL-2.0

//! Turns the repeated reports of telephone events (RFC 4733) into DTMF digits.

mod digit;

use std::collections::VecDeque;

use self::digit::{Carrier, Digit, Report, ReportOrder};
use crate::Origin;
use crate::codec::{Kind, telephone_event};
use crate::decode::{Decoders, Inspected};
use crate::depacketize::{EncodedFrame, Incoming};
use crate::playout::DtmfDigit;
use crate::time::Time;

/// The digits that are remembered, so that late and redundant reports of them are recognised.
const MAX_DIGITS: usize = 32;

#[derive(Default)]
pub struct DtmfTracker {
    digits: VecDeque<Digit>,
    count: u64,
}

impl DtmfTracker {
    /// The digits that a frame and its redundant blocks report on. The tone of a new digit is to
    /// play at the media time `start`.
    pub fn receive(
        &mut self,
        packet: &Incoming,
        frame: &EncodedFrame<'_>,
        start: Time,
        decoders: &mut Decoders,
    ) -> Vec<DtmfDigit> {
        let mut found = Vec::new();
        for block in frame.redundant_blocks() {
            if decoders.types.is_dtmf(block.payload_type)
                && let Ok(redundant) = decoders.inspect(block.payload_type, block.payload)
            {
                self.read_reports(
                    packet,
                    &redundant,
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

    /// `red_offset` is set for a redundant block.
    fn read_reports(
        &mut self,
        packet: &Incoming,
        inspected: &Inspected<'_>,
        red_offset: Option<u32>,
        start: Time,
        found: &mut Vec<DtmfDigit>,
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
                .wrapping_sub(red_offset.unwrap_or(0)),
            marker: packet.header.marker && red_offset.is_none(),
            clock_rate: inspected.clock_rate,
            arrival: packet.arrival,
            is_redundant: red_offset.is_some() || packet.origin == Origin::Redundancy,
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
                self.digits[index].update(&report);
                found.push(self.digits[index].summary());
            } else {
                if self.digits.len() == MAX_DIGITS {
                    self.digits.pop_front();
                }
                self.count += 1;
                let digit = Digit::new(self.count, &report);
                found.push(DtmfDigit {
                    start: Some(start),
                    ..digit.summary()
                });
                self.digits.push_back(digit);
            }
            carrier.timestamp = carrier.timestamp.wrapping_add(event.duration.into());
        }
    }

    /// The index of the digit that `report` is about, unless that is a new one.
    fn find(&self, report: &Report, is_packed: bool) -> Option<usize> {
        let digits = self.digits.iter().enumerate().rev();
        let of_code = digits.filter(|(_, digit)| digit.has_code_of(report));
        let stamped = of_code
            .clone()
            .find(|(_, digit)| digit.has_timestamp_of(report));
        // The packet's sequence number and marker say nothing of a packed or redundant report.
        if is_packed || (report.carrier.is_redundant && stamped.is_some()) {
            return stamped.map(|(index, _)| index);
        }
        let likely =
            of_code.filter(|(_, digit)| stamped.is_none() || digit.has_timestamp_of(report));
        let nearest = |distance: fn(ReportOrder) -> Option<u16>| {
            let ranked = likely
                .clone()
                .filter_map(|(index, digit)| Some((distance(digit.order_of(report))?, index)));
            ranked
                .min_by_key(|&(distance, _)| distance)
                .map(|(_, index)| index)
        };
        let earlier = nearest(|order| match order {
            ReportOrder::Among => Some(0),
            ReportOrder::After(distance) => Some(distance),
            ReportOrder::Before(_) => None,
        });
        let later = nearest(|order| match order {
            ReportOrder::Before(distance) => Some(distance),
            _ => None,
        });
        let mut neighbours = later.into_iter().chain(earlier);
        neighbours.find(|&index| self.digits[index].includes(report))
    }
}
