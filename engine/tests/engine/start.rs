// SPDX-License-Identifier: MPL-2.0

//! The first seconds of a call, before its network is known.

use neteq_engine::{DelayPolicy, Operation, Outcome, Priority, Settings};

use crate::simulation::*;

fn default_start(settings: &mut Settings) {
    settings.start_delay = Settings::default().start_delay;
}

#[test]
fn a_call_starts_at_the_start_delay() {
    let call = play_with(l16(&talk(RATE, 2400)), |settings| {
        settings.start_delay = ms(120);
    });
    assert_eq!(call.at(130).operation, Operation::Muted);
    assert_eq!(call.delay_ms(140), 120);
}

#[test]
fn a_clean_network_settles_within_20_seconds_and_no_word_is_touched() {
    let sent = talk(RATE, 21_600);
    let call = play_with(l16(&sent), default_start);
    assert!(call.delay_ms(2000) >= 60, "{}", call.delay_ms(2000));
    assert!(call.delay_ms(20_000) <= 15, "{}", call.delay_ms(20_000));
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
}

#[test]
fn no_policy_cuts_the_start_delay_out_of_speech() {
    use DelayPolicy::*;
    let sent = talk(RATE, 36_000);
    for policy in [Adaptive, Histogram, InterArrival, Dropout, Stable] {
        let call = play_with(l16(&sent), |settings| {
            settings.start_delay = ms(400);
            settings.delay_policy = policy;
        });
        assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS, "{policy:?}");
        let delay = call.delay_ms(35_000);
        let limit = if policy == Stable { 180 } else { 60 };
        assert!(delay <= limit, "{policy:?}: {delay}");
    }
}

#[test]
fn talk_with_no_pause_keeps_the_start_delay() {
    let turns = talk(RATE, 60_000);
    let words = turns.chunks(samples(TURN_MS));
    let sent: Vec<f32> = words
        .flat_map(|turn| &turn[..samples(WORD_MS + 60)])
        .copied()
        .collect();
    let call = play_with(l16(&sent), |settings| {
        settings.start_delay = ms(400);
        settings.content = neteq_engine::Content::Speech;
    });
    assert_eq!(call.stretched(), 0);
}

#[test]
fn the_greeting_survives_jitter_that_has_not_shown_yet() {
    let sent = talk(RATE, 4800);
    let mut packets = l16(&sent);
    delay_spike(&mut packets, 300, 50);
    delay_spike(&mut packets, 2700, 60);
    let call = play_with(packets, default_start);
    assert_eq!(call.stats().concealed_samples, 0);
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
}

#[test]
fn a_listener_starts_with_room_for_what_the_stock_buffer_covers() {
    let mut packets = l16(&talk(RATE, 4800));
    packets[3].arrival += ms(190);
    packets[70].arrival += ms(190);
    let has_late_packets = |priority| {
        let call = play_with(packets.clone(), |settings| {
            default_start(settings);
            settings.priority = priority;
        });
        call.outcomes.contains(&Outcome::Late)
    };
    assert!(!has_late_packets(Priority::Listening));
    assert!(has_late_packets(Priority::Conversation));
}

#[test]
fn one_calls_target_spares_the_next_its_first_gaps() {
    let mut packets = l16(&talk(RATE, 30_000));
    for n in 0..20 {
        delay_spike(&mut packets, 200 + n * 1500, [100, 140, 120, 180][n % 4]);
    }
    let first = play_with(packets.clone(), default_start);
    let learned = first.engine.target_delay();
    let second = play_with(packets, |settings| settings.start_delay = learned);
    assert!(first.stats().concealment_events >= 3);
    assert!(second.stats().concealment_events <= 1);
}

#[test]
fn a_network_that_has_shown_jitter_keeps_a_margin() {
    let mut packets = l16(&talk(RATE, 48_000));
    for n in 0..8 {
        delay_spike(&mut packets, 1000 + n * 5000, 30);
    }
    delay_spike(&mut packets, 43_500, 40);
    let mut call = Call::new(engine(default_start), packets);
    call.run_until(43_000);
    let before = call.stats().concealed_samples;
    assert_eq!(call.finish().stats().concealed_samples, before);
}
