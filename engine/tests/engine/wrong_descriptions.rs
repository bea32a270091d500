// SPDX-License-Identifier: MPL-2.0

//! Packets that are not what their format says, and others that share their numbers.

use neteq_engine::{Event, Warning};

use crate::simulation::*;

fn warnings(call: &Call) -> Vec<Warning> {
    let warning = |event: &Event| match event {
        Event::Warning(warning) => Some(*warning),
        _ => None,
    };
    call.events.iter().filter_map(warning).collect()
}

fn linear_call(audio: &[f32], bytes: usize, is_swapped: bool) -> Call {
    let payload = |part: &[f32]| {
        let mut payload = linear(part, bytes);
        if is_swapped {
            payload.chunks_mut(bytes).for_each(<[u8]>::reverse);
        }
        (part.len(), payload)
    };
    let mut engine = engine(fixed(40));
    engine.map_payload(L16, format!("L{}/{RATE}", 8 * bytes).parse().unwrap());
    Call::new(
        engine,
        stream(L16, RATE, audio.chunks(samples(20)).map(payload)),
    )
    .finish()
}

fn rounded(audio: &[f32], gain: f32, steps: f32) -> Vec<f32> {
    (audio
        .iter()
        .map(|sample| (sample * gain * steps).round() / steps))
    .collect()
}

#[test]
fn little_endian_samples_are_played_as_they_were_meant_with_a_warning() {
    let full_24_bits = rounded(&talk(RATE, 2400), 0.9, 8_388_608.0);
    let faint = rounded(&talk(RATE, 2400), 0.004, 32768.0);
    for (sent, bytes) in [(talk(RATE, 2400), 2), (faint, 2), (full_24_bits, 3)] {
        let call = linear_call(&sent, bytes, true);
        assert_eq!(warnings(&call), [Warning::ByteOrder(L16)]);
        assert!(find(&call.audio, &sent[samples(40)..samples(2000)]).is_some());
    }
}

#[test]
fn no_big_endian_signal_is_taken_for_little_endian() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<f32> = (0..samples(2400))
        .map(|_| 1.9 * random.f32() - 0.95)
        .collect();
    let eight_bits = rounded(&talk(RATE, 2400), 1.0, 128.0);
    let dither = |sample: &f32| sample + f32::from(random.i8(-1..=1)) / 32768.0;
    let signals = [
        rounded(&noise, 1.0, 32768.0),
        rounded(&noise, 1.0, 128.0),
        eight_bits.iter().map(dither).collect(),
        eight_bits,
        tone(RATE, 4000.0, 2400),
        tone(RATE, 7990.0, 2400),
        rounded(&talk(RATE, 2400), 0.004, 32768.0),
    ];
    for (index, sent) in signals.iter().enumerate() {
        let call = linear_call(sent, 2, false);
        assert_eq!(warnings(&call), [], "signal {index}");
        assert!(find(&call.audio, &sent[samples(40)..samples(2000)]).is_some());
    }
}

#[test]
fn a_wrong_channel_count_is_named_and_wrong_timestamps_are_not() {
    let packets = l16(&talk(RATE, 6000));
    let mut as_stereo = engine(|_| {});
    as_stereo.map_payload(L16, "L16/16000/2".parse().unwrap());
    let mut jittery = packets.clone();
    jitter(&mut jittery, 15);
    let call = Call::new(as_stereo, jittery).finish();
    assert_eq!(warnings(&call), [Warning::WrongRate(L16)]);

    for ticks in [160, 290, 640] {
        let mut packets = packets.clone();
        for (packet, index) in packets.iter_mut().zip(0..) {
            packet.timestamp = ticks * index;
        }
        jitter(&mut packets, 15);
        assert_eq!(warnings(&play(packets)), [], "{ticks}");
    }
}

/// After each four packets, two of another type that have the next two numbers.
fn with_parity(packets: &[Packet]) -> Vec<Packet> {
    let group = |group: &[Packet]| {
        let last = group.last().unwrap();
        let parity = |ahead| Packet {
            sequence: last.sequence.wrapping_add(ahead),
            timestamp: 0,
            ..last.with(127, &[7; 40])
        };
        [group, &[parity(1), parity(2)]].concat()
    };
    packets.chunks(4).flat_map(group).collect()
}

#[test]
fn parity_packets_that_borrow_sequence_numbers_cost_no_audio() {
    let sent = talk(RATE, 4800);
    for ticks in [320, 20] {
        let mut packets = l16(&sent);
        for (packet, index) in packets.iter_mut().zip(0..) {
            packet.timestamp = ticks * index;
        }
        let call = play_with(with_parity(&packets), fixed(40));
        call.assert_no_loss();
        assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
        assert_eq!(call.stats().packets_ignored, 120);

        // The parity packets' numbers hide no loss, from the first of them on.
        let lossy = without(&with_parity(&packets), |index| index % 60 == 6);
        assert_eq!(play_with(lossy, fixed(40)).stats().packets_lost, 6);
    }
}

#[test]
fn packets_of_an_unknown_type_with_numbers_of_their_own_are_no_loss() {
    let sent = talk(RATE, 2400);
    let call = play_with(renumbered(with_parity(&l16(&sent))), fixed(40));
    call.assert_no_loss();
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
}

#[test]
fn a_lower_rate_on_a_static_type_of_l16_is_named() {
    for (payload_type, rate) in [(10, 8000), (11, 8000), (11, 16_000), (11, 32_000)] {
        let audio = talk(rate, 6000);
        let payloads = audio
            .chunks(rate / 50)
            .map(|part| (part.len(), linear(part, 2)));
        let mut packets = stream(payload_type, rate, payloads);
        jitter(&mut packets, 15);
        assert_eq!(warnings(&play(packets)), [Warning::WrongRate(payload_type)]);
    }
}
