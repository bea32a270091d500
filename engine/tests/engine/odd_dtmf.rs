// SPDX-License-Identifier: MPL-2.0

//! Each DTMF digit counts once, however its sender stamps and numbers the reports.

use neteq_engine::{Event, Operation};

use crate::simulation::*;

const PIN: [u8; 7] = [1, 1, 1, 0, 1, 0, 0];
const KEY_SSRC: u32 = 0x777;
/// The ticks of a packet.
const STEP: u32 = 320;

/// The timestamp of a report, from the timestamp at which its digit began, its index, and the index
/// of the first of the three end reports.
type Stamp = fn(u32, u32, u32) -> u32;

const STAMPS: [(&str, Stamp); 6] = [
    ("standard", |began, _, _| began),
    ("running", |began, index, _| began + STEP * index),
    ("last end moves", |began, index, end| {
        began + STEP * u32::from(index == end + 2)
    }),
    ("all ends move", |began, index, end| {
        began + STEP * u32::from(index >= end)
    }),
    ("end at its time", |began, index, end| {
        began + STEP * (end + 1) * u32::from(index >= end)
    }),
    ("shared", |_, _, _| 5000),
];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Keys {
    InPlaceOfAudio,
    BesideAudio,
    OnTheirOwnSsrc,
}

/// A call in which each digit of `PIN` lasts `down` packets, and is followed by `up` packets of
/// audio.
fn dial(stamp: Stamp, keys: Keys, down: u32, up: u32) -> Vec<Packet> {
    let mut audio = stream(L16, RATE, (0..200).map(|_| (320, vec![0; 640])));
    let mut reports = Vec::new();
    for (number, key) in (0..).zip(PIN) {
        let at = 20 + number * (down + up);
        for index in 0..down + 2 {
            let lasted = (index + 1).min(down);
            let [high, low] = ((lasted * STEP) as u16).to_be_bytes();
            let like = &mut audio[(at + lasted - 1) as usize];
            reports.push(Packet {
                marker: index == 0,
                timestamp: FIRST_TIMESTAMP.wrapping_add(stamp(at * STEP, index, down - 1)),
                ..like.with(DTMF, &[key, u8::from(lasted == down) << 7 | 10, high, low])
            });
            if keys == Keys::InPlaceOfAudio {
                like.payload.clear();
            }
        }
    }
    audio.retain(|packet| !packet.payload.is_empty());
    if keys == Keys::OnTheirOwnSsrc {
        for report in reports.iter_mut() {
            report.ssrc = KEY_SSRC;
        }
        return [audio, renumbered(reports)].concat();
    }
    let mut packets = [audio, reports].concat();
    packets.sort_by_key(|packet| packet.arrival);
    renumbered(packets)
}

fn heard(call: &Call) -> Vec<u8> {
    let key = |event: &Event| match *event {
        Event::Dtmf { number, .. } => Some(number),
        _ => None,
    };
    call.events.iter().filter_map(key).collect()
}

fn for_each_sender(check: impl Fn(Vec<Packet>, String)) {
    for (name, stamp) in STAMPS {
        for keys in [
            Keys::InPlaceOfAudio,
            Keys::BesideAudio,
            Keys::OnTheirOwnSsrc,
        ] {
            for (down, up) in [(4, 3), (6, 14), (15, 5)] {
                check(
                    dial(stamp, keys, down, up),
                    format!("{name}, {keys:?}, {down}, {up}"),
                );
            }
        }
    }
}

#[test]
fn each_digit_counts_once() {
    for_each_sender(|packets, sender| {
        let count = packets.len() as u64;
        let call = play(packets);
        assert_eq!(
            (heard(&call), call.events.len()),
            (PIN.into(), PIN.len()),
            "{sender}"
        );
        assert_eq!(call.stats().packets_received, count, "{sender}");
        call.assert_no_loss();
    });
}

#[test]
fn each_digit_counts_once_through_loss_duplicates_and_reordering() {
    for_each_sender(|packets, sender| {
        for seed in 0..6 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut arrived = Vec::new();
            for packet in &packets {
                let copies = [0, 2].get(random.usize(0..12)).map_or(1, |&copies| copies);
                arrived.extend((0..copies).map(|_| packet.delayed(random.usize(0..45))));
            }
            assert_eq!(heard(&play(arrived)), PIN, "{sender}, seed {seed}");
        }
    });
}

#[test]
fn each_digit_counts_once_with_every_marker_set_or_none_and_after_a_delay_spike() {
    for_each_sender(|packets, sender| {
        for marker in [false, true] {
            let mut packets = packets.clone();
            for packet in packets.iter_mut() {
                packet.marker = marker;
            }
            assert_eq!(heard(&play(packets)), PIN, "{sender}, {marker}");
        }
        let mut packets = packets;
        delay_spike(&mut packets, 450, 1000);
        assert_eq!(heard(&play(packets)), PIN, "{sender}");
    });
}

#[test]
fn a_sender_may_send_only_the_ends() {
    for (name, stamp) in STAMPS {
        let mut packets = dial(stamp, Keys::BesideAudio, 5, 5);
        packets.retain(|packet| packet.payload_type != DTMF || packet.payload[1] & 0x80 != 0);
        let ends = packets
            .iter_mut()
            .filter(|packet| packet.payload_type == DTMF);
        ends.step_by(3).for_each(|first| first.marker = true);
        assert_eq!(heard(&play(renumbered(packets))), PIN, "{name}");
    }
}

#[test]
fn a_relay_may_renumber_an_overtaken_report() {
    let mut packets = dial(STAMPS[0].1, Keys::InPlaceOfAudio, 5, 5);
    packets[23].arrival += ms(25);
    packets.sort_by_key(|packet| packet.arrival);
    assert_eq!(heard(&play(renumbered(packets))), PIN);
}

#[test]
fn red_copies_of_reports_count_for_nothing() {
    for (name, stamp) in &STAMPS[..4] {
        let mut packets = dial(*stamp, Keys::OnTheirOwnSsrc, 5, 5);
        let reports = packets.split_off(200);
        packets.extend(without(&red(&reports, &reports, 2), |i| i % 7 < 2));
        assert_eq!(heard(&play(packets)), PIN, "{name}");
    }
}

#[test]
fn a_running_timestamp_does_not_lengthen_the_tone() {
    let frames = |stamp| play(dial(stamp, Keys::InPlaceOfAudio, 6, 14)).count(Operation::Tone);
    assert_eq!(frames(STAMPS[1].1), frames(STAMPS[0].1));
}

#[test]
fn dtmf_digits_on_their_own_ssrc_may_come_before_the_audio_and_in_its_pauses() {
    let mut packets = dial(STAMPS[0].1, Keys::OnTheirOwnSsrc, 6, 14);
    packets.drain(60..150);
    let reports = packets.split_off(110);
    let call = play([renumbered(packets.split_off(23)), reports].concat());
    assert_eq!(heard(&call), PIN);
    assert_eq!(
        (call.stats().ssrc, call.stats().packets_ignored),
        (SSRC.into(), 0)
    );
    assert_eq!(call.stats().packets_lost, 0);
}

#[test]
fn the_dtmf_digits_of_a_second_talker_are_skipped_with_its_audio() {
    let other = dial(STAMPS[0].1, Keys::InPlaceOfAudio, 6, 14).into_iter();
    let other = other.map(|packet| Packet {
        ssrc: 7,
        ..packet.delayed(507)
    });
    let call = play(l16(&talk(RATE, 5000)).into_iter().chain(other).collect());
    assert_eq!(heard(&call), []);
}
