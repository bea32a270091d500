// SPDX-License-Identifier: MPL-2.0

//! A safe wrapper for the parts of libopus's decoder that the `opus` crate lacks: complexity,
//! DRED and saving the state.

#![allow(unsafe_code)]

mod enhancer;

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr;

use opusic_sys as sys;

use super::{OpusLayout, Undecodable};
use crate::dsp::simd::is_over_full_scale;

const MAX_CHANNELS: usize = 8;
/// The most by which DRED can reach into the packet that carries it.
const MAX_DRED_OFFSET_MS: usize = 140;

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

    fn pointer<T>(&mut self) -> *mut T {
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
                let features = dred.features.pointer();
                let offset = int(offset)?;
                // SAFETY: as below. libopus ignores features that were not parsed and processed,
                // and checks the offset against those that were.
                let length = unsafe {
                    sys::opus_decoder_dred_decode_float(state, features, offset, out, room)
                };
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

/// The deep redundancy (DRED) of one packet.
pub struct Dred {
    model: State,
    features: State,
}

impl Dred {
    pub fn new() -> Option<Self> {
        // SAFETY: these only give sizes.
        let (model, features) =
            unsafe { (sys::opus_dred_decoder_get_size(), sys::opus_dred_get_size()) };
        let mut model = State::of_size(model)?;
        let features = State::of_size(features)?;
        // SAFETY: the state has the size that libopus asked for.
        let status = unsafe { sys::opus_dred_decoder_init(model.pointer()) };
        (status == sys::OPUS_OK).then_some(Self { model, features })
    }

    /// Reads up to `wanted` samples of redundancy, and returns how far back it reaches. Only with
    /// `process`, which runs the neural network, can it then be decoded.
    pub fn parse(&mut self, packet: &[u8], wanted: usize, rate: usize, process: bool) -> usize {
        let Ok(bytes @ 1..) = c_int::try_from(packet.len()) else {
            return 0;
        };
        let Ok(rate @ 1..=48_000) = c_int::try_from(rate) else {
            return 0;
        };
        // The bundled libopus leaves the redundancy's offset out of the count (fixed in its commit
        // 5a8a2be8), and so reads too little. DRED holds about a second at most.
        let greatest_offset = rate as usize * MAX_DRED_OFFSET_MS / 1000;
        let wanted = wanted.saturating_add(greatest_offset).min(rate as usize) as c_int;
        let model = self.model.pointer();
        let features = self.features.pointer();
        let data = packet.as_ptr();
        let end = ptr::null_mut();
        let defer = c_int::from(!process);
        // SAFETY: the model is initialised, the features have the size that libopus asked for,
        // `data` has `bytes` bytes, and `end` may be null.
        let reach =
            unsafe { sys::opus_dred_parse(model, features, data, bytes, wanted, rate, end, defer) };
        usize::try_from(reach).unwrap_or(0)
    }
}

/// Whether the packet carries in-band FEC.
pub fn has_fec(packet: &[u8]) -> bool {
    let Ok(bytes @ 1..) = c_int::try_from(packet.len()) else {
        return false;
    };
    // SAFETY: the packet has `bytes` bytes, of which libopus needs at least one.
    unsafe { sys::opus_packet_has_lbrr(packet.as_ptr(), bytes) == 1 }
}

/// The size of the packet's largest frame, if its framing is valid.
pub fn largest_frame(packet: &[u8]) -> Result<usize, Undecodable> {
    let bytes = c_int::try_from(packet.len()).map_err(|_| Undecodable)?;
    let mut sizes = [0; 48];
    let data = packet.as_ptr();
    let toc = ptr::null_mut();
    let frames = ptr::null_mut();
    let offset = ptr::null_mut();
    // SAFETY: `data` has `bytes` bytes, `sizes` has room for the 48 frames that a packet can
    // hold, and the other outputs may be null.
    let count =
        unsafe { sys::opus_packet_parse(data, bytes, toc, frames, sizes.as_mut_ptr(), offset) };
    let count = usize::try_from(count).map_err(|_| Undecodable)?;
    Ok(sizes[..count].iter().max().map_or(0, |&size| size as usize))
}

#[cfg(test)]
mod tests {
    use opusic_c::{Application, Bitrate, Channels, Encoder, SampleRate};

    use super::*;
    use crate::dsp::test_signals::vowel;

    #[test]
    fn dred_reaches_as_far_back_as_is_asked_for() {
        const RATE: usize = 48_000;
        let mut dred = Dred::new().unwrap();
        for packet_ms in [10, 20, 40, 60] {
            let mut encoder =
                Encoder::new(Channels::Mono, SampleRate::Hz48000, Application::Voip).unwrap();
            encoder.set_bitrate(Bitrate::Value(64_000)).unwrap();
            encoder.set_packet_loss(30).unwrap();
            encoder.set_dred_duration(50).unwrap();
            let mut longest = 0;
            for frame in vowel(RATE, 125.0, 28_800).chunks_exact(48 * packet_ms) {
                let mut packet = [0; 1500];
                let size = encoder.encode_float_to_slice(frame, &mut packet).unwrap();
                let whole = dred.parse(&packet[..size], RATE, RATE, false);
                longest = longest.max(whole);
                for wanted in (480..whole).step_by(480) {
                    let reach = dred.parse(&packet[..size], wanted, RATE, false);
                    assert!(
                        reach >= wanted,
                        "{packet_ms} ms packets: {reach} of {wanted}"
                    );
                }
            }
            assert!(longest > RATE / 10, "{packet_ms} ms packets: {longest}");
        }
    }
}
