// SPDX-License-Identifier: MPL-2.0

//! Opus's deep redundancy (DRED).

use std::ffi::{c_int, c_void};
use std::ptr;

use super::{State, sys};

/// The most by which DRED can reach into the packet that carries it.
const MAX_DRED_OFFSET_MS: usize = 140;

/// The deep redundancy (DRED) of one packet.
pub struct Dred {
    model: State,
    features: State,
}

impl Dred {
    /// `None` if libopus was built without DRED.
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

    /// Decodes the audio that starts `offset` samples before the packet that was parsed.
    ///
    /// # Safety
    ///
    /// `state` must be an initialised decoder of a single stream, and `out` must have `room`
    /// samples for each of its channels.
    pub(super) unsafe fn decode(
        &mut self,
        state: *mut c_void,
        offset: c_int,
        out: *mut f32,
        room: c_int,
    ) -> c_int {
        // SAFETY: libopus ignores features that were not parsed and processed, and checks the offset
        // against those that were. The caller answers for the rest.
        unsafe {
            sys::opus_decoder_dred_decode_float(state, self.features.pointer(), offset, out, room)
        }
    }
}

#[cfg(all(test, bundled_opus))]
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
