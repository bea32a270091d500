// SPDX-License-Identifier: MPL-2.0

//! A sender that releases its packets in batches.

use neteq_engine::Operation;

use crate::simulation::*;

#[test]
fn the_period_is_learnt_by_the_third_batch() {
    let sent = talk(RATE, 24_000);
    for period_ms in [160, 250, 333, 510, 730, 1000] {
        for (from_ms, jitter_ms) in [(0, 0), (0, 15), (6000, 0), (6000, 15)] {
            let mut packets = l16(&sent);
            let batched = packets
                .iter_mut()
                .filter(|packet| packet.arrival >= ms(from_ms));
            for packet in batched {
                let batch = (packet.arrival.as_millis() as usize).div_ceil(period_ms);
                let jitter = fastrand::Rng::with_seed(batch as u64).usize(..=jitter_ms);
                packet.arrival = ms(batch * period_ms + jitter);
            }
            let call = play(packets);
            let case = format!("{period_ms} ms from {from_ms}, with {jitter_ms} of jitter");
            let learnt = ms(from_ms + 4 * period_ms + jitter_ms + 100);
            let mut later = call
                .ticks
                .iter()
                .filter(|tick| (learnt..ms(23_000)).contains(&tick.at));
            assert!(
                later.all(|tick| tick.operation != Operation::Conceal),
                "{case}"
            );
            assert!(call.stats().concealment_events <= 3, "{case}");
            assert!(
                call.delay_ms(23_000) as usize <= period_ms * 11 / 10 + 30,
                "{case}"
            );
        }
    }
}

#[test]
fn loss_and_reordering_within_the_batches_do_not_hide_them() {
    for period_ms in [240, 480, 920] {
        let mut packets = without(&l16(&talk(RATE, 24_000)), |i| i % 31 == 9);
        for packet in &mut packets {
            packet.arrival = ms((packet.arrival.as_millis() as usize).next_multiple_of(period_ms));
        }
        jitter(&mut packets[1..], 30);
        let mut call = Call::new(engine(|_| {}), packets);
        call.run_until(4 * period_ms + 100);
        let before = call.stats();
        call.run_until(23_000);
        let after = call.stats();
        let concealed = after.concealed_samples - before.concealed_samples;
        assert!(
            concealed <= samples(40 * 20) as u64,
            "{period_ms}: {concealed}"
        );
        assert!(after.packets_late - before.packets_late <= 1, "{period_ms}");
    }
}
