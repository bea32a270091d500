// SPDX-License-Identifier: MPL-2.0

//! AAC-LD and AAC-ELD, as intercoms send them. GStreamer has no encoder for them in Debian, so the
//! frames are made here, of perceptual noise substitution (ISO/IEC 14496-3, 4.6.13).

use crate::bits::Bits;
use crate::encoded::{Encoded, Packet};
use crate::playback::{arrivals, engine_for, fixed_delay, play, power};

const FRAME_LENGTH: u32 = 480;
const BANDS: usize = 1;

#[derive(Clone, Copy, Debug)]
enum Profile {
    Ld,
    Eld,
}

/// Appends the `AudioSpecificConfig` for mono at 48 kHz.
fn config(start: Bits, profile: Profile) -> Bits {
    let with_format = |bits: Bits| bits.number(3, 4).number(1, 4);
    let bits = match profile {
        // Short frames, and an extension with no resilience.
        Profile::Ld => with_format(start.number(23, 5)).number(0b101_0000, 7),
        // Short frames, no resilience, no SBR and no extension.
        Profile::Eld => with_format(start.number(31, 5).number(39 - 32, 6)).number(1 << 8, 9),
    };
    // No error protection.
    bits.number(0, 2)
}

fn noise_frame(profile: Profile) -> Vec<u8> {
    const GAIN: usize = 160;
    const NOISE_CODEBOOK: usize = 13;
    let start = match profile {
        Profile::Ld => Bits::default()
            .number(0, 4)
            .number(GAIN, 8)
            .number(0, 4)
            .number(BANDS, 6)
            .number(0, 1),
        Profile::Eld => Bits::default().number(GAIN, 8).number(BANDS, 6),
    };
    let section = start.number(NOISE_CODEBOOK, 4).number(BANDS, 5);
    // The band's energy, and then flags for tools that are not used.
    section.number(256, 9).number(0, 3).finish()
}

fn hexadecimal(bits: Bits) -> String {
    bits.finish()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

#[track_caller]
fn assert_plays(fields: &str, payload: &[u8]) {
    gst::init().unwrap();
    let packet = |index| Packet {
        marker: true,
        ..Packet::new(index * FRAME_LENGTH, payload.to_vec())
    };
    let stream = Encoded {
        caps: gst::Caps::new_empty(),
        packets: (0..200).map(packet).collect(),
    };
    let stream = stream.named(&format!("clock-rate=48000,{fields}"));
    let played = play(engine_for(&stream, fixed_delay(60)), arrivals(&stream));
    let stats = &played.stats;
    assert_eq!(
        (stats.jitter_buffer_emitted_count, stats.packets_invalid),
        (96_000, 0),
        "{fields}"
    );
    assert!(
        power(&played.samples) > 1e-7,
        "{fields}: {}",
        power(&played.samples)
    );
}

#[test]
fn both_play_as_mpeg4_generic() {
    for profile in [Profile::Ld, Profile::Eld] {
        let frame = noise_frame(profile);
        let header = Bits::default().number(16, 16).number(frame.len() << 3, 16);
        let config = hexadecimal(config(Bits::default(), profile));
        let fields = format!("encoding-name=MPEG4-GENERIC,mode=AAC-hbr,config=(string){config}");
        assert_plays(&fields, &header.all(&frame).finish());
    }
}

#[test]
fn both_play_in_latm() {
    for profile in [Profile::Ld, Profile::Eld] {
        let frame = noise_frame(profile);
        let one_layer = Bits::default().number(1 << 13, 15);
        let mux_config = config(one_layer, profile)
            .number(0, 3)
            .number(0xFF, 8)
            .number(0, 2);
        let config = hexadecimal(mux_config);
        let fields = format!("encoding-name=MP4A-LATM,cpresent=(string)0,config=(string){config}");
        assert_plays(&fields, &[&[frame.len() as u8], &frame[..]].concat());
    }
}
