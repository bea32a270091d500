// SPDX-License-Identifier: MPL-2.0

//! What a change to the delay policy or to stretching must not make worse, on seeded calls.
//!
//! `cargo test --test engine quality -- --nocapture` prints the figures.

use fastrand::Rng;
use neteq_engine::{Operation, Priority};

use crate::simulation::*;

const CALLS: u64 = 24;
const CALL_MS: usize = 60_000;

/// Syllables in phrases of uneven length, and whether each 10 ms is sound.
fn phrases(random: &mut Rng) -> (Vec<f32>, Vec<bool>) {
    let turns = talk(RATE, 8 * TURN_MS);
    let mut audio = Vec::new();
    let mut is_sound = Vec::new();
    while audio.len() < samples(CALL_MS) {
        let turn = &turns[samples(random.usize(..8) * TURN_MS)..];
        let sound_ms = 10 * random.usize(12..45);
        let pause_ms = 10
            * match random.u8(..8) {
                0 => random.usize(20..50),
                _ => random.usize(3..9),
            };
        audio.extend(&turn[..samples(sound_ms - 20)]);
        audio.extend(&turn[samples(WORD_MS - 20)..samples(WORD_MS + pause_ms)]);
        is_sound.extend((0..sound_ms + pause_ms).step_by(10).map(|at| at < sound_ms));
    }
    (audio, is_sound)
}

/// Jitter, and on three calls in four, delay spikes that recur.
fn send_over_a_network(audio: &[f32], random: &mut Rng) -> Vec<Packet> {
    let mut packets = l16(audio);
    jitter(&mut packets, random.u64(2..30));
    let interval_ms = random.usize(2000..20_000);
    let longest_ms = random.usize(60..500);
    let mut at = if random.u8(..4) == 0 { CALL_MS } else { 0 };
    while at < CALL_MS {
        at += random.usize(interval_ms / 2..interval_ms * 3 / 2);
        delay_spike(&mut packets, at, random.usize(longest_ms / 2..longest_ms));
    }
    packets
}

/// Means for a call of a minute.
#[derive(Debug, Default)]
struct Figures {
    /// The geometric mean over the calls, during sound.
    delay_ms: f64,
    gaps_in_sound: f64,
    /// Sound that came and was not played: replaced by concealment, or spliced out.
    replaced_ms: f64,
    sped_up_ms: f64,
}

fn figures(priority: Priority) -> Figures {
    let mut sums = Figures::default();
    let share = 1.0 / CALLS as f64;
    for seed in 0..CALLS {
        let mut random = Rng::with_seed(seed);
        let (audio, is_sound) = phrases(&mut random);
        let packets = send_over_a_network(&audio, &mut random);
        let first = packets[0].timestamp;
        let call = play_with(packets, |settings| settings.priority = priority);
        let played = call.ticks.iter().filter_map(|tick| {
            let frame = tick.position?.timestamp.wrapping_sub(first) as usize / samples(10);
            (frame < is_sound.len()).then_some((tick, frame))
        });
        let mut delays = Vec::new();
        let mut next = 0;
        let mut was_concealing = false;
        for (tick, frame) in played {
            let is_concealing = matches!(
                tick.operation,
                Operation::Conceal | Operation::ComfortNoise | Operation::Muted
            );
            let began = is_concealing && !std::mem::replace(&mut was_concealing, true);
            sums.gaps_in_sound += share * f64::from(began && is_sound[frame]);
            if is_concealing {
                continue;
            }
            let skipped = is_sound[next.min(frame)..frame]
                .iter()
                .filter(|&&is_sound| is_sound);
            *if std::mem::take(&mut was_concealing) {
                &mut sums.replaced_ms
            } else {
                &mut sums.sped_up_ms
            } += share * 10.0 * skipped.count() as f64;
            delays.extend(is_sound[frame].then_some(tick.delay.as_secs_f64() * 1000.0));
            next = frame + 1;
        }
        sums.delay_ms += share * (delays.iter().sum::<f64>() / delays.len() as f64).ln();
    }
    sums.delay_ms = sums.delay_ms.exp();
    println!("{priority:?}: {sums:.1?}");
    sums
}

#[track_caller]
fn assert_within(got: Figures, most: Figures) {
    assert!(
        got.delay_ms <= most.delay_ms
            && got.gaps_in_sound <= most.gaps_in_sound
            && got.replaced_ms <= most.replaced_ms
            && got.sped_up_ms <= most.sped_up_ms,
        "{got:.1?} is beyond {most:?}"
    );
}

#[test]
fn a_conversation_has_little_delay_and_keeps_its_words() {
    let most = Figures {
        delay_ms: 68.0,
        gaps_in_sound: 3.8,
        replaced_ms: 15.0,
        sped_up_ms: 10.0,
    };
    assert_within(figures(Priority::Conversation), most);
}

#[test]
fn a_listener_has_fewer_gaps_for_more_delay() {
    let most = Figures {
        delay_ms: 180.0,
        gaps_in_sound: 2.3,
        replaced_ms: 15.0,
        sped_up_ms: 10.0,
    };
    assert_within(figures(Priority::Listening), most);
}
