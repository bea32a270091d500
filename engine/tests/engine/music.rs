// SPDX-License-Identifier: MPL-2.0

//! Music, which has no pauses and no one pitch.

use neteq_engine::Operation;

use crate::simulation::*;

const NOTES: [f64; 3] = [261.6, 329.6, 392.0];

fn chord(rate: usize, ms: usize) -> Vec<f32> {
    let [low, middle, high] = NOTES.map(|hz| tone(rate, hz, ms));
    (0..low.len())
        .map(|i| (low[i] + middle[i] + high[i]) / 2.0)
        .collect()
}

#[test]
fn a_chord_holds_its_notes_through_a_loss() {
    for (rate, make) in [(48_000, opus as fn(&[f32]) -> _), (RATE, l16)] {
        let packets = make(&chord(rate, 4000));
        let clean = play_with(packets.clone(), fixed(10));
        let lossy = play_with(without(&packets, |i| i == 150), fixed(10));
        assert_eq!(lossy.at(3040).operation, Operation::Conceal);
        let wanted = clean.between(3030, 3050);
        let got = lossy.between(3030, 3050);
        let error: Vec<f32> = wanted.iter().zip(got).map(|(a, b)| a - b).collect();
        assert!(
            rms(&error) < rms(wanted) / 4.0,
            "{rate}: {}",
            rms(&error) / rms(wanted)
        );
    }
}

#[test]
fn sound_that_never_repeats_is_caught_up_by_at_most_five_cents() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<f32> = (0..samples(16_000))
        .map(|_| random.f32() * 0.4 - 0.2)
        .collect();
    let mut packets = l16(&noise);
    delay_spike(&mut packets, 4000, 200);
    let call = play(packets);
    let fall = call.delay_ms(5000) - call.delay_ms(15_000);
    assert!((25..=29).contains(&fall), "{fall} ms in 10 s");
    assert_eq!(
        call.count(Operation::Accelerate) + call.count(Operation::FastAccelerate),
        0
    );
}

#[test]
fn music_is_given_more_delay_than_speech_against_the_same_delay_spikes() {
    let target = |audio: &[f32]| {
        let mut packets = l16(audio);
        (1..8).for_each(|n| delay_spike(&mut packets, n * 8000, 180));
        play(packets).at(60_000).target
    };
    let music = target(&chord(RATE, 61_000));
    let speech = target(&talk(RATE, 61_000));
    assert!(music >= ms(180) && speech < ms(100), "{music:?} {speech:?}");
}
