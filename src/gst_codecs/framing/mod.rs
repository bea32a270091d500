// SPDX-License-Identifier: MPL-2.0

//! What a payload's headers tell before it is decoded: its length, and whether it is whole.
//!
//! A framing refuses only what is unsafe or undecodable. Where GStreamer's depayloader falls short,
//! it finds the frames too, and they go straight to the decoder.
//!
//! A format that is not listed here plays too, but each packet is decoded twice to measure it.

mod aac;
mod ac3;
mod amr;
mod bits;
mod g726;
mod g729;
mod ilbc;
mod mpa_robust;
mod mpeg_audio;
mod self_sized;
mod speex;
mod vorbis;

use std::borrow::Cow;

use crate::engine::RtpHeader;

/// The most audio that the engine takes in one packet.
pub const MAX_PACKET_SECONDS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Samples {
        count: usize,
        rate: usize,
    },
    /// This many frames, at least one, of the length that all the stream's frames have.
    Frames(usize),
    /// Audio whose length only decoding tells.
    Unmeasured,
    /// A silence descriptor (SID), which starts DTX and is not for the decoder.
    Silence,
    Configuration,
    Ignored,
}

impl Shape {
    /// Whether the engine would refuse so much audio in one packet, if frames have 10 ms or more.
    pub fn is_too_long(self) -> bool {
        match self {
            Self::Samples { count, rate } => count > rate * MAX_PACKET_SECONDS,
            Self::Frames(count) => count > 100 * MAX_PACKET_SECONDS,
            _ => false,
        }
    }
}

/// Whether a payload is all of its frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wholeness {
    Whole,
    Fragment,
    /// The payload is whole if it decodes.
    Doubtful,
}

/// What a framing finds in a payload.
pub struct Reading<'a> {
    pub shape: Shape,
    /// Whether the payload is whole. This holds only for one that has just arrived.
    pub wholeness: Wholeness,
    /// The frames for the decoder, or else the payloads to give to the depayloader.
    pub parts: Vec<Cow<'a, [u8]>>,
    /// Whether the last frame that has data is a silence descriptor. `None` if no frame tells.
    pub ends_in_silence: Option<bool>,
}

impl<'a> Reading<'a> {
    const FRAGMENT: Self = Self {
        shape: Shape::Unmeasured,
        wholeness: Wholeness::Fragment,
        parts: Vec::new(),
        ends_in_silence: None,
    };

    fn new(shape: Shape, parts: impl IntoIterator<Item: Into<Cow<'a, [u8]>>>) -> Self {
        Self {
            shape,
            wholeness: Wholeness::Whole,
            parts: parts.into_iter().map(Into::into).collect(),
            ends_in_silence: None,
        }
    }

    /// A reading with a part for each frame, or `None` if there is no frame.
    fn of_frames(frames: impl IntoIterator<Item: Into<Cow<'a, [u8]>>>) -> Option<Self> {
        let mut reading = Self::new(Shape::Unmeasured, frames);
        reading.shape = Shape::Frames(reading.parts.len());
        (!reading.parts.is_empty()).then_some(reading)
    }
}

pub trait Framing: Send {
    /// `None` for a malformed payload.
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>>;

    /// Sees each packet as it arrives, before it is split and read.
    fn note_packet(&mut self, _header: &RtpHeader, _payload: &[u8]) {}

    /// As [`crate::engine::Decoder::split`].
    fn split(&mut self, _header: &RtpHeader, _payload: &[u8]) -> Vec<(u32, Vec<u8>)> {
        Vec::new()
    }

    /// As [`crate::engine::Decoder::deinterleave`].
    fn deinterleave(&mut self, _payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        Vec::new()
    }

    /// Joins consecutive fragments into one payload. Reading that tells whether more are needed.
    fn join(&self, _fragments: &[&[u8]]) -> Option<Vec<u8>> {
        None
    }

    /// The caps of the frames, for a framing that needs no depayloader.
    fn frame_caps(&self) -> Option<gst::Caps> {
        None
    }

    /// Changes the format's caps to what the depayloader is to be told. An error names a mode that
    /// cannot be played.
    fn adapt_caps(&self, _caps: &mut gst::Structure) -> Result<(), String> {
        Ok(())
    }

    /// Sees each payload with audio as it arrives. Returns whether the frames' caps have changed.
    fn learn(&mut self, _payload: &[u8]) -> bool {
        false
    }

    /// A payload with audio, to measure a stream by that starts with [`Shape::Silence`].
    fn example(&self) -> Option<&'static [u8]> {
        None
    }

    /// A payload for which the decoder gives a frame of comfort noise in DTX.
    fn noise_frame(&self) -> Option<&'static [u8]> {
        None
    }

    /// The length over which a frame's transform fades in, as that of the one before fades out.
    fn overlap(&self, _frame_length: usize) -> usize {
        0
    }

    /// The length that decodes wrongly from the start of `payload`, if the one before is missing.
    fn unreliable(&self, _payload: &[u8]) -> usize {
        0
    }
}

/// `format` has upper-case `encoding-name`, `clock-rate`, and its parameters as strings.
pub fn for_format(format: &gst::StructureRef) -> Box<dyn Framing> {
    own(format).unwrap_or_else(|| Box::new(Opaque))
}

/// `None` for a format whose payloads reach its depayloader unchecked.
pub fn own(format: &gst::StructureRef) -> Option<Box<dyn Framing>> {
    Some(match format.get("encoding-name").ok()? {
        "MPEG4-GENERIC" => Box::new(aac::Generic::new(format)),
        "MP4A-LATM" => Box::new(aac::Latm::new(format)),
        "AC3" => Box::new(ac3::Ac3),
        "AMR" => Box::new(amr::Amr::new(amr::NARROWBAND, format)),
        "AMR-WB" => Box::new(amr::Amr::new(amr::WIDEBAND, format)),
        "G723" => Box::new(self_sized::G723),
        "G729" => Box::new(g729::G729),
        "GSM" => Box::new(FixedFrames(33)),
        "ILBC" => Box::new(ilbc::Ilbc::new(format)),
        "SIREN" => Box::new(FixedFrames(40)),
        "MPA" => Box::new(mpeg_audio::MpegAudio),
        "QCELP" => Box::new(self_sized::Qcelp),
        "SPEEX" => Box::new(speex::Speex),
        "VORBIS" => Box::new(vorbis::Vorbis),
        name if name.contains("G726") => Box::new(g726::G726::named(name)?),
        name => Box::new(mpa_robust::MpaRobust::named(name)?),
    })
}

fn mono_caps(media_type: &str, rate: i32) -> gst::caps::Builder<gst::caps::NoFeature> {
    let caps = gst::Caps::builder(media_type);
    caps.field("rate", rate).field("channels", 1)
}

/// A parameter that is a number: 0 if it is absent.
fn number(format: &gst::StructureRef, name: &str) -> usize {
    let text: &str = format.get(name).unwrap_or_default();
    text.parse::<u16>().unwrap_or(0).into()
}

/// `header`, then each fragment without its first `skipped` bytes.
fn concatenate(header: &[u8], fragments: &[&[u8]], skipped: usize) -> Option<Vec<u8>> {
    let mut joined = header.to_vec();
    for fragment in fragments {
        joined.extend_from_slice(fragment.get(skipped..)?);
    }
    Some(joined)
}

struct Opaque;

impl Framing for Opaque {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        Some(Reading::new(Shape::Unmeasured, [payload]))
    }
}

/// Frames of this many bytes. A part of one would put the decoder out of step for good.
struct FixedFrames(usize);

impl Framing for FixedFrames {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let is_whole = !payload.is_empty() && payload.len().is_multiple_of(self.0);
        is_whole.then(|| Reading::new(Shape::Frames(payload.len() / self.0), [payload]))
    }
}
