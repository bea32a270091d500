// SPDX-License-Identifier: MPL-2.0

//! A safe wrapper for libopus's decoder, with its complexity, DRED and saving the state.

#![allow(unsafe_code)]

#[cfg_attr(not(opus_has_dred_api), path = "no_dred.rs")]
mod dred;
mod enhancer;
pub mod packet;
mod sys;

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::ptr;

pub use dred::Dred;

use super::{OpusLayout, Undecodable};
use crate::dsp::simd::is_over_full_scale;

const MAX_CHANNELS: usize = 8;

/// Memory for a libopus state, aligned as `malloc` would. The states hold no pointers to
/// themselves or to the heap, so they may be moved and copied, and need no destructor.
struct State(Box<[u128]>);

impl State {
    fn of_size(bytes: c_int) -> Option<Self> {
        let bytes = usize::try_from(bytes).ok().filter(|&bytes| bytes > 0)?;
        Some(Self(vec![0; bytes.div_ceil(size_of::<u128>())].into()))
    }

    /// Writes only the parts that differ. Most of a state belongs to features that are off and
    /// stays zero, and memory that is never written is not resident.
    fn copy_from(&mut self, source: &Self) {
        const PART: usize = 1024 / size_of::<u128>();
        for (part, source) in self.0.chunks_mut(PART).zip(source.0.chunks(PART)) {
            if part != source {
                part.copy_from_slice(source);
            }
        }
    }

    fn pointer(&mut self) -> *mut c_void {
        self.0.as_mut_ptr().cast()
    }
}

/// What to decode.
pub enum DecodeInput<'a> {
    Packet(&'a [u8]),
    /// The packet's in-band FEC, for the frame before it.
    Fec(&'a [u8]),
    Lost,
    /// The audio that starts this many samples before the packet that `Dred` parsed.
    Dred(&'a mut Dred, usize),
}

pub struct Decoder {
    state: State,
    /// The state before a gap. It is untouched, and so not resident, until the first gap.
    saved: State,
    has_saved: bool,
    /// What soft clipping carries from one frame to the next, for each channel; also as saved.
    clipping: [f32; MAX_CHANNELS],
    saved_clipping: [f32; MAX_CHANNELS],
    channels: usize,
    is_multistream: bool,
    complexity: u8,
}

impl Decoder {
    /// With a `layout`, the channels are those of its mapping.
    pub fn new(rate: usize, channels: usize, layout: Option<&OpusLayout>) -> Option<Self> {
        let channels = layout.map_or(channels, |layout| layout.mapping.len());
        let rate = c_int::try_from(rate).ok()?;
        let count = c_int::try_from(channels).ok()?;
        let streams = |layout: &OpusLayout| (layout.streams.into(), layout.coupled_streams.into());
        // SAFETY: these only compute a size, and give 0 for invalid arguments.
        let size = unsafe {
            match layout.map(streams) {
                Some((all, coupled)) => sys::opus_multistream_decoder_get_size(all, coupled),
                None => sys::opus_decoder_get_size(count),
            }
        };
        let mut state = State::of_size(size)?;
        // SAFETY: the state has the size that libopus asked for with the same arguments, and the
        // mapping, which is copied, has an entry for each channel.
        let status = unsafe {
            match layout {
                Some(layout) => {
                    let (all, coupled) = streams(layout);
                    let mapping = layout.mapping.as_ptr();
                    let state = state.pointer();
                    sys::opus_multistream_decoder_init(state, rate, count, all, coupled, mapping)
                }
                None => sys::opus_decoder_init(state.pointer(), rate, count),
            }
        };
        (status == sys::OPUS_OK && channels <= MAX_CHANNELS).then_some(Self {
            state,
            clipping: [0.0; MAX_CHANNELS],
            saved_clipping: [0.0; MAX_CHANNELS],
            saved: State::of_size(size)?,
            has_saved: false,
            channels,
            is_multistream: layout.is_some(),
            complexity: 0,
        })
    }

    pub fn set_complexity(&mut self, complexity: u8) {
        self.complexity = complexity;
        let request = sys::OPUS_SET_COMPLEXITY_REQUEST;
        let value = c_int::from(complexity);
        // SAFETY: the state is initialised and of the kind called for; the request takes one int.
        // Before version 1.5, libopus refuses it and changes nothing.
        unsafe {
            if self.is_multistream {
                sys::opus_multistream_decoder_ctl(self.state.pointer(), request, value);
            } else {
                sys::opus_decoder_ctl(self.state.pointer(), request, value);
            }
        }
    }

    pub fn save(&mut self) {
        self.saved.copy_from(&self.state);
        self.saved_clipping = self.clipping;
        self.has_saved = true;
    }

    /// Returns to the saved state, once.
    pub fn restore(&mut self) {
        if std::mem::take(&mut self.has_saved) {
            std::mem::swap(&mut self.state, &mut self.saved);
            self.clipping = self.saved_clipping;
            self.set_complexity(self.complexity);
        }
    }

    /// Appends `length`, or as much of it as a packet holds.
    pub fn decode(
        &mut self,
        input: DecodeInput<'_>,
        length: usize,
        out: &mut Vec<f32>,
    ) -> Result<(), Undecodable> {
        let start = out.len();
        let count = length * self.channels;
        out.reserve(count);
        let decoded = self.decode_unclipped(input, &mut out.spare_capacity_mut()[..count])?;
        // SAFETY: libopus has written the length that it returned, which is within the room given.
        unsafe { out.set_len(start + decoded.min(length) * self.channels) };
        self.soft_clip(&mut out[start..]);
        Ok(())
    }

    /// Loud audio decodes to peaks beyond full scale. This rounds them off, as `opus_decode` does.
    fn soft_clip(&mut self, audio: &mut [f32]) {
        if is_over_full_scale(audio) || self.clipping != [0.0; MAX_CHANNELS] {
            let length = (audio.len() / self.channels) as c_int;
            let channels = self.channels as c_int;
            let audio = audio.as_mut_ptr();
            let memory = self.clipping.as_mut_ptr();
            // SAFETY: `audio` has `length` samples for each channel, and `memory` an entry.
            unsafe { sys::opus_pcm_soft_clip(audio, length, channels, memory) };
        }
    }

    fn decode_unclipped(
        &mut self,
        input: DecodeInput<'_>,
        out: &mut [MaybeUninit<f32>],
    ) -> Result<usize, Undecodable> {
        let int = |value: usize| c_int::try_from(value).map_err(|_| Undecodable);
        let room = int(out.len() / self.channels)?;
        let out = out.as_mut_ptr().cast();
        let (packet, fec) = match input {
            DecodeInput::Packet(packet) => (Some(packet), 0),
            DecodeInput::Fec(packet) => (Some(packet), 1),
            DecodeInput::Dred(dred, offset) if !self.is_multistream => {
                let state = self.state.pointer();
                let offset = int(offset)?;
                // SAFETY: the state is initialised and of a single stream, and `out` has that room.
                let length = unsafe { dred.decode(state, offset, out, room) };
                return usize::try_from(length).map_err(|_| Undecodable);
            }
            DecodeInput::Lost | DecodeInput::Dred(..) => (None, 0),
        };
        let data = packet.map_or(ptr::null(), <[u8]>::as_ptr);
        let bytes = int(packet.map_or(0, <[u8]>::len))?;
        let is_plain = self.complexity < enhancer::LEAST_COMPLEXITY && !self.is_multistream;
        // SAFETY: the state is initialised and of the kind called for, `data` is null or has
        // `bytes` bytes, and `out` has `room` samples for each channel. The enhancer is
        // skipped only for this packet, as a single stream.
        let length = unsafe {
            enhancer::skip_for(if is_plain { packet } else { None }, || {
                if self.is_multistream {
                    sys::opus_multistream_decode_float(
                        self.state.pointer(),
                        data,
                        bytes,
                        out,
                        room,
                        fec,
                    )
                } else {
                    sys::opus_decode_float(self.state.pointer(), data, bytes, out, room, fec)
                }
            })
        };
        usize::try_from(length).map_err(|_| Undecodable)
    }
}
