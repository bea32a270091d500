// SPDX-License-Identifier: MPL-2.0

//! Keeps libopus from running its speech enhancer for nothing.
//!
//! libopus 1.6 computes the enhancer's inputs for all wideband speech, even at a complexity that
//! then throws them away. That is a third of the decoding time, and no setting turns it off. So
//! build.rs has the linker send that one call through here. A program linked without the flag
//! never comes here, and gets the same audio.

use std::cell::Cell;

/// The complexity from which libopus enhances speech.
pub const LEAST_COMPLEXITY: u8 = 6;

thread_local! {
    static IS_SKIPPED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `decode`, with the enhancer left out if `is_skipped`. Other users of the same libopus are
/// not affected.
pub fn skip_if<T>(is_skipped: bool, decode: impl FnOnce() -> T) -> T {
    IS_SKIPPED.set(is_skipped);
    let result = decode();
    IS_SKIPPED.set(false);
    result
}

#[cfg(target_os = "linux")]
mod wrapper {
    use std::ffi::{c_int, c_void};

    // Without the linker's flag the first has no definition; the second is not for export.
    std::arch::global_asm!(
        ".weak __real_osce_enhance_frame",
        ".hidden __wrap_osce_enhance_frame",
    );

    unsafe extern "C" {
        fn __real_osce_enhance_frame(
            model: *mut c_void,
            decoder: *mut c_void,
            control: *mut c_void,
            samples: *mut i16,
            bits: i32,
            arch: c_int,
        );
    }

    // SAFETY: only the linker's `--wrap` refers to this name.
    #[unsafe(no_mangle)]
    unsafe extern "C" fn __wrap_osce_enhance_frame(
        model: *mut c_void,
        decoder: *mut c_void,
        control: *mut c_void,
        samples: *mut i16,
        bits: i32,
        arch: c_int,
    ) {
        if !super::IS_SKIPPED.get() {
            // SAFETY: these are libopus's own arguments, in the signature of dnn/osce.h, which
            // Cargo.toml pins. The flag that routes the call here also defines the callee.
            unsafe { __real_osce_enhance_frame(model, decoder, control, samples, bits, arch) }
        }
    }

    #[cfg(test)]
    mod tests {
        use super::super::skip_if;

        fn decode(complexity: u8, is_skipped: bool) -> Vec<u16> {
            use opusic_c::{Application, Bitrate, Channels, Decoder, Encoder, SampleRate};
            let (channels, rate) = (Channels::Mono, SampleRate::Hz16000);
            let mut encoder = Encoder::new(channels, rate, Application::Voip).unwrap();
            encoder.set_bitrate(Bitrate::Value(16_000)).unwrap();
            let mut decoder = Decoder::new(channels, rate).unwrap();
            decoder.set_complexity(complexity).unwrap();
            let buzz: Vec<f32> = (0..320).map(|i| (i % 80) as f32 / 200.0 - 0.2).collect();
            let (mut packet, mut audio) = ([0; 500], vec![0; 3200]);
            for out in audio.chunks_mut(320) {
                let size = encoder.encode_float_to_slice(&buzz, &mut packet).unwrap();
                let run = || decoder.decode_to_slice(&packet[..size], out, false);
                skip_if(is_skipped, run).unwrap();
            }
            audio
        }

        #[test]
        fn is_linked_in_and_skips_only_what_has_no_effect_at_a_low_complexity() {
            let least = super::super::LEAST_COMPLEXITY;
            let plain = decode(least - 1, false);
            assert_eq!(decode(least - 1, true), plain);
            assert_eq!(decode(least, true), plain);
            assert_ne!(decode(least, false), plain);
        }
    }
}
