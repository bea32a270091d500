// SPDX-License-Identifier: MPL-2.0

//! Plays DTMF digits as tones, over the audio.

use std::collections::VecDeque;

use crate::FRAME_TIME;
use crate::dsp::Layout;
use crate::dsp::tone::Tone;
use crate::time::Time;

const MAX_WAITING: usize = 32;
/// A digit whose reports have stopped for this long has ended.
const HANGOVER: Time = Time::ms(200);
/// The shortest tone, and the shortest gap between two, that a detector accepts (ITU-T Q.24).
const SHORTEST: Time = Time::ms(40);
/// A tone sounds at most this much later and longer than its reports came, so that false reports
/// cannot drown the call.
const MAX_OVERRUN: Time = Time::ms(500);

/// What has been reported of one digit so far.
#[derive(Debug, Clone, Copy)]
pub struct DtmfDigit {
    /// Identifies the digit in each update.
    pub id: u64,
    /// Where on the media timeline the digit sounds. Only its first report has this.
    pub start: Option<Time>,
    pub code: u8,
    /// The level, in −dBm0.
    pub volume: u8,
    pub duration: Time,
    pub has_ended: bool,
    pub first_report: Time,
    pub last_report: Time,
}

struct DtmfTone {
    digit: DtmfDigit,
    start: Time,
    tone: Tone,
    played: Time,
}

#[derive(Default)]
pub struct DtmfTones {
    waiting: VecDeque<DtmfTone>,
    /// The silence still due after the last tone.
    rest: Time,
}

impl DtmfTones {
    pub fn report(&mut self, digit: DtmfDigit) {
        match digit.start {
            Some(start) => self.add(digit, start),
            None => self.update(digit),
        }
    }

    fn add(&mut self, digit: DtmfDigit, start: Time) {
        let Some(tone) = Tone::of_digit(digit.code, digit.volume) else {
            return;
        };
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(DtmfTone {
            digit,
            start,
            tone,
            played: Time::ZERO,
        });
    }

    fn update(&mut self, digit: DtmfDigit) {
        if let Some(queued) = self
            .waiting
            .iter_mut()
            .rfind(|queued| queued.digit.id == digit.id)
        {
            queued.digit = digit;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn clear(&mut self) {
        self.waiting.clear();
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
        let is_last = self.waiting.len() == 1;
        if self.rest > Time::ZERO {
            return false;
        }
        let Some(queued) = self.waiting.front_mut() else {
            return false;
        };
        let digit = queued.digit;
        // Until audio has played there is no position, and a digit is due when it is reported.
        let overdue = position.map(|position| position - queued.start);
        let late_since = |report: Time| overdue.map_or(now - report, |by| by.min(now - report));
        if queued.played == Time::ZERO {
            if overdue.is_some_and(|by| by < Time::ZERO) {
                return false;
            }
            if late_since(digit.last_report) > MAX_OVERRUN {
                self.waiting.pop_front();
                return false;
            }
        }
        // What should have sounded long ago, as in frames that were not pulled, is left out.
        queued.played = queued
            .played
            .max(late_since(digit.first_report) - MAX_OVERRUN);
        let is_held = !digit.has_ended && is_last && now - digit.last_report < HANGOVER;
        let longest = digit.last_report - digit.first_report + MAX_OVERRUN;
        let is_on = queued.played < SHORTEST
            || (queued.played < longest && (is_held || queued.played < digit.duration));
        queued.tone.overlay(frame, layout, is_on);
        queued.played += FRAME_TIME;
        if !is_on {
            self.waiting.pop_front();
            self.rest = SHORTEST;
        }
        true
    }
}
