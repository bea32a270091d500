// SPDX-License-Identifier: MPL-2.0

//! A damaged packet costs only the audio around it, whatever it does to the decoder.

use crate::encoded::Encoded;
use crate::playback::{arrivals, engine_for, fixed_delay, play, power};

/// Asserts that the stream's last second is as loud as it should be. Returns the invalid packets.
#[track_caller]
fn assert_recovers(stream: &Encoded) -> u64 {
    let played = play(engine_for(stream, fixed_delay(200)), arrivals(stream));
    let end = &played.samples[played.count(4.5)..played.count(5.5)];
    assert!((0.003..0.05).contains(&power(end)), "{}", power(end));
    assert!(played.stats.concealed_samples < u64::from(played.format.rate()));
    played.stats.packets_invalid
}

#[test]
fn sbc_plays_on_after_a_wrong_checksum() {
    let stream = Encoded::by("sbcenc ! rtpsbcpay min-frames=5", 48_000, 2);
    let damaged = stream.map(|index, payload| {
        let mut payload = payload.to_vec();
        if index == 26 {
            payload[4] ^= 0x80;
        }
        payload
    });
    assert!(assert_recovers(&damaged) > 0);
}

#[test]
fn aac_plays_on_after_flipped_bytes_and_frames_of_noise() {
    let stream = Encoded::by("voaacenc ! rtpmp4gpay", 48_000, 2);
    let mut invalid = 0;
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let damaged = stream.map(|index, payload| {
            let mut payload = payload.to_vec();
            match index % 10 {
                _ if !(20..140).contains(&index) => {}
                0 => payload[random.usize(4..8)] = random.u8(..),
                5 => payload[4..].fill_with(|| random.u8(..)),
                _ => {}
            }
            payload
        });
        invalid += assert_recovers(&damaged);
    }
    assert!(invalid > 0);
}
