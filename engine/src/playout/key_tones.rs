// SPDX-License-Identifier: MPL-2.0

//! Plays key presses as tones, over the audio.

use std::collections::VecDeque;

use crate::FRAME_TIME;
use crate::dsp::Layout;
use crate::dsp::tone::Tone;
use crate::time::Time;

const MAX_WAITING: usize = 32;
/// A press whose reports have stopped for this long has ended.
const HANGOVER: Time = Time::ms(200);
/// The shortest tone, and the shortest gap between two, that a detector accepts (ITU-T Q.24).
const SHORTEST: Time = Time::ms(40);
/// A tone sounds at most this much later and longer than its reports came, so that false reports
/// cannot drown the call.
const MAX_OVERRUN: Time = Time::ms(500);

/// What has been reported of one press so far.
#[derive(Debug, Clone, Copy)]
pub struct KeyPress {
    /// The same in each update.
    pub id: u64,
    /// Where on the media timeline it sounds. Only its first report has this.
    pub start: Option<Time>,
    pub code: u8,
    /// In −dBm0.
    pub volume: u8,
    pub duration: Time,
    pub has_ended: bool,
    pub first_report: Time,
    pub last_report: Time,
}

struct KeyTone {
    press: KeyPress,
    start: Time,
    tone: Tone,
    played: Time,
}

#[derive(Default)]
pub struct KeyTones {
    waiting: VecDeque<KeyTone>,
    /// The silence still due after the last tone.
    rest: Time,
}

impl KeyTones {
    pub fn report(&mut self, press: KeyPress) {
        match press.start {
            Some(start) => self.add(press, start),
            None => self.update(press),
        }
    }

    fn add(&mut self, press: KeyPress, start: Time) {
        let Some(tone) = Tone::of_key(press.code, press.volume) else {
            return;
        };
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(KeyTone {
            press,
            start,
            tone,
            played: Time::ZERO,
        });
    }

    fn update(&mut self, press: KeyPress) {
        if let Some(key) = self
            .waiting
            .iter_mut()
            .rfind(|key| key.press.id == press.id)
        {
            key.press = press;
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
        let Some(key) = self.waiting.front_mut().filter(|_| self.rest == Time::ZERO) else {
            return false;
        };
        let press = key.press;
        // Until audio has played there is no position, and a press is due when it is reported.
        let overdue = position.map(|position| position - key.start);
        let late_since = |report: Time| overdue.map_or(now - report, |by| by.min(now - report));
        if key.played == Time::ZERO {
            if overdue.is_some_and(|by| by < Time::ZERO) {
                return false;
            }
            if late_since(press.last_report) > MAX_OVERRUN {
                self.waiting.pop_front();
                return false;
            }
        }
        // What should have sounded long ago, as in frames that were not pulled, is left out.
        key.played = key.played.max(late_since(press.first_report) - MAX_OVERRUN);
        let is_held = !press.has_ended && is_last && now - press.last_report < HANGOVER;
        let longest = press.last_report - press.first_report + MAX_OVERRUN;
        let is_on = key.played < SHORTEST
            || (key.played < longest && (is_held || key.played < press.duration));
        key.tone.overlay(frame, layout, is_on);
        key.played += FRAME_TIME;
        if !is_on {
            self.waiting.pop_front();
            self.rest = SHORTEST;
        }
        true
    }
}
