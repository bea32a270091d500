// SPDX-License-Identifier: MPL-2.0

//! Speech that could be taken for music, and saying which it is.

use neteq_engine::{Content, Operation};

use crate::simulation::*;

/// How much of its past each sample of a noise keeps: a fan hisses, and a car rumbles.
const FAN: f32 = 0.6;
const CAR: f32 = 0.97;

/// Noise, with talk from 6 s to 30 s whose words are `snr_db` above it.
fn talk_in(noise: f32, snr_db: f32) -> Vec<f32> {
    let words = talk(RATE, 24_000);
    let mut random = fastrand::Rng::with_seed(2);
    let mut state = 0.0;
    let next = |_| {
        state = state * noise + random.f32() - 0.5;
        state
    };
    let mut audio: Vec<f32> = (0..samples(50_000)).map(next).collect();
    let gain = rms(&words[..samples(WORD_MS)]) / rms(&audio) / 10_f32.powf(snr_db / 20.0);
    for sample in audio.iter_mut() {
        *sample *= gain;
    }
    for (sample, word) in audio[samples(6000)..].iter_mut().zip(words) {
        *sample = (*sample + word).clamp(-1.0, 0.999);
    }
    audio
}

/// Music is never flagged as speech.
fn is_speech_in(call: &Call, from_ms: usize, to_ms: usize) -> bool {
    (from_ms..to_ms).step_by(10).any(|at| call.at(at).is_speech)
}

#[test]
fn speech_beside_a_fan_or_in_a_car_is_not_music_and_neither_is_the_noise_after_it() {
    for noise in [FAN, CAR] {
        for snr_db in [7.0, 10.0, 20.0] {
            let mut audio = talk_in(noise, snr_db);
            audio.extend_from_within(samples(6000)..samples(8000));
            let call = play(l16(&audio));
            for turn in (12_000..30_000).step_by(TURN_MS) {
                assert!(
                    is_speech_in(&call, turn, turn + WORD_MS),
                    "{noise} {snr_db} {turn}"
                );
            }
            assert!(is_speech_in(&call, 50_100, 50_300), "{noise} {snr_db}");
        }
    }
}

#[test]
fn the_delay_comes_down_beside_a_fan_and_in_a_car() {
    for noise in [FAN, CAR] {
        // In the louder noise no pause shows, so it takes splices.
        for (snr_db, content, by_ms) in [
            (10.0, Content::Auto, 22_000),
            (0.0, Content::Speech, 49_000),
        ] {
            let mut packets = l16(&talk_in(noise, snr_db));
            delay_spike(&mut packets, 12_100, 700);
            let call = play_with(packets, |settings| settings.content = content);
            let delay = call.delay_ms(by_ms);
            assert!(delay <= 100, "{noise} {snr_db}: {delay}");
        }
    }
}

#[test]
fn what_the_caller_says_overrides_the_detector_at_once() {
    let told = |audio: &[f32], content| {
        let mut call = Call::new(engine(|_| {}), l16(audio));
        call.run_until(3000);
        let mut settings = call.engine.settings().clone();
        settings.content = content;
        call.engine.set_settings(settings);
        let call = call.finish();
        assert_eq!(call.count(Operation::Conceal), 0);
        [2500, 3020].map(|at| is_speech_in(&call, at, at + 10))
    };
    assert_eq!(
        told(&tone(RATE, 300.0, 4000), Content::Speech),
        [false, true]
    );
    assert_eq!(told(&talk(RATE, 4000), Content::Music), [true, false]);
}
