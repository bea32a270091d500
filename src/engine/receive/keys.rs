// SPDX-License-Identifier: MPL-2.0

//! Turns the repeated reports of telephone events into key presses.

use std::collections::VecDeque;

use super::delivery::Downstream;
use crate::codec::telephone_event::{self, TelephoneEvent};
use crate::engine::Event;
use crate::engine::playout::KeyPress;
use crate::engine::time::Time;

/// The presses remembered, so that late and redundant reports of them are recognised.
const MAX_PRESSES: usize = 32;
/// A report this long after the last starts a new press, even with the same timestamp.
const MEMORY: Time = Time::ms(5000);

/// A telephone-event payload.
#[derive(Clone, Copy)]
pub struct Reports<'a> {
    pub payload: &'a [u8],
    pub timestamp: u32,
    pub clock_rate: u32,
    pub arrival: Time,
}

struct Tracked {
    press: KeyPress,
    /// The start of the first segment and of the latest. A long press has a segment for each
    /// 65,535 ticks.
    first_timestamp: u32,
    timestamp: u32,
}

impl Tracked {
    fn is_reported_by(&self, event: TelephoneEvent, reports: &Reports<'_>) -> bool {
        let ahead = reports.timestamp.wrapping_sub(self.timestamp);
        let is_segment = reports.timestamp.wrapping_sub(self.first_timestamp)
            <= self.timestamp.wrapping_sub(self.first_timestamp);
        // A sender may start the next segment a packet early or late.
        let continues = !self.press.has_ended && ahead.abs_diff(0xFFFF) <= reports.clock_rate / 10;
        self.press.code == event.code
            && reports.arrival - self.press.last_report < MEMORY
            && (is_segment || continues)
    }

    fn update(&mut self, event: TelephoneEvent, reports: &Reports<'_>) {
        let ticks = |count: u32| Time::of_ticks(count.into(), reports.clock_rate);
        let (press, offset) = (
            &mut self.press,
            reports.timestamp.wrapping_sub(self.first_timestamp),
        );
        if offset >= self.timestamp.wrapping_sub(self.first_timestamp) {
            self.timestamp = reports.timestamp;
            press.has_ended |= event.ended;
        }
        press.duration = press
            .duration
            .max(ticks(offset) + ticks(event.duration.into()));
        press.last_report = reports.arrival;
    }
}

#[derive(Default)]
pub struct KeyTracker {
    presses: VecDeque<Tracked>,
    count: u64,
}

impl KeyTracker {
    /// Announces each new press, whose tone is to play at the media time `start`.
    pub fn receive(
        &mut self,
        mut reports: Reports<'_>,
        start: Time,
        downstream: &mut Downstream<'_>,
    ) {
        for event in telephone_event::parse(reports.payload)
            .into_iter()
            .flatten()
        {
            let mut known = self.presses.iter_mut();
            if let Some(tracked) = known.rfind(|tracked| tracked.is_reported_by(event, &reports)) {
                tracked.update(event, &reports);
                downstream.playout.update_key(tracked.press);
            } else {
                downstream
                    .playout
                    .press_key(self.add(event, &reports), start);
                downstream.events.push(Event::Dtmf {
                    number: event.code,
                    volume: event.volume,
                });
            }
            reports.timestamp = reports.timestamp.wrapping_add(event.duration.into());
        }
    }

    fn add(&mut self, event: TelephoneEvent, reports: &Reports<'_>) -> KeyPress {
        if self.presses.len() == MAX_PRESSES {
            self.presses.pop_front();
        }
        self.count += 1;
        let press = KeyPress {
            id: self.count,
            code: event.code,
            volume: event.volume,
            duration: Time::of_ticks(event.duration.into(), reports.clock_rate),
            has_ended: event.ended,
            first_report: reports.arrival,
            last_report: reports.arrival,
        };
        self.presses.push_back(Tracked {
            press,
            first_timestamp: reports.timestamp,
            timestamp: reports.timestamp,
        });
        press
    }
}
