// SPDX-License-Identifier: MPL-2.0

//! Frames that are pulled before or after their time.

use neteq_engine::{Engine, Origin, Settings, Stats};

use crate::simulation::ms;

/// The `number`th 20 ms of a PCMU buzz.
fn packet(number: usize) -> Vec<u8> {
    let mut packet = vec![0x80, 0];
    packet.extend((number as u16).to_be_bytes());
    packet.extend((160 * number as u32).to_be_bytes());
    packet.extend([0, 0, 0, 1]);
    packet.extend((0..160).map(|i| ((i + number) % 40 * 6) as u8));
    packet
}

/// Plays 4 s, with each frame pulled `headroom` late, or as early as it is ready.
fn play(
    mut settings: Settings,
    delay_ms: fn(usize) -> usize,
    headroom: usize,
    works_ahead: bool,
) -> (Vec<f32>, Stats, usize) {
    settings.headroom = ms(headroom);
    let mut engine = Engine::new(settings);
    let mut audio = Vec::new();
    let mut next = 0;
    let mut early = 0;
    for now in 0..4000 {
        for number in (0..250).filter(|&number| 20 * number + delay_ms(number) == now) {
            engine.insert(&packet(number), ms(now), Origin::Original);
        }
        while next < 3500 && (next + headroom <= now || (works_ahead && engine.is_ready(ms(next))))
        {
            early += usize::from(next + headroom > now);
            audio.extend_from_slice(engine.pull(ms(next)).unwrap().samples);
            next += 10;
        }
    }
    (audio, engine.stats(), early)
}

#[test]
fn frames_pulled_early_are_those_pulled_on_time() {
    let mut settings = Settings::default();
    settings.min_delay = ms(100);
    settings.max_delay = ms(100);
    let reordering = |number| if number % 10 == 5 { 70 } else { 0 };
    let (on_time, ..) = play(settings.clone(), reordering, 0, false);
    let (ahead, _, early) = play(settings, reordering, 0, true);
    assert!(ahead == on_time);
    assert!(early > 330, "{early} of 350");
}

#[test]
fn headroom_absorbs_jitter_with_no_added_delay() {
    let jitter = |number| number % 5 * 37;
    let (audio, stats, _) = play(Settings::default(), jitter, 200, true);
    assert_eq!((stats.concealed_samples, stats.packets_late), (0, 0));
    assert_ne!(audio[0], 0.0);
    assert_eq!(stats.inserted_samples_for_deceleration, 0);
}
