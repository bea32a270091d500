// SPDX-License-Identifier: MPL-2.0

//! Packets of a millisecond and less, as AES67 sends them.

use neteq_engine::{AudioFormat, Settings};

use crate::simulation::*;

/// 125 µs to 2 ms.
const LENGTHS: [usize; 5] = [2, 4, 5, 16, 32];

fn packets_of(length: usize, audio: &[f32]) -> Vec<Packet> {
    stream(
        L16,
        RATE,
        audio
            .chunks(length)
            .map(|part| (part.len(), linear(part, 2))),
    )
}

#[test]
fn their_loss_is_counted_and_concealed() {
    let sent = tone(RATE, 300.0, 2000);
    for length in LENGTHS {
        for count in [1, 2, 10, 40, 300] {
            let at = samples(1003) / length;
            let packets = without(&packets_of(length, &sent), |i| {
                (at..at + count).contains(&i)
            });
            let call = play_with(packets, fixed(30));
            let stats = call.stats();
            assert_eq!(
                (
                    stats.packets_lost as usize,
                    stats.concealment_events,
                    stats.comfort_noise_samples
                ),
                (count, 1, 0),
                "{count} of {length}"
            );
            // A long gap may be a little longer or shorter, to bring the delay on target.
            let lost = count * length;
            let slack = samples(10) * usize::from(lost >= samples(40));
            assert!(
                (lost - slack..=lost + slack).contains(&(stats.concealed_samples as usize)),
                "{count} of {length}: {}",
                stats.concealed_samples
            );
            assert!(
                steepest_step(call.between(100, 1900)) < 1.5 * steepest_step(&sent),
                "{count} of {length}"
            );
        }
    }
}

#[test]
fn random_loss_and_reordering_leave_a_tone_smooth() {
    let sent = tone(RATE, 300.0, 3000);
    for length in LENGTHS {
        for rate in [RATE, 8000, 44_100] {
            let mut packets = packets_of(length, &sent);
            let count = packets.len();
            jitter(&mut packets[1..], 20);
            let is_lost = |i: usize| {
                i > 0 && i + 1 < count && fastrand::Rng::with_seed(i as u64).u8(..50) == 0
            };
            let packets = without(&packets, is_lost);
            let lost = count - packets.len();
            let mut engine = engine(fixed(60));
            engine.set_output_format(AudioFormat::new(rate as u32, 1).unwrap());
            let call = Call::new(engine, packets).finish();
            let stats = call.stats();
            assert_eq!(
                (
                    stats.packets_lost as usize,
                    stats.packets_discarded,
                    stats.packets_ignored
                ),
                (lost, 0, 0),
                "{length} {rate}"
            );
            let steepest = steepest_step(&tone(rate, 300.0, 100));
            assert!(
                steepest_step(call.between(200, 2900)) < 2.0 * steepest,
                "{length} {rate} {} {steepest}",
                steepest_step(call.between(200, 2900))
            );
        }
    }
}

#[test]
fn a_long_delay_holds_them_all_even_if_late_or_of_a_new_ssrc() {
    let sent = talk(RATE, 3000);
    for delay_ms in [520, 2500] {
        let mut packets = packets_of(2, &sent);
        packets[5000] = packets[5000].delayed(400);
        for packet in packets[16_000..].iter_mut() {
            packet.ssrc = 7;
        }
        let call = play_with(packets, |settings| settings.min_delay = ms(delay_ms));
        assert!(find(&call.audio, &sent).is_some(), "{:?}", call.stats());
    }
}

#[test]
fn the_target_stays_within_what_the_buffer_can_hold() {
    let mut engine = engine(|settings| {
        settings.min_delay = Settings::MAX_TIME;
        settings.max_backlog = ms(4000);
    });
    engine.map_payload(L16, "L24/96000/8".parse().unwrap());
    let packets = stream(L16, 96_000, (0..32_000).map(|_| (12, vec![1; 12 * 8 * 3])));
    let call = Call::new(engine, packets).finish();
    assert!((ms(1000)..ms(2500)).contains(&call.engine.target_delay()));
    assert_eq!(
        (
            call.stats().packets_discarded,
            call.stats().concealed_samples
        ),
        (0, 0)
    );
}
