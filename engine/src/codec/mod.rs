// SPDX-License-Identifier: MPL-2.0

//! Payload formats and their decoders.

mod audio_format;
mod comfort_noise;
mod encoding;
pub mod external;
mod frame_based;
mod g711;
mod g722;
#[cfg(feature = "opus")]
mod libopus;
mod linear;
#[cfg(feature = "opus")]
mod opus;
pub mod red;
mod sample_based;
pub mod telephone_event;

pub use audio_format::{AudioFormat, FormatError};
pub use encoding::{Encoding, OpusLayout};

use crate::RtpHeader;
use crate::dsp::Layout;
use crate::dsp::remix::Speakers;
use crate::time::Time;

/// A payload that its codec cannot read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Undecodable;

impl std::fmt::Display for Undecodable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the payload cannot be decoded")
    }
}

impl std::error::Error for Undecodable {}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Audio,
    /// Audio, after which the sender may pause.
    AudioThenPause,
    /// It says that the sender pauses, and has no audio of its own.
    Pause,
    /// It has no audio until it is joined with others.
    Fragment,
    TelephoneEvents,
    Empty,
}

/// What a payload holds, as far as can be told without decoding it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Contents {
    pub kind: Kind,
    /// The media time that it covers. An Opus pause has some too.
    pub duration: Time,
    /// The duration of its in-band copy of the audio just before it.
    pub fec: Time,
    /// Its samples are little-endian, against its format.
    pub is_byte_swapped: bool,
}

impl Contents {
    pub const fn without_audio(kind: Kind) -> Self {
        Self {
            kind,
            duration: Time::ZERO,
            fec: Time::ZERO,
            is_byte_swapped: false,
        }
    }

    /// Audio of `length` in `layout`.
    pub fn audio(length: usize, layout: Layout) -> Self {
        Self {
            duration: Time::of_length(length, layout.rate),
            ..Self::without_audio(Kind::Audio)
        }
    }
}

/// The packet after a gap.
#[derive(Debug, Clone, Copy)]
pub struct Ahead<'a> {
    pub payload: &'a [u8],
    /// Identifies the packet, so that a decoder can cache what it parsed.
    #[cfg_attr(not(feature = "opus"), expect(dead_code))]
    pub id: i64,
    /// The length from here to the end of the gap.
    pub gap: usize,
    /// The length from here to the packet's own audio: `gap`, plus any in-band copy.
    pub distance: usize,
    /// The result of [`Codec::deep_redundancy`].
    pub deep_reach: usize,
}

impl Ahead<'_> {
    /// Whether its deep redundancy holds the audio that is due now.
    pub fn is_restorable(&self) -> bool {
        self.distance <= self.deep_reach
    }
}

/// Why audio is to be concealed.
#[derive(Debug, Clone, Copy)]
pub enum Missing<'a> {
    /// The sender pauses.
    Pause,
    /// No later packet has arrived.
    Open,
    /// The same, on a network that delays packets rather than loses them.
    Late,
    Before(Ahead<'a>),
}

/// One codec's decoder with its concealment. Audio is appended to `out`.
pub trait Codec: Send {
    fn layout(&self) -> Layout;

    /// The speakers of its channels, if they are known to differ from the usual ones.
    fn speakers(&self) -> Option<Speakers> {
        None
    }

    /// The layout that suits a payload best, whatever the output. `None` if any will do.
    fn native_layout(&self, _payload: &[u8]) -> Option<Layout> {
        Some(self.layout())
    }

    /// See [`external::Decoder::split`].
    fn split(&mut self, _header: &RtpHeader, _payload: &[u8]) -> Vec<(u32, Vec<u8>)> {
        Vec::new()
    }

    /// A caller's decoder may learn its layout here, from the first payload with audio.
    fn inspect(&mut self, payload: &[u8]) -> Result<Contents, Undecodable>;

    /// See [`external::Decoder::deinterleave`].
    fn deinterleave(&mut self, _payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        Vec::new()
    }

    /// One payload made of consecutive fragments, if they are all of their frame.
    fn join(&self, _fragments: &[&[u8]]) -> Option<Vec<u8>> {
        None
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable>;

    /// Decodes the in-band copy of the audio before the packet.
    fn decode_fec(&mut self, _payload: &[u8], _out: &mut Vec<f32>) -> Result<(), Undecodable> {
        Err(Undecodable)
    }

    /// How much of the `gap` before the packet it can restore from deep redundancy.
    fn deep_redundancy(&mut self, _payload: &[u8], _gap: usize) -> usize {
        0
    }

    /// Conceals the next 2.5 to 40 ms. Returns whether the next decoded audio will join on
    /// without a cross-fade.
    fn conceal(&mut self, missing: Missing<'_>, out: &mut Vec<f32>) -> bool;

    /// Whether concealment uses the packet after the gap.
    fn interpolates(&self) -> bool {
        false
    }

    /// Returns to the state before the concealment since the last packet.
    fn rewind(&mut self) {}

    /// Forgets the audio so far. Returns false if a new decoder is to take its place instead.
    fn restart(&mut self) -> bool {
        false
    }

    /// Sets libopus's decoder complexity.
    fn set_complexity(&mut self, _complexity: u8) {}
}

/// A decoder whose audio is as near to `output` as the codec allows. `None` for RED, RTX
/// and telephone events, which are not decoded.
#[cfg_attr(not(feature = "opus"), expect(unused_variables))]
pub fn open(encoding: &Encoding, clock: Layout, output: Layout) -> Option<Box<dyn Codec>> {
    use sample_based::SampleDecoder;
    Some(match encoding {
        #[cfg(feature = "opus")]
        Encoding::Opus { stereo } => Box::new(opus::OpusDecoder::new(output, *stereo, None)?),
        #[cfg(feature = "opus")]
        Encoding::MultiOpus(layout) => {
            Box::new(opus::OpusDecoder::new(output, false, Some(layout))?)
        }
        Encoding::Pcmu => Box::new(SampleDecoder::new(g711::MU_LAW, clock)),
        Encoding::Pcma => Box::new(SampleDecoder::new(g711::A_LAW, clock)),
        Encoding::G722 => Box::new(SampleDecoder::new(g722::G722::new(), g722::LAYOUT)),
        Encoding::L16 => Box::new(SampleDecoder::new(linear::Linear::<2>::new(), clock)),
        Encoding::L24 => Box::new(SampleDecoder::new(linear::Linear::<3>::new(), clock)),
        Encoding::External(external) => {
            Box::new(frame_based::FrameDecoder::new(external.factory.0()))
        }
        Encoding::ComfortNoise => Box::new(comfort_noise::ComfortNoise::new(clock.rate)),
        _ => return None,
    })
}
