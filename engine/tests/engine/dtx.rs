// SPDX-License-Identifier: MPL-2.0

//! Senders that stop sending on purpose.

use neteq_engine::Operation;

use crate::simulation::*;

const NOISE_16K: u8 = 98;

/// Sends only the words of `talk`, each followed by `announcement` if there is one.
fn words_only(sent: &[f32], announcement: Option<&[u8]>) -> Vec<Packet> {
    let packets = l16(sent).into_iter().enumerate();
    let kept = packets.filter_map(|(i, packet)| match i % 60 {
        ..38 => Some(packet),
        38 => Some(packet.with(NOISE_16K, announcement?)),
        _ => None,
    });
    renumbered(kept.collect())
}

fn listen(packets: Vec<Packet>) -> Call {
    let mut engine = engine(|settings| settings.do_retransmission = true);
    engine.map_payload(NOISE_16K, "CN/16000".parse().unwrap());
    Call::new(engine, packets).finish()
}

#[test]
fn comfort_noise_has_the_level_and_spectrum_sent() {
    let sent = talk(RATE, 3600);
    let noise = |payload: &[u8]| {
        let call = listen(words_only(&sent, Some(payload)));
        call.assert_no_loss();
        assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
        assert_eq!(
            (call.at(1000).operation, call.delay_ms(2500)),
            (Operation::ComfortNoise, 10)
        );
        let noise = call.between(850, 1200);
        let correlation =
            noise.windows(2).map(|pair| pair[0] * pair[1]).sum::<f32>() / noise.len() as f32;
        (20.0 * rms(noise).log10(), correlation / rms(noise).powi(2))
    };
    for (payload, level, tilt) in [
        (&[40][..], -40.0, 0.0),
        (&[50, 25], -50.0, 0.8),
        (&[30, 229], -30.0, -0.8),
    ] {
        let measured = noise(payload);
        assert!(
            (measured.0 - level).abs() < 1.0 && (measured.1 - tilt).abs() < 0.06,
            "{measured:?}"
        );
    }
}

#[test]
fn unannounced_pauses_are_no_loss() {
    let sent = talk(RATE, 12_000);
    let call = listen(words_only(&sent, None));
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
    call.assert_no_loss();
    assert_eq!(
        (call.at(8200).operation, call.delay_ms(11_000)),
        (Operation::ComfortNoise, 10)
    );
}

#[test]
fn opus_dtx_is_no_loss_whether_or_not_its_empty_packets_are_sent() {
    let mut sent = talk(48_000, 6000);
    sent[48_000..4 * 48_000].fill(0.0);
    let mut encoder = opus_encoder(opusic_c::Channels::Mono);
    encoder.set_dtx(true).unwrap();
    let all = opus_with(encoder, &sent, &[960]);
    let is_empty = |i: usize| all[i].payload.len() <= 2;
    assert!(is_empty(150) || is_empty(151));
    let only_first = without(&all, |i| is_empty(i) && is_empty(i - 1));
    for packets in [all.clone(), only_first, without(&all, is_empty)] {
        let call = listen(renumbered(packets));
        call.assert_no_loss();
        assert!(call.count(Operation::ComfortNoise) > 200);
        assert!(rms(call.between(4870, 4890)) > 0.1 && call.delay_ms(5000) == 10);
    }
}

#[test]
fn after_minutes_on_hold_the_first_syllable_is_whole_and_nothing_is_stale() {
    let sent = talk(RATE, 2400);
    for timestamp_runs_on in [true, false] {
        let mut packets = l16(&sent);
        for packet in &mut packets[60..] {
            *packet = packet.delayed(180_000);
            packet.timestamp = packet
                .timestamp
                .wrapping_add(u32::from(timestamp_runs_on) * samples(180_000) as u32);
        }
        let call = listen(packets);
        assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
        assert!(rms(call.between(1500, 2500)) > 1e-4);
        assert_eq!(rms(call.between(10_000, 181_220)), 0.0);
        assert!(call.delay_ms(181_500) <= 20 && call.at(182_000).target <= ms(10));
        assert_eq!((call.stats().packets_lost, call.stats().nack_count), (0, 0));
    }
}

#[test]
fn a_pause_is_where_a_high_delay_is_given_up() {
    let sent = talk(RATE, 9600);
    let mut packets = words_only(&sent, Some(&[60]));
    delay_spike(&mut packets, 2400, 500);
    let call = listen(packets);
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
    assert!(
        call.delay_ms(2950) > 400 && call.delay_ms(8500) <= 50,
        "{}",
        call.delay_ms(8500)
    );
}

#[test]
fn frames_tell_words_from_pauses_and_from_music() {
    let call = play_with(l16(&talk(RATE, 12_000)), fixed(20));
    assert!(!call.ticks[0].is_speech);
    for tick in &call.ticks[10..] {
        match (tick.at.as_millis() as usize - 40) % TURN_MS {
            20..WORD_MS => assert!(tick.is_speech, "{tick:?}"),
            850..1190 => assert!(!tick.is_speech, "{tick:?}"),
            _ => {}
        }
    }
    let organ = play(l16(&tone(RATE, 300.0, 4000)));
    assert!(organ.ticks[200..].iter().all(|tick| !tick.is_speech));
}
