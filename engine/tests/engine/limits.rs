// SPDX-License-Identifier: MPL-2.0

//! Bounds on memory and on what is held.

use std::time::Duration;

use neteq_engine::{FRAME, Origin};

use crate::simulation::*;

/// Feeds a packet each 200 µs, which is 100 times too many, and returns the most memory held.
fn flood(spoil: impl Fn(&mut Packet, u32)) -> u64 {
    let template = l16(&tone(RATE, 300.0, 20)).remove(0);
    let mut engine = engine(|settings| settings.do_retransmission = true);
    let memory = allocation_counter::measure(|| {
        for number in 0..20_000 {
            let now = Duration::from_micros(200) * number;
            let mut packet = Packet {
                sequence: number as u16,
                timestamp: number * 320,
                ..template.clone()
            };
            spoil(&mut packet, number);
            engine.insert(&packet.bytes(), now, Origin::Original);
            if number % 50 == 0 {
                engine.pull(now);
            }
        }
    });
    memory.bytes_max
}

fn scrambled(number: u32) -> u32 {
    fastrand::Rng::with_seed(number.into()).u32(..)
}

#[test]
fn memory_is_bounded_whatever_arrives() {
    assert!(flood(|_, _| {}) < 1 << 20);
    assert!(flood(|packet, number| packet.ssrc = number) < 1 << 20);
    assert!(
        flood(|packet, number| (packet.sequence, packet.timestamp) =
            (scrambled(number) as u16, scrambled(!number)))
            < 2 << 20
    );
    assert!(flood(|packet, number| packet.payload_type = scrambled(number) as u8 & 127) < 3 << 20);
    assert!(flood(|packet, _| packet.payload = vec![1; 65_000]) < 1 << 20);
    assert!(flood(|packet, _| *packet = packet.with(CN, &[60; 65_000])) < 10 << 20);
}

#[test]
fn a_flood_is_shed_down_to_the_target_not_to_nothing() {
    let mut packets = l16(&tone(RATE, 300.0, 20_000));
    for packet in packets[50..].iter_mut() {
        packet.arrival = ms(1000);
    }
    let call = play_with(packets, fixed(100));
    assert!(
        (ms(100)..=ms(320)).contains(&call.at(1000).buffered),
        "{:?}",
        call.at(1000)
    );
    assert!(call.stats().packets_discarded > 900);
}

#[test]
fn pulling_allocates_nothing_once_running() {
    let calls = [
        l16(&talk(RATE, 8000)),
        protected_opus(&talk(48_000, 8000), 0),
        protected_opus(&talk(48_000, 8000), 200),
    ];
    for packets in calls {
        let mut packets = without(&packets, |i| i % 37 == 20 || i % 101 > 95);
        jitter(&mut packets, 15);
        delay_spike(&mut packets, 3000, 400);
        packets.sort_by_key(|packet| packet.arrival);
        let mut engine = engine(|_| {});
        let mut packets = packets.iter().peekable();
        for now in (0..1200).map(|frame| FRAME * frame) {
            while let Some(packet) = packets.next_if(|packet| packet.arrival <= now) {
                engine.insert(&packet.bytes(), packet.arrival, packet.origin);
            }
            let memory = allocation_counter::measure(|| {
                engine.pull(now);
            });
            assert!(memory.count_total == 0 || now < ms(100), "at {now:?}");
        }
    }
}

#[test]
fn absurd_settings_are_brought_within_limits() {
    let call = play_with(l16(&talk(RATE, 1200)), |settings| {
        settings.start_delay = Duration::MAX;
        settings.max_backlog = Duration::ZERO;
        settings.delay_quantile = f64::NAN;
        settings.forget_factor = -3.0;
    });
    let settings = call.engine.settings();
    assert_eq!(
        (
            settings.start_delay,
            settings.delay_quantile,
            settings.forget_factor
        ),
        (ms(10_000), 0.95, 0.0)
    );
    assert!(rms(call.between(100, 600)) > 0.1);
}
