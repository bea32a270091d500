// SPDX-License-Identifier: MPL-2.0

//! RED, in-band FEC and DRED.

use neteq_engine::{Concealment, Origin, Outcome};

use crate::simulation::*;

#[test]
fn red_restores_as_many_in_a_row_as_it_is_deep() {
    let sent = talk(RATE, 2400);
    let plain = stream(
        L16,
        RATE,
        sent.chunks(160).map(|part| (160, linear(part, 2))),
    );
    for depth in [1, 2, 5] {
        let packets = without(&red(&plain, &plain, depth), |i| {
            (20..20 + depth).contains(&(i % 120))
        });
        let call = play_with(packets, fixed(60));
        assert!(find(&call.audio, &sent).is_some(), "{depth}");
        let stats = call.stats();
        assert_eq!(
            (stats.recovered_by_red, stats.packets_lost),
            (2 * depth as u64, 2 * depth as i64)
        );
        assert_eq!(stats.fec_packets_received - stats.fec_packets_discarded, 2);
    }
}

#[test]
fn red_may_carry_another_codec_than_its_primary() {
    let primaries = pcmu(&tone(8000, 300.0, 1000));
    let copies = tone(8000, 700.0, 1000);
    let copies = stream(
        97,
        8000,
        copies.chunks(160).map(|part| (160, linear(part, 2))),
    );
    let mut call = Call::new(
        engine(fixed(40)),
        without(&red(&primaries, &copies, 1), |i| i == 25),
    );
    call.engine.map_payload(97, "L16/8000".parse().unwrap());
    let call = call.finish();
    assert!(amplitude(call.between(570, 580), 8000, 700.0) > 0.35);
    assert_eq!(
        (
            call.stats().recovered_by_red,
            call.stats().concealed_samples
        ),
        (1, 0)
    );
}

#[test]
fn an_original_replaces_its_waiting_copy_and_is_never_played_after_it() {
    let sent = talk(RATE, 1200);
    let primaries = l16(&sent);
    let copies = l16(&tone(RATE, 900.0, 1200));
    let with_original_late_by = |late_ms| {
        let mut packets = red(&primaries, &copies, 1);
        packets[10] = packets[10].delayed(late_ms);
        play_with(packets, fixed(60))
    };
    let in_time = with_original_late_by(50);
    let too_late = with_original_late_by(70);
    assert!(find(&in_time.audio, &sent).is_some());
    assert_eq!(
        (
            in_time.stats().recovered_by_red,
            too_late.stats().recovered_by_red
        ),
        (0, 1)
    );
    assert!(too_late.outcomes.contains(&Outcome::Late));
    assert_eq!(too_late.audio.len(), in_time.audio.len());
}

#[test]
fn a_copy_unwrapped_upstream_counts_as_red() {
    let mut packets = l16(&talk(RATE, 1200));
    packets[10] = Packet {
        origin: Origin::Redundancy,
        ..packets[10].delayed(20)
    };
    let stats = play_with(packets, fixed(40)).stats();
    assert_eq!(
        (
            stats.recovered_by_red,
            stats.packets_received,
            stats.packets_lost
        ),
        (1, 59, 1)
    );
}

#[test]
fn red_is_preferred_to_fec_and_fec_to_concealment() {
    let packets = protected_opus(&talk(48_000, 2400), 0);
    let whole = play_with(packets.clone(), fixed(40));
    let with_fec = play_with(without(&packets, |i| i == 80), fixed(40));
    assert_eq!(
        (
            with_fec.stats().recovered_by_fec,
            with_fec.stats().concealed_samples
        ),
        (1, 0)
    );
    let error: Vec<f32> = whole
        .between(1660, 1680)
        .iter()
        .zip(with_fec.between(1660, 1680))
        .map(|(a, b)| a - b)
        .collect();
    assert!(rms(&error) < rms(whole.between(1660, 1680)) / 2.0);

    let with_red = play_with(without(&red(&packets, &packets, 1), |i| i == 80), fixed(40));
    assert_eq!(
        (
            with_red.stats().recovered_by_red,
            with_red.stats().recovered_by_fec
        ),
        (1, 0)
    );
    assert_eq!(with_red.audio, whole.audio);
}

#[test]
fn dred_restores_the_start_of_a_word_that_concealment_cannot_guess() {
    let packets = without(&protected_opus(&talk(48_000, 3600), 300), |i| {
        (118..126).contains(&i)
    });
    let call = |concealment| {
        play_with(packets.clone(), |settings| {
            fixed(200)(settings);
            settings.concealment = concealment;
        })
    };
    let neural = call(Concealment::Neural);
    let classic = call(Concealment::Classic);
    assert_eq!(
        (
            neural.stats().recovered_by_dred,
            neural.stats().concealed_samples
        ),
        (8, 0)
    );
    assert_eq!(classic.stats().recovered_by_dred, 0);
    assert!(rms(neural.between(2670, 2730)) > 0.05 && rms(classic.between(2670, 2730)) < 0.01);
}

#[test]
fn redundancy_is_waited_for_only_while_there_is_loss() {
    let plain = l16(&talk(RATE, 60_000));
    let call = play(without(&red(&plain, &plain, 1), |i| {
        (500..1500).contains(&i) && i % 12 == 0
    }));
    assert_eq!(call.delay_ms(9000), 10);
    assert!((20..=40).contains(&call.delay_ms(29_000)) && call.stats().recovered_by_red > 70);
    assert!(call.delay_ms(59_000) <= 20);
}
