// SPDX-License-Identifier: MPL-2.0

//! Senders as they are: each fault must sound as if it were not there.

use neteq_engine::{Event, Origin, Outcome, Warning};

use crate::simulation::*;

/// The packet at which the faults begin, inside a word.
const AT: usize = 140;

fn sent() -> Vec<f32> {
    talk(RATE, 7200)
}

fn listen(spoil: impl FnOnce(&mut Vec<Packet>)) -> Call {
    let mut packets = l16(&sent());
    spoil(&mut packets);
    play_with(packets, |settings| settings.do_retransmission = true)
}

#[track_caller]
fn assert_unharmed(call: &Call) {
    let stats = call.stats();
    assert_eq!(find(&call.audio, &sent()), Some(samples(10)), "{stats:?}");
    call.assert_no_loss();
}

fn shift(packets: &mut [Packet], ticks: i32) {
    for packet in packets.iter_mut() {
        packet.timestamp = packet.timestamp.wrapping_add_signed(ticks);
    }
}

#[test]
fn timestamps_move_back_or_far_ahead() {
    for ticks in [-320, -1600, -160_000, 1600, 16_000, 160_000_000, i32::MIN] {
        for marker in [false, true] {
            assert_unharmed(&listen(|packets| {
                shift(&mut packets[AT..], ticks);
                packets[AT].marker = marker;
            }));
        }
    }
}

#[test]
fn one_timestamp_is_wild() {
    for ticks in [-5_000_000, -3200, 3200, 48_000, 900_000_000] {
        for at in [0, 1, AT] {
            assert_unharmed(&listen(|packets| shift(&mut packets[at..=at], ticks)));
        }
    }
}

#[test]
fn timestamps_wobble() {
    let mut random = fastrand::Rng::with_seed(4);
    assert_unharmed(&listen(|packets| {
        packets
            .chunks_mut(1)
            .for_each(|one| shift(one, random.i32(-12..=12)));
    }));
}

#[test]
fn timestamps_run_at_the_wrong_rate_for_a_while() {
    for extra in [-320, -160, -40, 40, 320, 640] {
        assert_unharmed(&listen(|packets| {
            (AT..AT + 100).for_each(|from| shift(&mut packets[from..], extra));
        }));
    }
}

#[test]
fn the_sender_pauses_without_advancing_its_timestamp() {
    let call = listen(|packets| {
        for packet in packets[180..].iter_mut() {
            *packet = packet.delayed(1500);
        }
    });
    assert_eq!(damaged_words(&sent(), &call.audio), NO_WORDS);
    assert!(
        call.ticks
            .iter()
            .all(|tick| tick.target <= ms(10) && tick.buffered <= ms(30))
    );
}

#[test]
fn a_backlog_is_played_whole_up_to_max_backlog() {
    let sent = talk(RATE, 24_000);
    let mut packets = l16(&sent);
    delay_spike(&mut packets, 2300, 3000);
    let call = play(packets.clone());
    assert_eq!(call.stats().jitter_buffer_emitted_count, sent.len() as u64);
    assert!(call.delay_ms(23_000) < 60, "{}", call.delay_ms(23_000));

    let call = play_with(packets, |settings| settings.max_backlog = ms(2000));
    assert!(
        (50..=52).contains(&call.stats().packets_discarded),
        "{:?}",
        call.stats()
    );
}

#[test]
fn a_backlog_that_drains_slowly_is_no_flood() {
    let mut packets = l16(&talk(RATE, 16_000));
    for (index, packet) in packets[100..].iter_mut().enumerate() {
        packet.arrival = packet.arrival.max(ms(8000 + 5 * index));
    }
    let call = play(packets);
    assert!(call.at(10_000).buffered > ms(3500), "{:?}", call.at(10_000));
    assert!(call.stats().packets_discarded <= 100, "{:?}", call.stats());
}

#[test]
fn the_ssrc_changes() {
    let call = listen(|packets| {
        shift(&mut packets[AT..], 77_777_777);
        for packet in &mut packets[AT..] {
            packet.ssrc = 7;
            packet.sequence = packet.sequence.wrapping_add(9000);
        }
    });
    assert_unharmed(&call);
    assert_eq!((call.stats().ssrc, call.stats().packets_received), (7, 360));
}

#[test]
fn sequence_numbers_restart() {
    for step in [-30_000, -1000, -50, 50, 1000, 30_000] {
        for ticks in [0, 1_000_000_000] {
            assert_unharmed(&listen(|packets| {
                shift(&mut packets[AT..], ticks);
                for packet in packets[AT..].iter_mut() {
                    packet.sequence = packet.sequence.wrapping_add_signed(step);
                }
            }));
        }
    }
}

#[test]
fn the_sender_starts_afresh_again_and_again() {
    assert_unharmed(&listen(|packets| {
        for at in [AT - 60, AT, AT + 120] {
            shift(&mut packets[at..], 900_000_000);
            for packet in packets[at..].iter_mut() {
                packet.sequence = packet.sequence.wrapping_add(20_011);
            }
        }
    }));
}

#[test]
fn the_sender_goes_back_to_its_first_numbers_with_other_audio() {
    // The later one is beyond the numbers that are remembered.
    for at in [AT, AT + 1200] {
        let sent = talk(RATE, 20 * at + 2000);
        let mut packets = l16(&sent);
        for index in (at..packets.len()).rev() {
            let first = packets[index - at].clone();
            packets[index].sequence = first.sequence;
            packets[index].timestamp = first.timestamp;
        }
        for delay_ms in [10, 100] {
            let call = play_with(packets.clone(), fixed(delay_ms));
            assert_eq!(find(&call.audio, &sent), Some(samples(delay_ms)));
            call.assert_no_loss();
        }
    }
}

#[test]
fn packets_overtake_each_other_as_the_ssrc_changes() {
    for overtaken in [AT - 1, AT] {
        let mut packets = l16(&sent());
        for packet in &mut packets[AT..] {
            packet.ssrc = 7;
            packet.sequence = packet.sequence.wrapping_add(9000);
        }
        packets[overtaken] = packets[overtaken].delayed(45);
        let call = play_with(packets, fixed(100));
        assert_eq!(find(&call.audio, &sent()), Some(samples(100)));
        call.assert_no_loss();
    }
}

#[test]
fn packets_overtake_each_other_while_timestamps_run_at_the_wrong_rate() {
    for extra in [-160, -26, 26, 320] {
        let mut packets = l16(&sent());
        (AT..AT + 100).for_each(|from| shift(&mut packets[from..], extra));
        for at in [AT + 10, AT + 30, AT + 31, AT + 32] {
            packets[at] = packets[at].delayed(65);
        }
        // This one is as late as its timestamp would have it.
        packets[AT + 12] = packets[AT + 12].delayed(15);
        let call = play_with(packets, fixed(100));
        assert_eq!(find(&call.audio, &sent()), Some(samples(100)), "{extra}");
    }
}

#[test]
fn a_second_stream_runs_beside_the_first() {
    let other = l16(&tone(RATE, 1000.0, 6000)).into_iter();
    let call = listen(|packets| {
        packets.extend(other.map(|packet| Packet {
            ssrc: 7,
            ..packet.delayed(507)
        }));
    });
    assert_unharmed(&call);
    assert_eq!(call.events, [Event::Warning(Warning::SecondStream)]);
    assert_eq!(
        (call.stats().packets_received, call.stats().packets_ignored),
        (360, 300)
    );
}

#[test]
fn strays_of_the_old_ssrc_follow_a_change() {
    assert_unharmed(&listen(|packets| {
        let strays: Vec<Packet> = packets[AT..AT + 60]
            .iter()
            .step_by(7)
            .map(|packet| packet.delayed(45))
            .collect();
        for packet in packets[AT..].iter_mut() {
            packet.ssrc = 7;
        }
        packets.extend(strays);
    }));
}

#[test]
fn every_packet_is_marked_or_none() {
    for marker in [false, true] {
        assert_unharmed(&listen(|packets| {
            for packet in packets.iter_mut() {
                packet.marker = marker;
            }
        }));
    }
}

#[test]
fn packets_with_no_audio_come_among_the_audio() {
    for (payload_type, payload) in [
        (L16, &[][..]),
        (20, &[]),
        (CN, &[70]),
        (DTMF, &[16, 0x8A, 0, 0]),
    ] {
        let call = listen(|packets| {
            for at in (10..350).step_by(20).rev() {
                let extra = Packet {
                    arrival: packets[at - 1].arrival + ms(3),
                    ..packets[at].with(payload_type, payload)
                };
                packets.insert(at, extra);
            }
            *packets = renumbered(packets.clone());
        });
        assert_unharmed(&call);
        assert_eq!(
            (call.stats().packets_received, call.stats().jitter),
            (377, 0.0)
        );
    }
}

#[test]
fn unplayable_payloads_are_concealed_counted_and_named_once() {
    let call = listen(|packets| {
        for at in [AT, AT + 5] {
            packets[at].payload.pop();
            packets[at + 60].payload_type = 77;
        }
    });
    assert_eq!(damaged_words(&sent(), &call.audio), [2, 3]);
    assert_eq!(
        call.events,
        [
            Warning::UndecodablePayload(L16),
            Warning::UnknownPayloadType(77)
        ]
        .map(Event::Warning)
    );
    let stats = call.stats();
    assert_eq!(
        (
            stats.packets_invalid,
            stats.packets_ignored,
            stats.packets_lost,
            stats.nack_count
        ),
        (2, 2, 0, 0)
    );
}

#[test]
fn rtcp_and_other_traffic_share_the_port() {
    let mut call = Call::new(engine(|_| {}), l16(&sent()));
    for at_ms in [0, 1000, 2000] {
        call.run_until(at_ms);
        let mut insert = |bytes: &[u8]| {
            call.engine
                .insert(bytes, ms(at_ms), Origin::Original)
                .outcome
        };
        assert_eq!(
            insert(&[&[0x80, 200, 0, 6][..], &[9; 24]].concat()),
            Outcome::Ignored
        );
        assert_eq!(
            insert(&[0, 1, 0, 0, 0x21, 0x12, 0xA4, 0x42, 0, 0, 0, 0, 0]),
            Outcome::Invalid
        );
    }
    let call = call.finish();
    assert_unharmed(&call);
    assert_eq!(
        call.events,
        [Warning::Rtcp, Warning::NotRtp].map(Event::Warning)
    );
}

#[test]
fn a_named_payload_type_from_64_to_95_is_no_rtcp_when_marked() {
    for payload_type in [64, 72, 95] {
        let mut packets = l16(&sent());
        for packet in &mut packets {
            packet.payload_type = payload_type;
            packet.marker = true;
        }
        let mut call = Call::new(engine(|_| {}), packets);
        call.engine
            .map_payload(payload_type, "L16/16000".parse().unwrap());
        for at_ms in [0, 1000] {
            call.run_until(at_ms);
            let report = [
                &[0x80, 200, 0, 6][..],
                &[9; 24],
                &[0x81, 202, 0, 1],
                &[9; 4],
            ]
            .concat();
            call.engine.insert(&report, ms(at_ms), Origin::Original);
        }
        let call = call.finish();
        assert_unharmed(&call);
        assert_eq!(call.stats().packets_ignored, 2);
        assert_eq!(call.events, [Event::Warning(Warning::Rtcp)]);
    }
}

#[test]
fn the_ssrc_changes_just_before_the_end() {
    let mut packets = l16(&sent());
    for packet in packets[356..].iter_mut() {
        packet.ssrc = 7;
    }
    let call = play_with(packets, fixed(200));
    assert_eq!(find(&call.audio, &sent()), Some(samples(200)));
}

#[test]
fn something_very_old_is_sent_again() {
    for origin in [Origin::Original, Origin::Retransmission] {
        assert_unharmed(&listen(|packets| {
            let old = packets[5..9].iter().map(|packet| Packet {
                origin,
                ..packet.delayed(5003)
            });
            let ancient = Packet {
                origin,
                sequence: packets[0].sequence.wrapping_sub(20_000),
                timestamp: packets[0].timestamp.wrapping_sub(20_000 * 320),
                ..packets[AT].delayed(3)
            };
            let again: Vec<Packet> = old.chain([ancient]).collect();
            packets.extend(again);
        }));
    }
}

#[test]
fn the_sender_starts_over_with_the_very_same_numbers() {
    let call = listen(|packets| {
        let again: Vec<Packet> = packets.iter().map(|packet| packet.delayed(9000)).collect();
        packets.extend(again);
    });
    assert_eq!(damaged_words(&sent(), call.between(9000, 18_000)), NO_WORDS);
}
