// SPDX-License-Identifier: MPL-2.0

//! Speech that is sent faster than it is spoken, with `catch_up` off.

use neteq_engine::{DelayPolicy, Event, FRAME, Settings, Warning};

use crate::simulation::*;

fn sent_ahead(settings: &mut Settings) {
    settings.catch_up = false;
    settings.max_backlog = ms(60_000);
}

/// Sends `packets` from `at_ms` on, at `speed` times real time.
fn burst(packets: &mut [Packet], at_ms: usize, speed: u32) {
    let first = packets[0].arrival;
    for packet in packets {
        packet.arrival = ms(at_ms) + (packet.arrival - first) / speed;
    }
}

#[track_caller]
fn assert_untouched(call: &Call, sent: &[f32]) {
    assert_eq!(damaged_words(sent, &call.audio), NO_WORDS);
    let stats = call.stats();
    assert_eq!(
        (
            stats.packets_discarded,
            stats.removed_samples_for_acceleration
        ),
        (0, 0)
    );
}

#[test]
fn every_word_plays_at_its_own_speed() {
    use DelayPolicy::*;
    let sent = talk(RATE, 24_000);
    for (speed, policy) in [
        (2, Adaptive),
        (10, Adaptive),
        (10_000, Adaptive),
        (10, Histogram),
        (10, InterArrival),
        (10, Dropout),
        (10, Stable),
    ] {
        let mut packets = l16(&sent);
        burst(&mut packets, 0, speed);
        let call = play_with(packets, |settings| {
            sent_ahead(settings);
            settings.delay_policy = policy;
        });
        assert!(
            find(&call.audio, &sent[samples(TURN_MS)..]).is_some(),
            "{speed} {policy:?}"
        );
        assert_untouched(&call, &sent);
        call.assert_no_loss();
    }
}

#[test]
fn each_answer_starts_at_once_whatever_its_timestamp() {
    let sent = talk(RATE, 24_000);
    // The timestamp stands still between answers, follows the clock, or counts the whole wait.
    for skipped_ms in [0, 3200, 7000] {
        let mut packets = l16(&sent);
        for (number, answer) in packets.chunks_mut(240).enumerate() {
            burst(answer, 8000 * number, 5);
            for packet in answer {
                let skipped = samples(skipped_ms * number) as u32;
                packet.timestamp = packet.timestamp.wrapping_add(skipped);
            }
        }
        let call = play_with(packets, sent_ahead);
        assert_untouched(&call, &sent);
        call.assert_no_loss();
        for at_ms in (0..5).map(|number| 8000 * number) {
            let level = rms(call.between(at_ms + 40, at_ms + 60));
            assert!(level > 0.05, "{skipped_ms} ms skipped, at {at_ms}");
        }
    }
}

#[test]
fn losses_and_reordering_in_a_burst_keep_its_length() {
    let mut packets = l16(&talk(RATE, 12_000));
    burst(&mut packets, 0, 10);
    jitter(&mut packets[5..], 10);
    let call = play_with(without(&packets, |i| (300..315).contains(&i)), sent_ahead);
    assert!(
        (1200..=1204).contains(&call.ticks.len()),
        "{}",
        call.ticks.len()
    );
    assert_eq!(
        (call.stats().packets_lost, call.stats().packets_discarded),
        (15, 0)
    );
}

#[test]
fn the_first_packets_of_an_answer_may_be_overtaken() {
    let mut packets = l16(&talk(RATE, 4800));
    for (answer, at_ms) in packets.chunks_mut(120).zip([0, 4000]) {
        burst(answer, at_ms, 100);
        for index in [0, 2, 3, 4, 5, 6, 7, 8] {
            answer[index].arrival += ms(15);
        }
    }
    let stats = play_with(packets, sent_ahead).stats();
    assert_eq!(stats.jitter_buffer_emitted_count, samples(4800) as u64);
}

#[test]
fn only_what_exceeds_the_backlog_is_dropped() {
    let mut packets = l16(&talk(RATE, 4100));
    burst(&mut packets, 0, 10_000);
    let call = play_with(packets, |settings| settings.catch_up = false);
    assert_eq!(call.stats().packets_discarded, 5);
    assert_eq!(call.events, [Event::Warning(Warning::Overflow)]);
}

#[test]
fn gaps_are_kept_only_as_far_as_the_backlog_has_room() {
    let mut packets = without(&l16(&talk(RATE, 30_000)), |i| i % 50 > 4);
    burst(&mut packets, 0, 100);
    let call = play_with(packets, |settings| settings.catch_up = false);
    assert_eq!(call.stats().packets_discarded, 0);
    assert!((ms(4000)..ms(7000)).contains(&call.now), "{:?}", call.now);
}

#[test]
fn two_minutes_can_wait() {
    let mut packets = stream(L16, RATE, (0..48_000).map(|_| (40, vec![1; 80])));
    burst(&mut packets, 0, 100_000);
    let mut call = Call::new(
        engine(|settings| (settings.catch_up, settings.max_backlog) = (false, ms(500_000))),
        packets,
    );
    call.run_until(20);
    assert_eq!(call.engine.settings().max_backlog, ms(120_000));
    assert!(call.at(10).buffered > ms(119_900));
    assert_eq!(call.stats().packets_discarded, 0);
}

#[test]
fn frames_that_were_not_pulled_cost_no_word() {
    let sent = talk(RATE, 6000);
    let mut packets = l16(&sent);
    burst(&mut packets, 0, 100);
    let mut call = Call::new(engine(sent_ahead), packets);
    call.run_until(1500);
    call.now += FRAME * 30;
    assert_untouched(&call.finish(), &sent);
}

#[test]
fn a_flush_drops_what_is_waiting() {
    let mut packets = l16(&talk(RATE, 12_000));
    burst(&mut packets[..540], 0, 100);
    burst(&mut packets[540..], 3000, 100);
    let mut call = Call::new(engine(sent_ahead), packets);
    call.run_until(1500);
    call.engine.flush();
    let call = call.finish();
    assert_eq!(rms(call.between(1500, 3000)), 0.0);
    assert!(rms(call.between(3030, 3600)) > 0.1);
    assert!(call.now < ms(4300));
}
