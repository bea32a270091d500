// SPDX-License-Identifier: MPL-2.0

//! Opus that decodes to peaks beyond full scale.

use opusic_c::{Channels, Decoder, SampleRate};

use crate::simulation::*;

#[test]
fn loud_opus_is_soft_clipped_as_libopus_does_it() {
    let limited = |sample: &f32| (sample * 12.0).clamp(-1.0, 1.0);
    let loud: Vec<f32> = tone(48_000, 230.0, 2000).iter().map(limited).collect();
    for channels in [Channels::Mono, Channels::Stereo] {
        let count = channels as usize;
        let packets = opus_with(opus_encoder(channels), &loud, &[960]);
        let mut decoder = Decoder::new(channels, SampleRate::Hz48000).unwrap();
        let mut expected = vec![0; loud.len()];
        for (packet, out) in packets.iter().zip(expected.chunks_mut(960 * count)) {
            decoder
                .decode_to_slice(&packet.payload, out, false)
                .unwrap();
        }
        assert!(expected.contains(&(i16::MAX as u16)));

        let mut engine = engine(|_| {});
        engine.map_payload(
            OPUS,
            format!("opus/48000/2;stereo={}", count - 1)
                .parse()
                .unwrap(),
        );
        let call = Call::new(engine, packets).finish();
        let played = &call.audio[480 * count..];
        assert_eq!(played.len(), expected.len());
        for (played, expected) in played.iter().zip(expected) {
            assert!((played * 32768.0 - f32::from(expected as i16)).abs() <= 1.0);
        }
    }
}
