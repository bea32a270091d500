// SPDX-License-Identifier: MPL-2.0

//! The engine's channel masks, which are those of WAV files, as GStreamer has them.

use crate::engine::AudioFormat;

/// The bits that both masks share, up to the rear centre. GStreamer has a second bass before the
/// sides.
const COMMON: u64 = 0x1FF;
const REARS: u64 = 0x30;
const SIDES: u64 = 0xC00;

pub fn channel_mask(format: AudioFormat) -> u64 {
    let mask = u64::from(format.channel_mask());
    mask & COMMON | mask << 1 & SIDES
}

/// `format` on the speakers of `mask`, if the engine can mix for them. Decoders differ in what they
/// call the surround pair of 5.1, so such a pair stays where it usually is.
pub fn with_mask(format: AudioFormat, mask: u64) -> AudioFormat {
    let has_only_sides = mask & !0xF == SIDES;
    let wav_mask = if has_only_sides {
        mask & COMMON | REARS
    } else {
        mask & COMMON | (mask & SIDES) >> 1
    };
    format.with_channel_mask(wav_mask as u32).unwrap_or(format)
}
