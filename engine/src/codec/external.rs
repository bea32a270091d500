// SPDX-License-Identifier: MPL-2.0

//! The interface for decoders that the engine's caller supplies.

use std::fmt;
use std::panic::AssertUnwindSafe;

use super::{AudioFormat, Undecodable};
use crate::RtpHeader;

/// What a payload holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payload {
    /// Audio of at most 4 s.
    Audio {
        /// The samples in each channel.
        length: usize,
    },
    /// Audio that ends in a silence descriptor (SID), so that a gap after it is DTX.
    AudioThenSilence {
        /// The samples in each channel.
        length: usize,
    },
    /// Part of a frame. The engine collects the parts for [`Decoder::join`].
    Fragment,
    /// A DTX or SID payload. It is decoded in its turn, and gives no audio.
    Silence,
    /// Nothing to play, such as a configuration that the decoder has just read.
    NoAudio,
}

/// A decoder for an encoding that is not built in. The engine adds reordering, concealment and
/// stretching. See [`PayloadFormat::with_decoder`](crate::PayloadFormat::with_decoder).
pub trait Decoder: Send {
    /// The format of the decoded audio. It may be unknown until [`Decoder::inspect`] has found
    /// audio, and then stays the same.
    fn format(&self) -> Option<AudioFormat>;

    /// Sees each packet with its header, just before [`Decoder::inspect`]. If the payload repeats
    /// earlier audio ahead of its own, this may return it as several payloads, oldest first, each
    /// with its timestamp. The last is played, and the others repair loss as RED's blocks do.
    fn split(&mut self, _header: &RtpHeader, _payload: &[u8]) -> Vec<(u32, Vec<u8>)> {
        Vec::new()
    }

    /// Looks at each payload as it arrives, in any order and perhaps twice.
    fn inspect(&mut self, payload: &[u8]) -> Result<Payload, Undecodable>;

    /// Takes apart a payload with audio, if its stream interleaves frames over its packets. The
    /// frames are equally long. Each is a payload of its own, with its place: how many frames after
    /// the packet's timestamp it starts.
    fn deinterleave(&mut self, _payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        Vec::new()
    }

    /// Appends the payload's interleaved samples, within ±1. Payloads come in the order of playing.
    /// After an error the engine conceals this one, and goes on with the next.
    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable>;

    /// The length of a payload's in-band forward error correction (FEC), in samples of each
    /// channel. It stands for the audio just before the payload's own.
    fn fec_length(&self, _payload: &[u8]) -> usize {
        0
    }

    /// Appends a payload's in-band FEC. If a payload is missing, this is called with the one after
    /// it, which is then decoded in its turn.
    fn decode_fec(&mut self, _payload: &[u8], _out: &mut Vec<f32>) -> Result<(), Undecodable> {
        Err(Undecodable)
    }

    /// Makes one payload of fragments that share a timestamp and are consecutive, if they may be
    /// all of their frame. If [`Decoder::inspect`] finds that a fragment too, they wait for more.
    fn join(&self, _fragments: &[&[u8]]) -> Option<Vec<u8>> {
        None
    }

    /// Appends the codec's own PLC or comfort noise for one frame, of at most 40 ms. If it appends
    /// nothing, the engine makes up the audio.
    fn conceal(&mut self, _out: &mut Vec<f32>) {}

    /// How many samples in each channel, at the start of what a payload gives, come from the one
    /// before: a frame held back, or the first half of an overlap. They are played before a gap.
    fn lag(&self) -> usize {
        0
    }

    /// How many samples after the [lag](Decoder::lag) come out wrong, if the payload before this
    /// one is missing. The engine conceals them.
    fn unreliable_after_gap(&self, _payload: &[u8]) -> usize {
        0
    }
}

type Factory = dyn Fn() -> Box<dyn Decoder> + Send + Sync;

/// An encoding with its source of decoders. Two with the same name and parameters are the same.
pub struct ExternalEncoding {
    pub name: String,
    /// Each as `;name=value`.
    pub parameters: String,
    /// Wrapped so that payload formats stay unwind-safe.
    pub factory: AssertUnwindSafe<Box<Factory>>,
}

impl PartialEq for ExternalEncoding {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.parameters == other.parameters
    }
}

impl Eq for ExternalEncoding {}

impl fmt::Debug for ExternalEncoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.name, self.parameters)
    }
}
