// SPDX-License-Identifier: MPL-2.0

//! DTMF digits (RFC 4733).

use neteq_engine::{AudioFormat, Event, Operation};

use crate::simulation::*;

/// Puts a DTMF digit in the place of `count` packets from `at` on, with its end sent three times.
fn press(packets: &mut Vec<Packet>, at: usize, count: usize, key: u8) {
    let began = packets[at].timestamp;
    for (index, packet) in packets[at..at + count].iter_mut().enumerate() {
        let ticks = (index as u32 + 1) * 320;
        let earlier_segments = (ticks - 1) / 0xFFFF * 0xFFFF;
        let [high, low] = ((ticks - earlier_segments) as u16).to_be_bytes();
        *packet = packet.with(
            DTMF,
            &[key, u8::from(index + 1 == count) << 7 | 10, high, low],
        );
        packet.timestamp = began.wrapping_add(earlier_segments);
    }
    let end = packets[at + count - 1].clone();
    packets.splice(at + count..at + count, [end.clone(), end]);
}

fn dialled() -> Vec<Packet> {
    let mut packets = l16(&talk(RATE, 12_000));
    press(&mut packets, 200, 300, 11);
    press(&mut packets, 110, 5, 5);
    press(&mut packets, 100, 5, 5);
    renumbered(packets)
}

fn keys(call: &Call) -> Vec<u8> {
    let key = |event: &Event| match *event {
        Event::Dtmf { number, volume: 10 } => number,
        other => panic!("{other:?}"),
    };
    call.events.iter().map(key).collect()
}

#[test]
fn each_digit_is_reported_once_and_is_no_loss() {
    let call = play_with(dialled(), |settings| settings.do_retransmission = true);
    assert_eq!(keys(&call), [5, 5, 11]);
    call.assert_no_loss();
    assert_eq!(call.delay_ms(11_000), 10);
}

#[test]
fn a_digit_is_reported_once_through_loss_and_reordering() {
    for lost in [100..104, 104..107, 101..115, 400..412] {
        let mut packets = without(&dialled(), |i| lost.contains(&i));
        jitter(&mut packets, 50);
        assert_eq!(keys(&play(packets)), [5, 5, 11], "{lost:?}");
    }
}

#[test]
fn a_digit_sounds_as_its_two_tones_for_as_long_as_it_lasted() {
    let call = play(dialled());
    for (from_ms, to_ms, tones) in [
        (2040, 2120, [770.0, 1336.0]),
        (4100, 10_000, [941.0, 1477.0]),
    ] {
        for hz in tones {
            assert!(
                (amplitude(call.between(from_ms, to_ms), RATE, hz) - 0.155).abs() < 0.01,
                "{hz}"
            );
        }
    }
    assert!(
        (620..=626).contains(&call.count(Operation::Tone)),
        "{}",
        call.count(Operation::Tone)
    );
}

#[test]
fn tones_can_be_left_out() {
    let call = play_with(dialled(), |settings| settings.play_dtmf = false);
    assert_eq!((keys(&call).len(), call.count(Operation::Tone)), (3, 0));
    assert!(rms(call.between(5000, 6000)) < 0.01);
}

/// Plays with the output known from the start, as after a flush.
fn play_negotiated(packets: Vec<Packet>) -> Call {
    let mut engine = engine(|_| {});
    engine.set_output_format(AudioFormat::new(16_000, 1).unwrap());
    Call::new(engine, packets).finish()
}

#[test]
fn a_packet_crammed_with_digits_sounds_for_a_second_at_most_wherever_it_comes() {
    let presses: Vec<u8> = (0..60).flat_map(|i| [i % 16, 0x8A, 0x20, 0]).collect();
    for (at, length) in [(100, 1000), (999, 1000), (0, 1000), (0, 1)] {
        for outage in [0, 750] {
            let mut packets = l16(&talk(RATE, 20_000));
            packets.truncate(length);
            packets[at] = packets[at].with(DTMF, &presses);
            let call = play_negotiated(without(&packets, |i| i > at && i <= at + outage));
            let frames = call.count(Operation::Tone);
            assert!(frames <= 105, "{frames} at {at} of {length}, then {outage}");
        }
    }
}

#[test]
fn digits_sound_in_full_before_any_audio() {
    let mut packets = l16(&talk(RATE, 4000));
    press(&mut packets, 100, 50, 2);
    press(&mut packets, 10, 50, 1);
    packets.retain(|packet| packet.payload_type == DTMF);
    let call = play_negotiated(renumbered(packets));
    assert_eq!(keys(&call), [1, 2]);
    let frames = call.count(Operation::Tone);
    assert!((200..=204).contains(&frames), "{frames}");
}

#[test]
fn a_tone_whose_time_passed_unplayed_does_not_drown_the_audio_after_it() {
    // The long digit lasts from 4 s to 10 s.
    for stops_at in [3000, 5000] {
        let mut call = Call::new(engine(|_| {}), dialled());
        call.run_until(stops_at);
        call.now = ms(9800);
        let call = call.finish();
        let is_tone = |tick: &&Tick| tick.operation == Operation::Tone;
        let last = call.ticks.iter().rfind(is_tone).unwrap().at;
        assert!((ms(10_000)..ms(10_600)).contains(&last), "{last:?}");
    }
}

#[test]
fn a_digit_with_no_end_stops_though_the_clock_goes_back() {
    let mut packets = l16(&talk(RATE, 2000));
    press(&mut packets, 50, 20, 1);
    let packets = packets[..60].iter().map(|packet| packet.delayed(60_000));
    let mut call = Call::new(engine(|_| {}), packets.collect());
    call.run_until(61_250);
    call.now = ms(0);
    let frames = call.finish().count(Operation::Tone);
    assert!((20..=70).contains(&frames), "{frames}");
}
