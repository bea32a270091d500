// SPDX-License-Identifier: MPL-2.0

//! Payload formats and their decoders.

mod audio_format;
mod channel_order;
mod cng;
mod encoding;
pub mod external;
mod frame_based;
mod g711;
mod g722;
#[cfg(has_opus)]
mod libopus;
mod linear;
#[cfg(has_opus)]
mod opus;
pub mod red;
mod sample_based;
pub mod telephone_event;

pub use audio_format::{AudioFormat, FormatError};
pub use channel_order::ChannelOrder;
pub use encoding::{Encoding, OpusLayout};

use crate::dsp::Layout;
use crate::dsp::remix::Speakers;
use crate::time::Time;

/// RFC 3551 asks receivers to take 200 ms in a packet. Speech synthesisers send far longer chunks.
const MAX_PACKET_MS: usize = 4000;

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
    /// Audio that ends in a silence descriptor (SID), so that DTX may follow.
    AudioThenDtx,
    /// A DTX or comfort-noise packet, which has no audio of its own.
    Dtx,
    /// Part of a frame, which has no audio until it is joined with the others.
    Fragment,
    TelephoneEvents,
    Empty,
}

/// What a payload holds, as far as can be told without decoding it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Contents {
    pub kind: Kind,
    /// The media time that the payload covers. An Opus DTX packet covers some too.
    pub duration: Time,
    /// The duration of the in-band FEC, for the audio just before the payload's own.
    pub fec: Time,
    /// The samples are little-endian, against the format.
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
pub struct NextPacket<'a> {
    pub payload: &'a [u8],
    /// Identifies the packet, so that a decoder can cache what it parsed.
    #[cfg_attr(not(has_opus), expect(dead_code))]
    pub id: i64,
    /// The length from here to the end of the gap.
    pub gap: usize,
    /// The length from here to the packet's own audio: `gap`, plus any in-band FEC.
    pub distance: usize,
    /// How many samples the packet's DRED reaches back.
    pub dred_duration: usize,
}

impl NextPacket<'_> {
    /// Whether the packet's DRED holds the audio that is due now.
    pub fn has_dred_for_now(&self) -> bool {
        self.distance <= self.dred_duration
    }
}

/// Why audio is to be concealed.
#[derive(Debug, Clone, Copy)]
pub enum Missing<'a> {
    /// The sender is in DTX.
    Dtx,
    /// No later packet has arrived, so it may be a loss or an underrun.
    Unknown,
    /// No later packet has arrived, on a network that delays packets rather than loses them.
    Late,
    /// A loss, which this packet follows.
    Before(NextPacket<'a>),
}

/// One codec's decoder with its packet loss concealment (PLC). Audio is appended to `out`.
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

    /// The caller's decoder, if the codec is not built in.
    fn external(&mut self) -> Option<&mut dyn external::Decoder> {
        None
    }

    /// A caller's decoder may learn its layout here, from the first payload with audio.
    fn inspect(&mut self, payload: &[u8]) -> Result<Contents, Undecodable>;

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable>;

    /// Decodes the in-band FEC for the audio before the packet.
    fn decode_fec(&mut self, _payload: &[u8], _out: &mut Vec<f32>) -> Result<(), Undecodable> {
        Err(Undecodable)
    }

    /// How many samples of the `gap` before the packet its DRED can restore.
    fn dred_duration(&mut self, _payload: &[u8], _gap: usize) -> usize {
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
#[cfg_attr(not(has_opus), expect(unused_variables))]
pub fn open(encoding: &Encoding, clock: Layout, output: Layout) -> Option<Box<dyn Codec>> {
    use sample_based::SampleDecoder;
    Some(match encoding {
        #[cfg(has_opus)]
        Encoding::Opus { stereo } => Box::new(opus::OpusDecoder::new(output, *stereo, None)?),
        #[cfg(has_opus)]
        Encoding::MultiOpus(layout) => {
            Box::new(opus::OpusDecoder::new(output, false, Some(layout))?)
        }
        Encoding::Pcmu => Box::new(SampleDecoder::new(g711::G711::MuLaw, clock)),
        Encoding::Pcma => Box::new(SampleDecoder::new(g711::G711::ALaw, clock)),
        Encoding::G722 => Box::new(SampleDecoder::new(g722::G722::new(), g722::LAYOUT)),
        Encoding::L16(order) => {
            Box::new(SampleDecoder::new(linear::Linear::<2>::new(*order), clock))
        }
        Encoding::L24(order) => {
            Box::new(SampleDecoder::new(linear::Linear::<3>::new(*order), clock))
        }
        Encoding::External(external) => {
            Box::new(frame_based::FrameDecoder::new(external.factory.0()))
        }
        Encoding::ComfortNoise => Box::new(cng::ComfortNoise::new(clock.rate)),
        _ => return None,
    })
}
