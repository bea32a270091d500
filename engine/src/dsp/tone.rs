// SPDX-License-Identifier: MPL-2.0

//! DTMF: the two-tone signals of a telephone keypad (ITU-T Q.23).

use std::f32::consts::TAU;

use super::Layout;

const ROWS_HZ: [f32; 4] = [697.0, 770.0, 852.0, 941.0];
const COLUMNS_HZ: [f32; 4] = [1209.0, 1336.0, 1477.0, 1633.0];
/// The event codes of RFC 4733 as they lie on the keypad.
const KEYPAD: [u8; 16] = [1, 2, 3, 12, 4, 5, 6, 13, 7, 8, 9, 14, 10, 0, 11, 15];
/// The peak of each of two sines that together make 0 dBm0, 3.17 dB under a full-scale sine.
const PEAK_AT_0_DBM0: f32 = 0.49;
const FADE_MS: usize = 4;

/// A digit's tone, which takes the place of other audio while it is on.
pub struct Tone {
    hz: [f32; 2],
    turns: [f32; 2],
    peak: f32,
    share: f32,
}

impl Tone {
    /// `None` for an event that is not a DTMF digit. `volume` is in −dBm0.
    pub fn of_digit(event: u8, volume: u8) -> Option<Self> {
        let place = KEYPAD.iter().position(|&code| code == event)?;
        Some(Self {
            hz: [ROWS_HZ[place / 4], COLUMNS_HZ[place % 4]],
            turns: [0.0; 2],
            peak: PEAK_AT_0_DBM0 * 10_f32.powf(f32::from(volume) / -20.0),
            share: 0.0,
        })
    }

    /// Fades `audio` over to the tone while `on`, else back.
    pub fn overlay(&mut self, audio: &mut [f32], layout: Layout, on: bool) {
        let step = if on { 1.0 } else { -1.0 } / layout.ms(FADE_MS) as f32;
        for instant in audio.chunks_exact_mut(layout.channels) {
            self.share = (self.share + step).clamp(0.0, 1.0);
            let mut tone = 0.0;
            for (turns, hz) in self.turns.iter_mut().zip(self.hz) {
                tone += self.peak * (TAU * *turns).sin();
                *turns = (*turns + hz / layout.rate as f32).fract();
            }
            for sample in instant {
                *sample += (tone - *sample) * self.share;
            }
        }
    }
}
