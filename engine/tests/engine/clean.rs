// SPDX-License-Identifier: MPL-2.0

//! A network that loses nothing.

use neteq_engine::{AudioFormat, Concealment, Operation, Outcome};
use opusic_c::Channels;

use crate::simulation::*;

#[test]
fn passes_audio_through_untouched_at_one_frame_of_delay() {
    let sent = talk(RATE, 6000);
    let call = play(l16(&sent));
    assert_eq!(find(&call.audio, &sent), Some(samples(10)));
    let stats = call.stats();
    assert_eq!(
        (
            stats.packets_received,
            stats.packets_lost,
            stats.concealed_samples
        ),
        (300, 0, 0)
    );
    assert_eq!(
        (stats.bytes_received, stats.header_bytes_received),
        (300 * 640, 300 * 12)
    );
    assert_eq!(stats.jitter_buffer_emitted_count, sent.len() as u64);
    assert!((stats.jitter_buffer_delay / sent.len() as f64 - 0.010).abs() < 1e-6);
}

#[test]
fn opus_of_any_changing_duration_plays_as_a_bare_decoder_gives_it() {
    for (channels, bare) in [
        (Channels::Mono, opus::Channels::Mono),
        (Channels::Stereo, opus::Channels::Stereo),
    ] {
        let sent: Vec<f32> = tone(48_000, 330.0, 3000)
            .iter()
            .flat_map(|&s| [s, s * s].into_iter().take(channels as usize))
            .collect();
        let packets = opus_with(
            opus_encoder(channels),
            &sent,
            &[120, 5760, 960, 240, 120, 2880, 480, 1920, 4800],
        );
        let mut decoder = opus::Decoder::new(48_000, bare).unwrap();
        let mut decoded = Vec::new();
        for packet in &packets {
            let mut part = [0.0; 2 * 5760];
            let length = decoder
                .decode_float(&packet.payload, &mut part, false)
                .unwrap();
            decoded.extend(&part[..length * channels as usize]);
        }
        let call = play_with(packets, |settings| {
            fixed(130)(settings);
            settings.concealment = Concealment::Classic;
        });
        assert_eq!(
            call.engine.output_format(),
            AudioFormat::new(48_000, channels as u32).ok()
        );
        assert_eq!(call.stats().concealed_samples, 0);
        assert_eq!(call.stretched(), 0);
        assert!(find(&call.audio, &decoded).is_some());
    }
}

#[test]
fn reorders_across_both_wraps_and_drops_duplicates() {
    let sent = talk(RATE, 3600);
    let mut packets = l16(&sent);
    packets.extend(
        packets
            .clone()
            .iter()
            .step_by(10)
            .map(|packet| packet.delayed(5)),
    );
    jitter(&mut packets[1..], 70);
    let call = play_with(packets, fixed(80));
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
    let stats = call.stats();
    assert_eq!(
        (
            stats.packets_duplicated,
            stats.packets_lost,
            stats.concealed_samples
        ),
        (18, 0, 0)
    );
}

#[test]
fn a_packet_after_its_time_is_dropped_and_counted() {
    let mut packets = l16(&talk(RATE, 1200));
    packets[10] = packets[10].delayed(200);
    let call = play_with(packets, fixed(40));
    assert_eq!(
        call.outcomes
            .iter()
            .filter(|&&outcome| outcome == Outcome::Late)
            .count(),
        1
    );
    let stats = call.stats();
    assert_eq!(
        (
            stats.packets_late,
            stats.packets_discarded,
            stats.packets_lost
        ),
        (1, 1, 0)
    );
    assert_eq!(
        (stats.concealed_samples, stats.concealment_events),
        (samples(20) as u64, 1)
    );
}

#[test]
fn each_frame_names_the_timestamp_that_it_plays() {
    let call = play_with(l16(&tone(RATE, 200.0, 2000)), fixed(40));
    assert_eq!(
        (call.at(50).operation, call.at(50).position),
        (Operation::Muted, None)
    );
    for played_ms in [0, 10, 1500] {
        let position = call.at(60 + played_ms).position.unwrap();
        let timestamp = FIRST_TIMESTAMP.wrapping_add(samples(played_ms) as u32);
        assert_eq!(
            (position.ssrc, position.timestamp, position.clock_rate),
            (SSRC, timestamp, 16_000)
        );
    }
}

#[test]
fn frames_left_out_are_skipped_and_play_resumes_at_the_target() {
    let mut call = Call::new(engine(fixed(40)), l16(&tone(RATE, 200.0, 5000)));
    call.run_until(1000);
    call.now = ms(3000);
    let call = call.finish();
    assert!(
        (40..=50).contains(&call.delay_ms(3050)),
        "{}",
        call.delay_ms(3050)
    );
    assert_eq!(call.stats().concealed_samples, 0);
}

#[test]
fn a_flush_forgets_the_stream_and_keeps_the_statistics() {
    let sent = talk(RATE, 1200);
    let mut call = Call::new(
        engine(fixed(200)),
        without(&l16(&sent), |i| i == 3 || i >= 25),
    );
    call.run_until(510);
    call.engine.flush();
    call.audio.clear();
    for packet in l16(&sent) {
        call.send(packet.delayed(500));
    }
    let call = call.finish();
    assert_eq!(find(&call.audio, &sent), Some(samples(210)));
    assert_eq!(rms(&call.audio[..samples(210)]), 0.0);
    assert_eq!(
        (call.stats().packets_received, call.stats().packets_lost),
        (84, 1)
    );
}
