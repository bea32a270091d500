// SPDX-License-Identifier: MPL-2.0

//! A sender whose clock is not ours.

use std::time::Duration;

use neteq_engine::{FRAME, Operation, Origin, Settings};

use crate::simulation::*;

fn drifting(audio: &[f32], ppm: f64) -> Vec<Packet> {
    let mut packets = l16(audio);
    for packet in &mut packets {
        packet.arrival = packet.arrival.mul_f64(1.0 + ppm * 1e-6);
    }
    jitter(&mut packets, 2);
    packets
}

#[test]
fn speech_is_corrected_in_its_pauses() {
    let sent = talk(RATE, 48_000);
    for ppm in [-1000.0, 1000.0] {
        let call = play(drifting(&sent, ppm));
        assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS, "{ppm}");
        assert!(
            call.delay_ms(47_000) <= 25,
            "{ppm}: {}",
            call.delay_ms(47_000)
        );
    }
}

#[test]
fn sustained_sound_is_corrected_with_no_splice() {
    for ppm in [-1000.0, -150.0, 150.0, 1000.0] {
        let call = play(drifting(&tone(RATE, 440.0, 60_000), ppm));
        let odd = call.ticks.iter().find(|tick| {
            tick.at > ms(100) && tick.at < ms(59_000) && tick.operation != Operation::Normal
        });
        assert!(odd.is_none(), "{ppm}: {odd:?}");
        assert!(
            call.delay_ms(58_000) <= 25,
            "{ppm}: {}",
            call.delay_ms(58_000)
        );
        // A pure tone obeys this recurrence, so what is left is all that the correction added.
        let twice_cosine = 2.0 * (std::f32::consts::TAU * 440.0 / RATE as f32).cos();
        let residue = |three: &[f32]| (three[0] + three[2] - twice_cosine * three[1]).abs();
        let worst = call
            .between(100, 59_000)
            .windows(3)
            .map(residue)
            .fold(0.0, f32::max);
        assert!(worst < 2e-3, "{ppm}: {worst}");
    }
}

#[test]
fn a_slow_sender_is_followed_in_its_pauses() {
    let sent = talk(RATE, 36_000);
    for percent in [0.5, 1.0, 2.0, 3.0, 5.0, 10.0] {
        let call = play_with(drifting(&sent, percent * 1e4), |settings| {
            settings.start_delay = Settings::default().start_delay;
        });
        // The first word is over before a pause can be lengthened.
        let damaged = damaged_words(&sent, &call.audio);
        assert!(
            damaged.iter().all(|&word| word == 0),
            "{percent}%: {damaged:?}"
        );
        assert!(call.stats().concealment_events <= 1, "{percent}%");
        let limit = 30 + (35.0 * percent) as u128;
        assert!(
            call.delay_ms(35_000) <= limit,
            "{percent}%: {}",
            call.delay_ms(35_000)
        );
    }
}

#[test]
fn a_slow_sender_is_followed_through_jitter() {
    let mut packets = drifting(&talk(RATE, 60_000), 2e4);
    jitter(&mut packets, 30);
    let mut call = Call::new(engine(|_| {}), packets);
    call.run_until(10_000);
    let before = call.stats().concealment_events;
    assert_eq!(call.finish().stats().concealment_events, before);
}

#[test]
fn fast_talk_from_a_fast_sender_builds_up_no_backlog() {
    let turns = talk(RATE, 96_000);
    let words = turns.chunks(samples(TURN_MS));
    let sent: Vec<f32> = words
        .flat_map(|turn| &turn[..samples(WORD_MS + 60)])
        .copied()
        .collect();
    for percent in [1.0, 2.0, 4.0, 8.0] {
        let call = play_with(drifting(&sent, -percent * 1e4), |settings| {
            settings.start_delay = Settings::default().start_delay;
        });
        let peak = call.ticks.iter().map(|tick| tick.buffered).max().unwrap();
        let limit = if percent <= 4.0 { ms(300) } else { ms(450) };
        assert!(peak < limit, "{percent}%: {peak:?}");
        assert_eq!(call.stats().packets_discarded, 0);
    }
}

#[test]
fn a_day_long_call_keeps_its_delay_and_memory_level() {
    const HOUR: u32 = 360_000;
    let turn = pcmu(&talk(8000, TURN_MS));
    let mut packets: Vec<Vec<u8>> = turn.iter().map(Packet::bytes).collect();
    let mut engine = engine(|_| {});
    let mut random = fastrand::Rng::with_seed(3);
    let mut sent = 0_u32;
    let mut arrival = Duration::ZERO;
    let mut growth = Vec::new();
    let mut delays = Vec::new();
    for hour in 0..24 {
        let mut total = Duration::ZERO;
        let memory = allocation_counter::measure(|| {
            for now in (hour * HOUR..(hour + 1) * HOUR).map(|frame| FRAME * frame) {
                while arrival <= now {
                    let packet = &mut packets[sent as usize % turn.len()];
                    packet[2..4].copy_from_slice(&(sent as u16).to_be_bytes());
                    // The timestamp wraps about half-way through.
                    packet[4..8]
                        .copy_from_slice(&(sent * 160).wrapping_sub(350_000_000).to_be_bytes());
                    engine.insert(packet, arrival, Origin::Original);
                    sent += 1;
                    // The sender is 300 ppm slow.
                    arrival = Duration::from_micros(u64::from(sent) * 20_006 + random.u64(..8000));
                }
                total += engine.pull(now).unwrap().delay;
            }
        });
        growth.push(memory.bytes_current);
        delays.push((total / HOUR).as_millis());
    }
    assert!(
        delays
            .iter()
            .all(|delay| (10..=22).contains(delay) && delay.abs_diff(delays[0]) <= 2),
        "{delays:?}"
    );
    assert!(growth[1..].iter().sum::<i64>() < 4096, "{growth:?}");
    let stats = engine.stats();
    assert_eq!((stats.packets_lost, stats.packets_discarded), (0, 0));
    assert!(stats.concealed_samples < stats.total_samples_received / 10_000);
}
