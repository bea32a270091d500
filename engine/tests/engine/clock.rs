// SPDX-License-Identifier: MPL-2.0

//! Callers whose times do not simply advance.

use std::time::Duration;

use neteq_engine::FRAME;

use crate::simulation::*;

const START_MS: usize = 700_000;

/// Two seconds into a call of `audio`, and the packets not yet sent.
fn begun(audio: &[f32]) -> (Call, Vec<Packet>) {
    let mut packets: Vec<_> = l16(audio).iter().map(|p| p.delayed(START_MS)).collect();
    let rest = packets.split_off(100);
    let mut call = Call::new(engine(|settings| settings.min_delay = ms(100)), packets);
    call.now = ms(START_MS);
    while call.is_sending() {
        call.tick();
    }
    (call, rest)
}

fn most_buffered(call: &Call) -> Duration {
    call.ticks.iter().map(|tick| tick.buffered).max().unwrap()
}

#[test]
fn play_goes_on_at_the_old_delay_after_the_clock_steps_back() {
    for step in [300, 5000, 600_000].map(ms) {
        let (mut call, rest) = begun(&talk(RATE, 12_000));
        call.now -= step;
        for mut packet in rest {
            packet.arrival -= step;
            call.send(packet);
        }
        let call = call.finish();
        let stats = call.stats();
        assert_eq!(
            (stats.packets_lost, stats.packets_discarded),
            (0, 0),
            "{step:?}"
        );
        assert!(call.ticks[1100].delay <= ms(100) + FRAME, "{step:?}");
        assert!(most_buffered(&call) < ms(500), "{step:?}");
    }
}

#[test]
fn a_clock_that_goes_back_in_a_pause_piles_up_no_audio() {
    for (step, times) in [(600_000, 1), (500, 1000)] {
        let (mut call, _) = begun(&vec![0.0; RATE * 4]);
        for frame in 0..1000 {
            call.now -= ms(if frame < times { step } else { 0 });
            call.tick();
        }
        let call = call.finish();
        assert!(most_buffered(&call) < ms(500), "{step}");
        assert!(call.ticks.len() < 1250, "{step}");
    }
}

#[test]
fn arrival_times_far_ahead_of_the_clock_pile_up_no_audio() {
    let (mut call, rest) = begun(&vec![0.0; RATE * 20]);
    for packet in rest {
        let ahead = packet.delayed(600_000);
        call.engine
            .insert(&ahead.bytes(), ahead.arrival, ahead.origin);
        call.run_until(packet.arrival.as_millis() as usize);
    }
    call.run_until(START_MS + 40_000);
    let most = most_buffered(&call);
    assert!(most < ms(4500), "{most:?}");
}

#[test]
fn a_clock_that_counts_from_1900_or_beyond_plays_and_nacks_as_one_from_zero() {
    let play_from = |start: Duration| {
        let mut packets = without(&l16(&talk(RATE, 5000)), |index| index % 40 == 39);
        jitter(&mut packets, 30);
        for packet in &mut packets {
            packet.arrival += start;
        }
        let mut call = Call::new(
            engine(|settings| settings.do_retransmission = true),
            packets,
        );
        call.now = start;
        while call.is_sending() {
            call.tick();
            let next_nack = call.engine.poll_timeout();
            assert!(next_nack.is_none_or(|time| time > call.now - FRAME));
        }
        let nacks = call.nacks.iter().map(|(at, nack)| (*at - start, *nack));
        (nacks.collect::<Vec<_>>(), call.audio)
    };
    let expected = play_from(Duration::ZERO);
    assert!(!expected.0.is_empty());
    for years in [126, 500] {
        assert!(
            play_from(Duration::from_secs(years * 365 * 86_400)) == expected,
            "{years}"
        );
    }
}
