// SPDX-License-Identifier: MPL-2.0

//! What holds for any packets at any times.

use std::sync::LazyLock;
use std::time::Duration;

use neteq_engine::{Concealment, DelayPolicy, Origin, StatValue};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::simulation::*;

const NOISE_FROM_MS: usize = 500;
const NOISE_UNTIL_MS: usize = 2000;

static GOOD: LazyLock<Vec<Packet>> = LazyLock::new(|| l16(&tone(RATE, 440.0, 4000)));
static OPUS_PAYLOADS: LazyLock<Vec<Packet>> =
    LazyLock::new(|| protected_opus(&talk(48_000, 400), 0));

/// A packet that is like the stream's in some ways, and anything at all in others.
fn noise() -> impl Strategy<Value = Packet> {
    let payload = prop_oneof![
        (
            select(&[PCMU, 9, 10, CN, RED, L16, DTMF, OPUS, 77][..]),
            vec(any::<u8>(), 0..700)
        ),
        (select(&[CN, RED, DTMF, OPUS][..]), vec(any::<u8>(), 0..9)),
        (0..20_usize).prop_map(|i| (OPUS, OPUS_PAYLOADS[i].payload.clone())),
        Just((L16, vec![0; 640])),
    ];
    let numbers = (
        prop_oneof![Just(0), -20..20_i16, any::<i16>()],
        prop_oneof![Just(0), -20_000..20_000, any::<i32>()],
        prop_oneof![3 => Just(SSRC), 1 => 0..3_u32, 1 => any::<u32>()],
    );
    let origin = select(
        &[
            Origin::Original,
            Origin::Original,
            Origin::Retransmission,
            Origin::Redundancy,
        ][..],
    );
    let at = NOISE_FROM_MS as u64 * 1000..NOISE_UNTIL_MS as u64 * 1000;
    (at, payload, numbers, origin).prop_map(
        |(at, (payload_type, payload), (sequence, timestamp, ssrc), origin)| {
            let like = &GOOD[at as usize / 20_000];
            Packet {
                arrival: Duration::from_micros(at),
                origin,
                sequence: like.sequence.wrapping_add_signed(sequence),
                timestamp: like.timestamp.wrapping_add_signed(timestamp),
                ssrc,
                ..like.with(payload_type, &payload)
            }
        },
    )
}

fn call_through(noise: Vec<Packet>, replaces_the_stream: bool, policy: DelayPolicy) -> Call {
    let is_noisy = |i: usize| (NOISE_FROM_MS..NOISE_UNTIL_MS).contains(&(20 * i));
    let good = without(&GOOD, |i| replaces_the_stream && is_noisy(i));
    let engine = engine(|settings| {
        settings.delay_policy = policy;
        settings.do_retransmission = true;
        // The other policies take noise for delay spikes to cover, and would wait out most of the
        // second.
        if policy != DelayPolicy::Adaptive {
            settings.max_delay = ms(300);
        }
        settings.concealment = Concealment::Classic;
    });
    Call::new(engine, [good, noise].concat())
}

fn policy() -> impl Strategy<Value = DelayPolicy> {
    use DelayPolicy::*;
    select(&[Adaptive, Adaptive, Histogram, InterArrival, Dropout, Stable][..])
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 3000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_pull_gives_ten_finite_milliseconds_and_the_statistics_add_up(
        noise in vec(noise(), 0..120), replaces in any::<bool>(), policy in policy(),
    ) {
        let copies = noise.iter().filter(|packet| packet.origin == Origin::Redundancy).count() as u64;
        let mut call = call_through(noise, replaces, policy);
        while call.is_sending() {
            let before = call.stats();
            call.tick();
            for ((name, before), (_, after)) in before.fields().zip(call.stats().fields()) {
                if let (StatValue::Count(before), StatValue::Count(after)) = (before, after) {
                    prop_assert!(after >= before || name == "ssrc", "{name} fell");
                }
            }
        }
        let call = call.finish();
        prop_assert_eq!(call.audio.len(), call.ticks.len() * samples(10));
        prop_assert!(call.audio.iter().all(|sample| sample.abs() <= 1.0));
        let stats = call.stats();
        prop_assert_eq!(stats.total_samples_received, call.audio.len() as u64);
        prop_assert!(stats.concealed_samples + stats.comfort_noise_samples <= stats.total_samples_received);
        prop_assert!(stats.silent_concealed_samples <= stats.concealed_samples);
        prop_assert!(stats.packets_late <= stats.packets_discarded && stats.packets_lost >= 0);
        prop_assert!(stats.packets_discarded + stats.packets_duplicated <= stats.packets_received);
        prop_assert!(stats.packets_received <= call.outcomes.len() as u64);
        let counted = stats.packets_received + stats.packets_ignored + stats.packets_invalid;
        prop_assert!(counted + copies >= call.outcomes.len() as u64);
        prop_assert_eq!(stats.nack_count, call.nacks.len() as u64);
        prop_assert!((0.0..=1.0).contains(&stats.stall_rate));
    }

    #[test]
    fn every_packet_is_in_one_counter(
        noise in vec(noise(), 0..120), replaces in any::<bool>(), stops_ms in 500..4500_usize, ending in 0..3,
    ) {
        let mut call = call_through(Vec::new(), replaces, DelayPolicy::Adaptive);
        // Unplayable packets of the stream count twice, and copies made upstream are no packets.
        for mut packet in noise {
            if packet.origin != Origin::Redundancy {
                let is_playable = [PCMU, 9].contains(&packet.payload_type);
                packet.payload_type = if is_playable { packet.payload_type } else { DTMF };
                packet.payload.resize(packet.payload.len().max(4), 0);
                call.send(packet);
            }
        }
        call.run_until(stops_ms);
        let sent = call.outcomes.len() as u64;
        match ending {
            0 => call.engine.flush(),
            1 => call.engine.end_stream(),
            _ => for frame in 0..300 {
                call.engine.pull(call.now + ms(10 * frame));
            },
        }
        let stats = call.stats();
        prop_assert_eq!(stats.packets_received + stats.packets_ignored + stats.packets_invalid, sent);
    }

    #[test]
    fn good_audio_plays_again_within_a_second_of_the_noise_ending(
        noise in vec(noise(), 0..120), replaces in any::<bool>(), policy in policy(),
    ) {
        let call = call_through(noise, replaces, policy).finish();
        for from_ms in (NOISE_UNTIL_MS + 1000..3900).step_by(100) {
            // In short parts, as stretching shifts the phase.
            let parts = call.between(from_ms, from_ms + 100).chunks(samples(25));
            let level = parts.map(|part| amplitude(part, RATE, 440.0)).sum::<f32>() / 4.0;
            prop_assert!(level > 0.3, "{level} at {from_ms} ms: {:?}", call.at(from_ms));
        }
    }
}
