// SPDX-License-Identifier: MPL-2.0

//! Turns the repeated reports of telephone events into key presses and their tones.

use std::collections::VecDeque;

use super::FRAME_TIME;
use super::time::Time;
use crate::codec::telephone_event::TelephoneEvent;
use crate::dsp::Layout;
use crate::dsp::tone::Tone;

/// The presses remembered, so that late and redundant reports of them are recognised.
const MAX_PRESSES: usize = 32;
/// A press whose reports have stopped for this long has ended.
const HANGOVER: Time = Time::ms(200);
/// A report this long after the last is of a new press, though a sender may reuse its timestamp.
const MEMORY: Time = Time::ms(5000);
/// The shortest tone, and the shortest gap between two, that a detector accepts (ITU-T Q.24).
const SHORTEST: Time = Time::ms(40);
/// How much later and longer than its reports a tone may sound, so that wild ones cannot drown
/// the call.
const UNWITNESSED: Time = Time::ms(500);

struct Press {
    code: u8,
    /// The start of the first segment and of the latest. A long press has a segment for each
    /// 65,535 ticks.
    first_timestamp: u32,
    timestamp: u32,
    duration: Time,
    has_ended: bool,
    first_report: Time,
    last_report: Time,
    /// Where on the media timeline it sounds.
    start: Time,
    /// `None` once it has been played.
    tone: Option<Tone>,
    played: Time,
}

#[derive(Default)]
pub struct Keys {
    presses: VecDeque<Press>,
    /// The silence still due after the last tone.
    rest: Time,
    unplayed: usize,
}

impl Keys {
    /// Takes a report, and returns whether it is the first of its press.
    pub fn report(
        &mut self,
        event: TelephoneEvent,
        timestamp: u32,
        clock_rate: u32,
        now: Time,
        start: Time,
    ) -> bool {
        let is_same = |press: &&mut Press| {
            let ahead = timestamp.wrapping_sub(press.timestamp);
            let is_segment = timestamp.wrapping_sub(press.first_timestamp)
                <= press.timestamp.wrapping_sub(press.first_timestamp);
            // A sender may start the next segment a packet early or late.
            let continues = !press.has_ended && ahead.abs_diff(0xFFFF) <= clock_rate / 10;
            press.code == event.code
                && now - press.last_report < MEMORY
                && (is_segment || continues)
        };
        let ticks = |count: u32| Time::of_ticks(count.into(), clock_rate);
        if let Some(press) = self.presses.iter_mut().rfind(is_same) {
            let offset = timestamp.wrapping_sub(press.first_timestamp);
            if offset >= press.timestamp.wrapping_sub(press.first_timestamp) {
                press.timestamp = timestamp;
                press.has_ended |= event.ended;
            }
            press.duration = press
                .duration
                .max(ticks(offset) + ticks(event.duration.into()));
            press.last_report = now;
            return false;
        }
        if self.presses.len() == MAX_PRESSES {
            self.presses.pop_front();
        }
        self.presses.push_back(Press {
            code: event.code,
            first_timestamp: timestamp,
            timestamp,
            duration: ticks(event.duration.into()),
            has_ended: event.ended,
            first_report: now,
            last_report: now,
            start,
            tone: Tone::of_key(event.code, event.volume),
            played: Time::ZERO,
        });
        self.unplayed = self
            .presses
            .iter()
            .filter(|press| press.tone.is_some())
            .count();
        true
    }

    pub fn is_silent(&self) -> bool {
        self.unplayed == 0
    }

    /// Gives up the tones not yet played.
    pub fn mute(&mut self) {
        if std::mem::take(&mut self.unplayed) > 0 {
            self.presses.iter_mut().for_each(|press| press.tone = None);
        }
    }

    /// Puts any tone that is due over the frame that plays `position`. Returns whether it did.
    pub fn overlay(
        &mut self,
        frame: &mut [f32],
        layout: Layout,
        now: Time,
        position: Option<Time>,
    ) -> bool {
        self.rest = (self.rest - FRAME_TIME).max(Time::ZERO);
        if self.unplayed == 0 || self.rest > Time::ZERO {
            return false;
        }
        let Some(press) = self.presses.iter_mut().find(|press| press.tone.is_some()) else {
            return false;
        };
        // Until audio has played there is no position, and a press is due when it is reported.
        let overdue = position.map(|position| position - press.start);
        let late_since = |report: Time| overdue.map_or(now - report, |by| by.min(now - report));
        if press.played == Time::ZERO {
            if overdue.is_some_and(|by| by < Time::ZERO) {
                return false;
            }
            if late_since(press.last_report) > UNWITNESSED {
                press.tone = None;
                self.unplayed -= 1;
                return false;
            }
        }
        // What should have sounded long ago, as in frames that were not pulled, is left out.
        press.played = press
            .played
            .max(late_since(press.first_report) - UNWITNESSED);
        let is_held = !press.has_ended && self.unplayed == 1 && now - press.last_report < HANGOVER;
        let credible = press.last_report - press.first_report + UNWITNESSED;
        let is_on = press.played < SHORTEST
            || (press.played < credible && (is_held || press.played < press.duration));
        if let Some(tone) = &mut press.tone {
            tone.overlay(frame, layout, is_on);
        }
        press.played += FRAME_TIME;
        if !is_on {
            (press.tone, self.rest) = (None, SHORTEST);
            self.unplayed -= 1;
        }
        true
    }
}
