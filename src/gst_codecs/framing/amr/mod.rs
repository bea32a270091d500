// SPDX-License-Identifier: MPL-2.0

//! AMR and AMR-WB (RFC 4867).

mod payload;
mod repeats;

use self::payload::{AmrFrame, PayloadLayout};
use self::repeats::Repeats;
use super::{Framing, Reading, number};
use crate::engine::RtpHeader;

const FRAMES_PER_SECOND: i32 = 50;

pub struct Band {
    media_type: &'static str,
    rate: i32,
    /// The size of each kind of frame, up to the silence descriptor's.
    frame_bits: &'static [usize],
}

pub const NARROWBAND: Band = Band {
    media_type: "audio/AMR",
    rate: 8000,
    frame_bits: &[95, 103, 118, 134, 148, 159, 204, 244, 39],
};
pub const WIDEBAND: Band = Band {
    media_type: "audio/AMR-WB",
    rate: 16_000,
    frame_bits: &[132, 177, 253, 285, 317, 365, 397, 461, 477, 40],
};

pub struct Amr {
    band: Band,
    /// The layouts to try. The one that the format names is first.
    layouts: &'static [PayloadLayout],
    repeats: Repeats,
}

impl Amr {
    pub fn new(band: Band, format: &gst::StructureRef) -> Self {
        use PayloadLayout::*;
        let frame_ticks = (band.rate / FRAMES_PER_SECOND) as u32;
        Self {
            band,
            layouts: match (number(format, "crc"), number(format, "octet-align")) {
                (1.., _) => &[WithChecksums, OctetAligned, BandwidthEfficient],
                (_, 1..) => &[OctetAligned, BandwidthEfficient],
                _ => &[BandwidthEfficient, OctetAligned],
            },
            repeats: Repeats::new(frame_ticks, number(format, "max-red") > 0),
        }
    }

    /// SDP often names the wrong layout, so that counts only where the payload fits others as well.
    fn frames(&self, payload: &[u8]) -> Option<Vec<AmrFrame>> {
        let parse = |&layout| {
            let parsed = payload::parse(payload, layout, self.band.frame_bits)?;
            (parsed.is_exact || layout == self.layouts[0]).then_some(parsed)
        };
        let fitting = self.layouts.iter().filter_map(parse);
        Some(
            fitting
                .min_by_key(|parsed| (!parsed.is_exact, !parsed.is_usual))?
                .frames,
        )
    }
}

impl Framing for Amr {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let frames = self.frames(payload)?;
        let is_descriptor =
            |frame: &AmrFrame| usize::from(frame.kind) + 1 == self.band.frame_bits.len();
        Some(Reading {
            ends_in_silence: frames
                .iter()
                .rfind(|frame| frame.has_data())
                .map(is_descriptor),
            ..Reading::of_frames(frames.iter().map(AmrFrame::stored))?
        })
    }

    fn split(&mut self, header: &RtpHeader, payload: &[u8]) -> Vec<(u32, Vec<u8>)> {
        let frames = self.frames(payload).unwrap_or_default();
        let parts = self.repeats.split(header, &frames).into_iter();
        parts
            .map(|(timestamp, frames)| (timestamp, payload::octet_aligned(frames)))
            .collect()
    }

    fn frame_caps(&self) -> Option<gst::Caps> {
        Some(super::mono_caps(self.band.media_type, self.band.rate).build())
    }

    fn adapt_caps(&self, caps: &mut gst::Structure) -> Result<(), String> {
        let mode = if number(caps, "interleaving") > 0 {
            "interleaved AMR"
        } else if number(caps, "robust-sorting") == 1 {
            "AMR with robust sorting"
        } else if number(caps, "encoding-params") > 1 {
            "AMR with several channels"
        } else {
            return Ok(());
        };
        Err(format!(
            "{mode} cannot be played: negotiate mono, with neither interleaving nor robust-sorting"
        ))
    }

    /// After a silence descriptor, the decoder gives comfort noise for an empty frame.
    fn noise_frame(&self) -> Option<&'static [u8]> {
        Some(payload::EMPTY)
    }
}
