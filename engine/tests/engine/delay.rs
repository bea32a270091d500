// SPDX-License-Identifier: MPL-2.0

//! How the delay follows the network.

use neteq_engine::DelayPolicy;

use crate::simulation::*;

const POLICIES: [DelayPolicy; 5] = {
    use DelayPolicy::*;
    [Adaptive, Histogram, InterArrival, Dropout, Stable]
};

#[test]
fn every_policy_comes_to_cover_steady_jitter() {
    for policy in POLICIES {
        let mut packets = l16(&talk(RATE, 24_000));
        jitter(&mut packets, 40);
        let mut call = Call::new(engine(|settings| settings.delay_policy = policy), packets);
        call.run_until(12_000);
        let before = call.stats().concealed_samples;
        call.run_until(24_000);
        let concealed = call.stats().concealed_samples - before;
        assert!(concealed <= samples(240) as u64, "{policy:?}: {concealed}");
        assert!(
            (30..=110).contains(&call.delay_ms(23_000)),
            "{policy:?}: {}",
            call.delay_ms(23_000)
        );
    }
}

#[test]
fn a_rare_delay_spike_is_concealed_and_caught_up_in_the_pauses() {
    let sent = talk(RATE, 12_000);
    let mut packets = l16(&sent);
    delay_spike(&mut packets, 3200, 600);
    let call = play(packets);
    assert!(call.delay_ms(3800) > 500);
    assert!(call.delay_ms(11_000) <= 50, "{}", call.delay_ms(11_000));
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
    assert_eq!(call.stats().packets_discarded, 0);
}

#[test]
fn shortened_pauses_stay_pauses() {
    let mut packets = l16(&talk(RATE, 12_000));
    delay_spike(&mut packets, 3200, 1500);
    let call = play(packets);
    let quiet: Vec<bool> = call
        .between(4800, 11_000)
        .chunks(samples(10))
        .map(|frame| rms(frame) < 0.01)
        .collect();
    let pauses: Vec<usize> = quiet
        .split(|&quiet| !quiet)
        .map(<[bool]>::len)
        .filter(|&frames| frames > 0)
        .collect();
    assert!(
        pauses[1..pauses.len() - 1]
            .iter()
            .all(|&frames| frames >= 15),
        "{pauses:?}"
    );
}

#[test]
fn delay_spikes_that_recur_are_covered_with_no_stretching_at_each() {
    let mut packets = l16(&talk(RATE, 30_000));
    (1..15).for_each(|n| delay_spike(&mut packets, n * 2000, 120));
    let mut call = Call::new(engine(|_| {}), packets);
    call.run_until(15_000);
    let settled = (call.stats().concealed_samples, call.stretched());
    call.run_until(30_000);
    assert_eq!((call.stats().concealed_samples, call.stretched()), settled);
    assert!(
        (120..=150).contains(&call.delay_ms(29_000)),
        "{}",
        call.delay_ms(29_000)
    );
}

#[test]
fn the_delay_comes_down_on_sound_with_no_pause_and_its_pitch_is_kept() {
    let mut packets = l16(&tone(RATE, 220.0, 16_000));
    delay_spike(&mut packets, 2000, 500);
    let call = play(packets);
    assert!(call.delay_ms(15_000) <= 60, "{}", call.delay_ms(15_000));
    assert!((frequency(call.between(3000, 15_000), RATE) - 220.0).abs() < 0.5);
    let removed_ms = call.stats().removed_samples_for_acceleration as usize / samples(1);
    let peak = call.ticks.iter().map(|tick| tick.delay).max().unwrap();
    let fall = peak.as_millis() - call.ticks.last().unwrap().delay.as_millis();
    assert!(
        removed_ms.abs_diff(fall as usize) <= 1,
        "{removed_ms} {fall}"
    );
}

#[test]
fn a_lasting_change_of_route_stops_counting_as_jitter() {
    for policy in POLICIES {
        let mut packets = l16(&talk(RATE, 12_000));
        for packet in packets[150..].iter_mut() {
            *packet = packet.delayed(150);
        }
        let call = play_with(packets, |settings| settings.delay_policy = policy);
        assert!(call.at(11_000).target <= ms(40), "{policy:?}");
        assert!(call.at(11_000).buffered <= ms(70), "{policy:?}");
    }
}

#[test]
fn a_queue_that_builds_up_is_foreseen() {
    let mut packets = l16(&talk(RATE, 9000));
    for (i, packet) in packets[200..].iter_mut().enumerate() {
        *packet = packet.delayed(2 * i.min(150));
    }
    assert!(play(packets).stats().concealed_samples <= samples(60) as u64);
}

#[test]
fn the_bounds_hold_and_act_while_playing() {
    let mut packets = l16(&tone(RATE, 220.0, 12_000));
    (6..12).for_each(|n| delay_spike(&mut packets, n * 1000, 200));
    let mut call = Call::new(engine(|_| {}), packets);
    call.run_until(1000);
    call.engine
        .set_settings(engine(fixed(150)).settings().clone());
    call.run_until(4000);
    call.engine.set_settings(
        engine(|settings| settings.max_delay = ms(60))
            .settings()
            .clone(),
    );
    let call = call.finish();
    assert!(
        (150..175).contains(&call.delay_ms(3500)),
        "{}",
        call.delay_ms(3500)
    );
    assert!(call.delay_ms(5900) <= 85, "{}", call.delay_ms(5900));
    assert!(
        call.ticks
            .iter()
            .all(|tick| tick.at < ms(4000) || tick.target <= ms(60))
    );
}

#[test]
fn stable_stretches_at_most_a_third_of_what_histogram_does() {
    let stretched = |policy| {
        let mut packets = l16(&talk(RATE, 60_000));
        jitter(&mut packets, 15);
        (1..9).for_each(|n| delay_spike(&mut packets, n * 7000, 60 + n * 70 % 200));
        play_with(packets, |settings| settings.delay_policy = policy).stretched()
    };
    let stable = stretched(DelayPolicy::Stable);
    let histogram = stretched(DelayPolicy::Histogram);
    assert!(stable * 3 <= histogram, "{stable} {histogram}");
}

#[test]
fn only_the_first_step_to_longer_packets_makes_a_gap() {
    let sent = talk(RATE, 12_000);
    let seconds = sent.chunks(samples(1500)).zip([20, 60].into_iter().cycle());
    let parts = seconds.flat_map(|(audio, packet_ms)| audio.chunks(samples(packet_ms)));
    let call = play(stream(
        L16,
        RATE,
        parts.map(|part| (part.len(), linear(part, 2))),
    ));
    assert_eq!(damaged_words(&sent, &call.audio), [1]);
    assert_eq!(
        (call.stats().concealment_events, call.stats().jitter),
        (1, 0.0)
    );
    assert!(call.at(11_000).target <= ms(10));
}

#[test]
fn speech_under_noise_is_not_cut_as_a_pause() {
    // A soft hiss follows each word, as an "s" does. The room's rumble is louder.
    let mut random = fastrand::Rng::with_seed(4);
    let mut rumble = 0.0;
    let mut previous = 0.0;
    let mut sent = talk(RATE, 12_000);
    for (i, sample) in sent.iter_mut().enumerate() {
        rumble += (random.f32() - 0.5 - rumble) * 0.03;
        let white = random.f32() - 0.5;
        let hiss = (white - std::mem::replace(&mut previous, white)) * 0.03;
        let is_hissing = (WORD_MS..WORD_MS + 250).contains(&(i / samples(1) % TURN_MS));
        let sum = *sample + rumble * 0.5 + if is_hissing { hiss } else { 0.0 };
        *sample = (sum * 32768.0).round() / 32768.0;
    }
    let mut call = Call::new(engine(fixed(150)), l16(&sent));
    call.run_until(6000);
    call.engine.set_settings(engine(|_| {}).settings().clone());
    let call = call.finish();
    assert!(call.delay_ms(11_000) <= 30, "{}", call.delay_ms(11_000));
    for turn in sent.chunks_exact(samples(TURN_MS)) {
        assert!(find(&call.audio, &turn[samples(WORD_MS)..samples(WORD_MS + 250)]).is_some());
    }
}

#[test]
fn unbroken_talk_catches_up_in_the_end_and_at_most_an_eighth_faster() {
    let turns = talk(RATE, 16_800);
    let sent: Vec<f32> = (turns.chunks(samples(TURN_MS)))
        .flat_map(|turn| {
            turn[..samples(200)]
                .iter()
                .chain(&turn[samples(WORD_MS - 20)..samples(WORD_MS + 80)])
        })
        .copied()
        .cycle()
        .take(samples(45_000))
        .collect();
    let mut packets = l16(&sent);
    delay_spike(&mut packets, 9100, 500);
    let call = play(packets);
    for at in (9700..43_000).step_by(100) {
        let fall = call.delay_ms(at).saturating_sub(call.delay_ms(at + 1000));
        assert!(fall <= 125 + 30, "{fall} ms in the second from {at}");
    }
    assert!(call.delay_ms(9700) >= 480, "{}", call.delay_ms(9700));
    assert!(call.delay_ms(44_000) <= 100, "{}", call.delay_ms(44_000));
}
