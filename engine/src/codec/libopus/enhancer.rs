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

/// Whether libopus would enhance the packet's frames: those of 20 ms with wideband speech in them,
/// alone or as the lower part of a hybrid frame (RFC 6716, 3.1).
fn has_wideband_speech(packet: &[u8]) -> bool {
    matches!(packet.first().map(|toc| toc >> 3), Some(9..=11 | 13 | 15))
}

thread_local! {
    static IS_SKIPPED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `decode`, with the enhancer left out for the frames of `packet`. Other users of the same
/// libopus are not affected.
///
/// # Safety
///
/// `decode` must decode no other packet, and this one as a single stream.
pub unsafe fn skip_for<T>(packet: Option<&[u8]>, decode: impl FnOnce() -> T) -> T {
    IS_SKIPPED.set(packet.is_some_and(has_wideband_speech));
    let result = decode();
    IS_SKIPPED.set(false);
    result
}

#[cfg(all(target_os = "linux", bundled_opus))]
mod wrapper {
    use std::ffi::{c_int, c_void};

    /// 20 ms at 16 kHz.
    const FRAME: usize = 320;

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
        if super::IS_SKIPPED.get() {
            // SAFETY: the flag is set only for a packet whose speech frames have this length.
            let frame = unsafe { std::slice::from_raw_parts_mut(samples, FRAME) };
            // The one effect of the idle enhancer. Neural concealment magnifies any difference.
            for sample in frame.iter_mut() {
                *sample = (*sample).max(-i16::MAX);
            }
        } else {
            // SAFETY: these are libopus's own arguments, in the signature of dnn/osce.h, which
            // Cargo.toml pins. The flag that routes the call here also defines the callee.
            unsafe { __real_osce_enhance_frame(model, decoder, control, samples, bits, arch) }
        }
    }

    #[cfg(test)]
    mod tests {
        use super::super::skip_for;

        fn decode(complexity: u8, is_skipped: bool) -> Vec<u16> {
            use opusic_c::{Application, Bitrate, Channels, Decoder, Encoder, SampleRate};
            let channels = Channels::Mono;
            let rate = SampleRate::Hz16000;
            let mut encoder = Encoder::new(channels, rate, Application::Voip).unwrap();
            encoder.set_bitrate(Bitrate::Value(16_000)).unwrap();
            let mut decoder = Decoder::new(channels, rate).unwrap();
            decoder.set_complexity(complexity).unwrap();
            let buzz: Vec<f32> = (0..320).map(|i| (i % 80) as f32 / 200.0 - 0.2).collect();
            let mut packet = [0; 500];
            let mut audio = vec![0; 3200];
            for out in audio.chunks_mut(320) {
                let size = encoder.encode_float_to_slice(&buzz, &mut packet).unwrap();
                let packet = &packet[..size];
                let run = || decoder.decode_to_slice(packet, out, false);
                // SAFETY: only this packet is decoded.
                unsafe { skip_for(is_skipped.then_some(packet), run) }.unwrap();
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

        #[test]
        fn clipped_speech_and_its_concealment_stay_the_same() {
            use opusic_c::{Application, Bitrate, Channels, Decoder, Encoder, SampleRate, Signal};
            let buzz = |i: usize| (((i % 410) as f32 / 205.0 - 1.0) * 4.0).clamp(-1.0, 1.0);
            let buzz: Vec<f32> = (0..48_000).map(buzz).collect();
            let channels = Channels::Mono;
            let rate = SampleRate::Hz48000;
            // Narrowband, wideband and hybrid, in frames that are enhanced and frames that are not.
            for (bitrate, length) in [
                (7000, 960),
                (11_000, 480),
                (11_000, 960),
                (11_000, 2880),
                (24_000, 480),
                (24_000, 960),
            ] {
                let [skipped, whole] = [true, false].map(|is_skipped| {
                    let mut encoder = Encoder::new(channels, rate, Application::Voip).unwrap();
                    encoder.set_bitrate(Bitrate::Value(bitrate)).unwrap();
                    encoder.set_signal(Signal::Voice).unwrap();
                    let mut decoder = Decoder::new(channels, rate).unwrap();
                    decoder.set_complexity(5).unwrap();
                    let mut packet = [0; 1500];
                    let mut audio = vec![0; buzz.len()];
                    let parts = buzz.chunks_exact(length).zip(audio.chunks_mut(length));
                    for (index, (part, out)) in parts.enumerate() {
                        let size = encoder.encode_float_to_slice(part, &mut packet).unwrap();
                        let packet = &packet[..if index % 8 == 7 { 0 } else { size }];
                        let run = || decoder.decode_to_slice(packet, out, false);
                        // SAFETY: only this packet is decoded.
                        unsafe { skip_for(is_skipped.then_some(packet), run) }.unwrap();
                    }
                    audio
                });
                assert!(skipped == whole, "{bitrate} bit/s in frames of {length}");
            }
        }
    }
}
