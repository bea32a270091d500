// SPDX-License-Identifier: MPL-2.0

//! Infers a payload type's clock rate, likely format and encryption from its packets.

use std::time::Duration;

use gstneteq::engine::PayloadFormat;

use crate::rtp::LenientHeader;

const VIDEO_CLOCK_RATE: u32 = 90_000;
/// This many payloads in a row with the same first byte are not encrypted. Chance gives that once
/// in 10^12 packets.
const STEADY_RUN: u8 = 5;
const OPUS_STEREO_FLAG: u8 = 4;
const MAX_RED_COPIES: usize = 10;

#[derive(Debug, Default)]
pub struct PayloadClues {
    pub payload_type: u8,
    pub packets: u64,
    /// Packets that have a payload. The counts below are of these.
    with_payload: u64,
    four_bytes_long: u64,
    /// Packets with a byte for each tick of the clock, and those with an SRTP tag on top.
    byte_per_tick: u64,
    tagged: u64,
    /// Packets stamped whole milliseconds at 48 kHz from the previous one, in either direction,
    /// and no usual number of video frames.
    audio_steps: u64,
    /// Packets whose first two bytes are alike, as neighbouring samples are.
    smooth: u64,
    /// Packets that start like RED, and the payload type inside the last of them.
    redundant: u64,
    inner_payload_type: u8,
    /// The payload types in its headers if it is read as RED, a bit each.
    red_types: u128,
    /// The values of the payload's first byte, a bit each.
    first_bytes: [u64; 4],
    last_first_byte: u8,
    /// If this is RED: the payload types inside that started as stereo Opus does, a bit each.
    stereo_inside: u128,
    /// How often in a row that byte has been repeated. It stays at [`STEADY_RUN`].
    run: u8,
    ticks: i64,
    time: Duration,
}

impl PayloadClues {
    pub fn new(payload_type: u8) -> Self {
        Self {
            payload_type,
            ..Self::default()
        }
    }

    pub fn add(&mut self, header: &LenientHeader) {
        self.packets += 1;
        let [first, second, ..] = *header.payload else {
            return;
        };
        self.with_payload += 1;
        for &byte in header.payload.iter().step_by(4).take(4) {
            self.red_types |= 1 << (byte & 0x7f);
            if byte & 0x80 == 0 {
                break;
            }
        }
        self.four_bytes_long += u64::from(header.payload.len() == 4);
        self.smooth += u64::from(first >> 4 == second >> 4);
        self.first_bytes[usize::from(first / 64)] |= 1 << (first % 64);
        self.stereo_inside |= stereo_inside_red(header.payload).unwrap_or(0);
        if self.run < STEADY_RUN {
            let is_repeated = first == self.last_first_byte;
            self.run = if is_repeated { self.run + 1 } else { 0 };
            self.last_first_byte = first;
        }
    }

    /// Takes the step from the previous packet, unless it is DTX or a leap.
    pub fn add_timing(&mut self, ticks: i32, waited: Duration) {
        if ticks.unsigned_abs() < VIDEO_CLOCK_RATE && waited < Duration::from_secs(1) {
            self.ticks += i64::from(ticks);
            self.time += waited;
            self.audio_steps += u64::from(ticks % 48 == 0 && ticks % 300 != 0);
        }
    }

    /// Takes a whole packet that is next in sequence, `ticks` after the previous.
    pub fn add_successor(&mut self, ticks: i32, header: &LenientHeader) {
        match header.payload.len() as i64 - i64::from(ticks) {
            0 => self.byte_per_tick += 1,
            // The tags of HMAC-SHA1-32, HMAC-SHA1-80 and AES-GCM.
            4 | 10 | 16 if !header.has_padding => self.tagged += 1,
            _ => {}
        }
        if let [first @ 0x80..=0xff, high, low, ..] = *header.payload {
            let offset = i32::from(u16::from_be_bytes([high, low]) >> 2);
            if offset > 0 && ticks > 0 && offset % ticks == 0 {
                self.redundant += 1;
                self.inner_payload_type = first & 0x7f;
            }
        }
    }

    /// Whether the packets look like SRTP, if that can be told. This overrides SDP, which still
    /// says SRTP in a decrypted capture.
    pub fn is_encrypted(&self, format: Option<&PayloadFormat>) -> Option<bool> {
        // One pair of random bytes in 16 is alike.
        let is_sampled =
            self.is_majority(self.byte_per_tick) && self.smooth * 8 > self.with_payload;
        match format.map(encoding_name).as_deref() {
            Some("PCMU" | "PCMA" | "G722") if self.is_majority(self.tagged) => Some(true),
            Some("PCMU" | "PCMA" | "G722") if is_sampled => Some(false),
            _ if self.run == STEADY_RUN => Some(false),
            // These formats start with a header that takes few values.
            Some("opus" | "multiopus" | "red") if self.starts_at_random() => Some(true),
            _ => None,
        }
    }

    /// The payload types, a bit each, that have had a stereo packet if they are Opus: this one, or
    /// those inside it if it is RED.
    pub fn stereo_payload_types(&self, is_red: bool) -> u128 {
        // The first bytes that have the stereo flag come in runs of four.
        let is_stereo = self
            .first_bytes
            .iter()
            .any(|set| set & 0xf0f0_f0f0_f0f0_f0f0 != 0);
        if is_red {
            self.stereo_inside
        } else {
            u128::from(is_stereo) << self.payload_type
        }
    }

    pub fn red_types(&self) -> u128 {
        self.red_types
    }

    pub fn has_video_clock(&self) -> bool {
        // A 48 kHz clock that counts waits twice runs about as fast.
        self.nearest_clock_rate() == Some(VIDEO_CLOCK_RATE) && !self.is_majority(self.audio_steps)
    }

    /// The `--pt` flags to try.
    pub fn guess(&self) -> String {
        let number = self.payload_type;
        let inner = self.inner_payload_type;
        let (clock, codec) = match self.nearest_clock_rate() {
            None | Some(48_000) => ("48000/2".into(), "opus"),
            Some(rate) => (rate.to_string(), "CODEC"),
        };
        if self.is_majority(self.four_bytes_long) {
            format!("--pt {number}=telephone-event/8000")
        } else if !self.is_majority(self.redundant) {
            format!("--pt {number}={codec}/{clock}")
        } else if PayloadFormat::from_static(inner).is_some() {
            format!("--pt {number}=red/{clock}")
        } else {
            format!("--pt {number}=red/{clock} --pt {inner}={codec}/{clock}")
        }
    }

    fn is_majority(&self, count: u64) -> bool {
        count * 2 > self.with_payload
    }

    fn starts_at_random(&self) -> bool {
        let values: u32 = self.first_bytes.iter().map(|set| set.count_ones()).sum();
        // Random bytes take 101 values in 128 draws.
        self.with_payload >= 20 && u64::from(values) * 5 > self.with_payload.min(128) * 3
    }

    fn nearest_clock_rate(&self) -> Option<u32> {
        const USUAL: [u32; 7] = [8_000, 16_000, 32_000, 44_100, 48_000, 90_000, 96_000];
        if self.time < Duration::from_millis(500) {
            return None;
        }
        let measured = self.ticks as f64 / self.time.as_secs_f64();
        let error = |rate: &u32| (measured / f64::from(*rate) - 1.0).abs();
        let nearest = USUAL
            .into_iter()
            .min_by(|a, b| error(a).total_cmp(&error(b)));
        nearest.filter(|rate| error(rate) < 0.05)
    }
}

/// The bit of the payload type of a RED payload's first block, if that starts as stereo Opus does.
fn stereo_inside_red(payload: &[u8]) -> Option<u128> {
    let copies = (0..MAX_RED_COPIES)
        .find(|copy| payload.get(4 * copy).is_some_and(|byte| byte & 0x80 == 0))?;
    let is_stereo = payload.get(4 * copies + 1)? & OPUS_STEREO_FLAG != 0;
    is_stereo.then(|| 1 << (payload[0] & 0x7f))
}

pub fn encoding_name(format: &PayloadFormat) -> String {
    format
        .to_string()
        .chars()
        .take_while(|&c| c != '/')
        .collect()
}
