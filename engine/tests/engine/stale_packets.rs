// SPDX-License-Identifier: MPL-2.0

//! A packet left over from long ago sets neither the delay nor what is played.

use neteq_engine::{AudioFormat, DelayPolicy};

use crate::simulation::*;

/// Loud and unlike `talk`, so that it shows if it is played.
fn leftover(like: &Packet, at_ms: usize) -> Packet {
    Packet {
        arrival: ms(at_ms),
        ..like.with(L16, &linear(&tone(RATE, 3000.0, 20), 2))
    }
}

/// The packet that the sender of `packet` sent `count` before it.
fn earlier(packet: &Packet, count: u16) -> Packet {
    Packet {
        sequence: packet.sequence.wrapping_sub(count),
        timestamp: packet.timestamp.wrapping_sub(320 * u32::from(count)),
        ..packet.clone()
    }
}

fn strangers(packet: &Packet) -> [Packet; 2] {
    let unrelated = Packet {
        timestamp: 0x4000_0000,
        ..earlier(packet, 40_000)
    };
    [
        Packet {
            ssrc: 7,
            ..unrelated.clone()
        },
        unrelated,
    ]
}

#[test]
fn ahead_of_a_stream_it_changes_nothing() {
    let sent = talk(RATE, 3600);
    let packets: Vec<Packet> = l16(&sent)
        .iter()
        .map(|packet| packet.delayed(980))
        .collect();
    for age in [12, 40, 100, 3000, 30_000] {
        for (count, lead_ms, delay_ms) in [
            (1, 0, 10),
            (1, 5, 10),
            (3, 15, 10),
            (1, 100, 10),
            (2, 5, 100),
        ] {
            let stale = (0..count)
                .map(|index| leftover(&earlier(&packets[0], age + count - index), 1000 - lead_ms));
            let call = play_with(stale.chain(packets.clone()).collect(), |settings| {
                settings.min_delay = ms(delay_ms);
                settings.do_retransmission = true;
            });
            let case = format!("{count} of age {age}, {lead_ms} ms ahead");
            assert_eq!(
                find(call.between(1000, 5000), &sent),
                Some(samples(delay_ms)),
                "{case}"
            );
            assert_eq!(
                (call.stats().packets_lost, call.stats().nack_count),
                (0, 0),
                "{case}"
            );
            if lead_ms < delay_ms {
                assert_eq!(
                    find(&call.audio, &sent).map(|at| rms(&call.audio[..at])),
                    Some(0.0),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn one_of_another_stream_is_dropped_and_does_not_choose_the_format() {
    let sent = talk(RATE, 3600);
    for stranger in strangers(&l16(&sent)[0]) {
        let mut packets = l16(&sent);
        packets.push(leftover(&stranger, 15));
        let call = play_with(packets, fixed(100));
        assert_eq!(find(call.between(20, 4000), &sent), Some(samples(100)));
        assert_eq!(rms(call.between(20, 120)), 0.0);

        let mut packets = l16(&sent);
        packets.push(leftover(&stranger, 15).with(PCMU, &[0xFF; 160]));
        assert_eq!(
            play(packets).engine.native_format(),
            AudioFormat::new(16_000, 1).ok()
        );
    }
}

#[test]
fn a_backlog_that_comes_shuffled_is_not_stale() {
    let sent = talk(RATE, 6000);
    let mut packets = l16(&sent);
    delay_spike(&mut packets, 2000, 1000);
    packets.swap(100, 148);
    let stats = play(packets).stats();
    assert_eq!(
        (stats.packets_discarded, stats.jitter_buffer_emitted_count),
        (0, sent.len() as u64)
    );
}

#[test]
fn after_a_hold_it_changes_nothing() {
    use DelayPolicy::*;
    let sent = talk(RATE, 24_000);
    let all = l16(&sent);
    // Each hold ends as a word begins. The packet before the last one ahead of it is missing.
    for (from, to, counts_on) in [(110, 180, false), (110, 600, false), (410, 480, true)] {
        let packets = without(&all, |i| i > from && i < to);
        let packets = if counts_on {
            packets
        } else {
            renumbered(packets)
        };
        let kept = without(&packets, |i| i == from || i == from - 2);
        let [of_other_ssrc, unrelated] = strangers(&packets[from]);
        let stale = [
            packets[from].clone(),
            packets[from - 2].clone(),
            earlier(&packets[0], 500),
            of_other_ssrc,
            unrelated,
        ];
        for (kind, stale) in stale.iter().enumerate() {
            for (policy, least) in [
                (Adaptive, 0),
                (Adaptive, 100),
                (Histogram, 0),
                (Dropout, 0),
                (InterArrival, 0),
                (Stable, 0),
            ] {
                let resumed = 20 * to + 20;
                let listen = |packets| {
                    play_with(packets, |settings| {
                        settings.delay_policy = policy;
                        settings.min_delay = ms(least);
                    })
                };
                let call = listen([&kept[..], &[leftover(stale, resumed - 5)]].concat());
                let clean = listen(kept.clone());
                let case = format!("kind {kind} at {resumed}, {policy:?} from {least}");
                for at_ms in [resumed + 200, resumed + 3000] {
                    let tick = call.at(at_ms);
                    let clean = clean.at(at_ms);
                    assert!(tick.target <= clean.target + ms(10), "{case}: {tick:?}");
                    assert!(tick.buffered <= clean.buffered + ms(20), "{case}: {tick:?}");
                }
                let heard = amplitude(call.between(resumed - 10, resumed + 150), RATE, 3000.0);
                assert!(least == 0 || heard < 0.003, "{case}");
            }
        }
    }
}
