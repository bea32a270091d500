// SPDX-License-Identifier: MPL-2.0

//! Packet loss concealment (PLC), for gaps that nothing can repair.

use neteq_engine::{Concealment, DelayPolicy, Operation};

use crate::simulation::*;

#[test]
fn no_change_of_operation_clicks() {
    for (rate, make) in [(RATE, l16 as fn(&[f32]) -> _), (8000, pcmu), (48_000, opus)] {
        let sent = tone(rate, 213.0, 8000);
        let bound = steepest_step(&play(make(&sent)).audio[rate..7 * rate]);
        let mut packets = without(&make(&sent), |i| i % 41 == 30 || (200..203).contains(&i));
        delay_spike(&mut packets, 1500, 35);
        delay_spike(&mut packets, 2000, 300);
        delay_spike(&mut packets, 6000, 75);
        let mut call = Call::new(
            engine(|settings| settings.delay_policy = DelayPolicy::InterArrival),
            packets,
        );
        call.run_until(6500);
        call.engine
            .set_settings(engine(fixed(200)).settings().clone());
        let call = call.finish();
        use Operation::*;
        for operation in [
            Normal,
            Accelerate,
            FastAccelerate,
            PreemptiveExpand,
            Conceal,
            Merge,
        ] {
            assert!(call.count(operation) > 0, "no {operation:?} at {rate}");
        }
        // A click would be a step of the order of the tone's height.
        let step = steepest_step(call.between(200, 7900));
        assert!(
            step < (bound * 1.7).max(0.05),
            "{step} against {bound} at {rate}"
        );
    }
}

#[test]
fn a_lost_packet_is_concealed_in_its_place_at_its_pitch() {
    for concealment in [
        Concealment::Classic,
        Concealment::Neural,
        Concealment::Enhanced,
    ] {
        let packets = without(&opus(&talk(48_000, 1200)), |i| i == 20);
        let call = play_with(packets, |settings| settings.concealment = concealment);
        assert_eq!((call.stats().concealed_samples, call.stretched()), (960, 0));
        assert_eq!(call.delay_ms(300), call.delay_ms(600));
        assert!(
            amplitude(call.between(430, 450), 48_000, 120.0) > 0.05,
            "{concealment:?}"
        );
    }
}

#[test]
fn the_modes_differ_in_what_they_make_up() {
    let packets = without(&protected_opus(&talk(48_000, 1200), 0), |i| {
        (20..24).contains(&i)
    });
    let made_up = |concealment| {
        play_with(packets.clone(), |settings| {
            settings.concealment = concealment;
        })
        .audio
    };
    assert_ne!(made_up(Concealment::Classic), made_up(Concealment::Neural));
}

#[test]
fn plain_codecs_interpolate_once_the_far_side_is_here() {
    // The level changes inside the gap, which only the far side can show.
    let mut sent = tone(RATE, 200.0, 1000);
    for sample in sent[samples(510)..].iter_mut() {
        *sample *= 2.0;
    }
    let gap_level = |delay_ms| {
        let call = play_with(without(&l16(&sent), |i| i == 25), fixed(delay_ms));
        rms(call.between(530 + delay_ms, 540 + delay_ms))
    };
    assert!(
        gap_level(0) < 0.3 && gap_level(20) > 0.45,
        "{} {}",
        gap_level(0),
        gap_level(20)
    );
}

#[test]
fn an_outage_fades_to_the_background_and_then_to_silence() {
    let sent = talk(RATE, 8400);
    let call = play(without(&l16(&sent), |i| (80..360).contains(&i)));
    let background = rms(&sent[samples(800)..samples(1100)]);
    assert!(rms(call.between(1630, 1650)) > 0.1);
    assert!((0.5..2.0).contains(&(rms(call.between(2000, 3000)) / background)));
    assert_eq!(
        (call.at(6000).operation, rms(call.between(6000, 7000))),
        (Operation::Muted, 0.0)
    );
    assert_eq!(damaged_words(&sent, &call.audio), [1, 2, 3, 4, 5]);
    let stats = call.stats();
    assert_eq!((stats.packets_lost, stats.concealment_events), (280, 1));
    assert_eq!(stats.concealed_samples, samples(5600) as u64);
    assert_eq!(stats.silent_concealed_samples, samples(5480) as u64);
    assert!((stats.stall_rate - 5.6 / 8.4).abs() < 0.01);
}

#[test]
fn a_long_gap_has_the_level_of_the_background_in_any_codec() {
    for (rate, pack) in [(8000, pcmu as fn(&[f32]) -> _), (48_000, opus)] {
        for level in [0.002, 0.006, 0.02] {
            let mut random = fastrand::Rng::with_seed(5);
            let mut rumble = 0.0;
            let mut sent = talk(rate, 8400);
            for sample in &mut sent {
                rumble += (random.f32() - 0.5 - rumble) * 2400.0 / rate as f32;
                *sample += rumble * level * (rate as f32 / 100.0).sqrt();
            }
            // A moment of digital silence is not the background.
            sent[rate * 33 / 10..rate * 34 / 10].fill(0.0);
            let call = play(without(&pack(&sent), |i| (260..320).contains(&i)));
            let background = rms(call.between(4450, 4750));
            let error_db = 20.0 * (rms(call.between(5500, 6300)) / background).log10();
            assert!(error_db.abs() < 4.0, "{rate} Hz, {level}: {error_db} dB");
        }
    }
}

#[test]
fn sustained_opus_does_not_drone_on_through_an_outage() {
    let mut call = Call::new(engine(|_| {}), opus(&tone(48_000, 440.0, 4000)));
    call.run_until(6000);
    assert!(rms(call.between(4600, 6000)) < 0.012);
}
