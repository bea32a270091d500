// SPDX-License-Identifier: MPL-2.0

//! Playing at times that the caller sets.

use neteq_engine::{Operation, Schedule, Stats};

use crate::simulation::*;

const HEADROOM_MS: usize = 600;
/// The path of the fastest packet.
const PATH_MS: usize = 300;

/// By how many ms the audio plays after `wanted_ms` from its capture, in each frame of 2 to 8 s.
fn errors(audio: &[f32], jitter_ms: u64, wanted_ms: usize) -> (Vec<f64>, Stats) {
    let mut packets: Vec<_> = l16(audio)
        .iter()
        .map(|packet| packet.delayed(PATH_MS))
        .collect();
    jitter(&mut packets, jitter_ms);
    let timestamp = packets[0].timestamp;
    let mut engine = engine(|settings| settings.headroom = ms(HEADROOM_MS));
    engine.set_schedule(Some(Schedule {
        timestamp,
        time: ms(wanted_ms),
    }));
    packets.sort_by_key(|packet| packet.arrival);

    let mut waiting = packets.iter().peekable();
    let mut errors = Vec::new();
    for now in (0..8000).step_by(10) {
        while let Some(packet) = waiting.next_if(|packet| packet.arrival <= ms(now + HEADROOM_MS)) {
            engine.insert(&packet.bytes(), packet.arrival, packet.origin);
        }
        let frame = engine.pull(ms(now));
        if let Some(frame) =
            frame.filter(|frame| now >= 2000 && frame.operation == Operation::Normal)
        {
            let ticks = frame.position.unwrap().timestamp.wrapping_sub(timestamp);
            errors.push(now as f64 - wanted_ms as f64 - 1000.0 * f64::from(ticks) / RATE as f64);
        }
    }
    (errors, engine.stats())
}

#[test]
fn audio_plays_within_4_ms_of_its_schedule_whether_that_is_before_or_after_its_arrival() {
    for audio in [talk(RATE, 9600), tone(RATE, 200.0, 9600)] {
        for (jitter_ms, wanted_ms) in [(1, 7), (200, 0), (1, 333), (150, 555)] {
            let (errors, stats) = errors(&audio, jitter_ms, wanted_ms);
            let worst = errors
                .iter()
                .fold(0.0, |worst, error| error.abs().max(worst));
            assert!(
                errors.len() > 550 && worst <= 4.0,
                "{worst} ms off {wanted_ms}, {} frames",
                errors.len()
            );
            assert_eq!(stats.packets_late, 0);
        }
    }
}

#[test]
fn a_schedule_that_the_network_cannot_keep_delays_the_audio_and_drops_none() {
    let mut packets = l16(&talk(RATE, 9600));
    jitter(&mut packets, 100);
    let mut engine = engine(|_| {});
    engine.set_schedule(Some(Schedule {
        timestamp: packets[0].timestamp,
        time: ms(0),
    }));
    let mut call = Call::new(engine, packets);
    call.run_until(3000);
    let late = call.stats().packets_late;
    call.run_until(9000);
    assert!(call.delay_ms(8900) >= 90, "{}", call.delay_ms(8900));
    assert!(call.stats().packets_late <= late + 3);
}

#[test]
fn a_leap_of_the_timestamps_leaves_the_scheduled_delay() {
    let mut packets = l16(&talk(RATE, 4800));
    let mut engine = engine(|_| {});
    engine.set_schedule(Some(Schedule {
        timestamp: packets[0].timestamp,
        time: ms(200),
    }));
    for packet in &mut packets[120..] {
        packet.timestamp = packet.timestamp.wrapping_add(1_000_000);
    }
    let call = Call::new(engine, packets).finish();
    assert_eq!(call.delay_ms(4700), call.delay_ms(2000));
    assert!(call.delay_ms(2000) >= 170);
}
