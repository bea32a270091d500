// SPDX-License-Identifier: MPL-2.0

//! A sound card's callbacks.

use std::time::Duration;

use neteq_engine::{AudioFormat, Engine, Event, Stats, Warning};

use crate::simulation::*;

struct Card {
    /// The length of each buffer is drawn from these.
    lengths: Vec<usize>,
    /// How much faster than the caller's clock it plays.
    ppm: f64,
    /// Each call is late by up to this share of its buffer.
    unevenness: f64,
    /// The device makes no calls in this time, in ms.
    stopped: std::ops::Range<usize>,
}

impl Card {
    fn with(length: usize) -> Self {
        Self {
            lengths: vec![length],
            ppm: 0.0,
            unevenness: 0.0,
            stopped: 0..0,
        }
    }

    /// What it plays of `packets`, and the statistics as the last one comes.
    fn play(&self, engine: &mut Engine, packets: &[Packet]) -> (Vec<f32>, Stats) {
        let format = engine.output_format().unwrap();
        let per_second = f64::from(format.rate()) * (1.0 + self.ppm * 1e-6);
        let mut random = fastrand::Rng::with_seed(3);
        let mut packets = packets.iter().peekable();
        let mut audio = Vec::new();
        let mut played = 0;
        let mut now = Duration::ZERO;
        let mut stats = None;
        while stats.is_none() || !engine.is_drained() {
            let length = *random.choice(&self.lengths).unwrap();
            let late = length as f64 * self.unevenness * random.f64();
            now = now.max(Duration::from_secs_f64((played as f64 + late) / per_second));
            played += length;
            while let Some(packet) = packets.next_if(|packet| packet.arrival <= now) {
                engine.insert(&packet.bytes(), packet.arrival, packet.origin);
            }
            if packets.peek().is_none() && stats.is_none() {
                stats = Some(engine.stats());
                engine.end_stream();
            }
            if !self.stopped.contains(&(now.as_millis() as usize)) {
                let mut buffer = vec![f32::NAN; length * format.channels() as usize];
                engine.fill(&mut buffer, now);
                audio.extend(buffer);
            }
        }
        (audio, stats.unwrap())
    }
}

fn engine_for(rate: u32, channels: u32) -> Engine {
    let mut engine = engine(|_| {});
    engine.set_output_format(AudioFormat::new(rate, channels).unwrap());
    engine
}

#[test]
fn every_word_plays_whole_through_any_buffer_uneven_calls_and_a_clock_that_is_off() {
    let sent = talk(RATE, 60_000);
    let packets = l16(&sent);
    for length in [64, 160, 336, 441, 1024, 4096] {
        for (ppm, unevenness) in [(0.0, 0.0), (200.0, 0.0), (200.0, 0.8), (-200.0, 0.8)] {
            let mut engine = engine_for(16_000, 1);
            let case = format!("{length}, {ppm}, {unevenness}");
            let card = Card {
                ppm,
                unevenness,
                ..Card::with(length)
            };
            let (audio, stats) = card.play(&mut engine, &packets);
            assert_eq!(
                (stats.concealed_samples, stats.packets_discarded),
                (0, 0),
                "{case}"
            );
            assert_eq!(damaged_words(&sent, &audio), NO_WORDS, "{case}");
            let waited = stats.jitter_buffer_delay / stats.jitter_buffer_emitted_count as f64;
            assert!(waited < 0.035, "{case}: {waited}");
            // Beyond that, the last word is late by about the buffer that holds it.
            let late =
                find(&audio, &sent[samples(58_810)..samples(59_000)]).unwrap() - samples(58_810);
            assert!(late < samples(70) + 2 * length, "{case}: {late}");
        }
    }
}

#[test]
fn buffers_may_change_their_length_and_be_in_another_format() {
    let packets: Vec<_> = opus(&talk(48_000, 12_000))
        .iter()
        .map(|packet| packet.delayed(500))
        .collect();
    let card = Card {
        lengths: vec![64, 100, 512, 1000, 4096],
        unevenness: 0.5,
        ..Card::with(0)
    };
    let (audio, stats) = card.play(&mut engine_for(44_100, 2), &packets);
    assert_eq!((stats.concealed_samples, stats.packets_discarded), (0, 0));
    assert_eq!(rms(&audio[..44_100]), 0.0);
    assert!(rms(&audio) > 0.1);
}

#[test]
fn it_is_silent_until_there_is_a_format() {
    let mut buffer = [1.0; 100];
    engine(|_| {}).fill(&mut buffer, ms(0));
    assert_eq!(buffer, [0.0; 100]);
}

#[test]
fn a_card_that_had_stopped_goes_on_in_the_present_with_a_warning() {
    let sent = talk(RATE, 12_000);
    let mut engine = engine_for(16_000, 1);
    let (audio, stats) = Card {
        stopped: 3500..5900,
        ..Card::with(256)
    }
    .play(&mut engine, &l16(&sent));
    assert_eq!(damaged_words(&sent, &audio), [3, 4]);
    assert!((110..=120).contains(&stats.packets_discarded), "{stats:?}");
    assert!(engine.current_delay() < ms(30));
    assert_eq!(
        engine.poll_event(),
        Some(Event::Warning(Warning::NotPulled))
    );
}

#[test]
fn a_short_dropout_of_the_card_costs_no_word_and_no_lasting_delay() {
    let sent = talk(RATE, 24_000);
    let (audio, _) = Card {
        stopped: 3300..3450,
        ..Card::with(160)
    }
    .play(&mut engine_for(16_000, 1), &l16(&sent));
    assert_eq!(damaged_words(&sent, &audio), NO_WORDS);
    assert!(
        audio.len() + samples(150) < sent.len() + samples(70),
        "{}",
        audio.len()
    );
}

#[test]
fn filling_allocates_nothing_once_running() {
    let mut engine = engine_for(16_000, 1);
    let packets = l16(&talk(RATE, 4000));
    let mut packets = packets.iter().peekable();
    let mut buffer = [0.0; 336];
    for now in (0..190).map(|call| ms(21 * call)) {
        while let Some(packet) = packets.next_if(|packet| packet.arrival <= now) {
            engine.insert(&packet.bytes(), packet.arrival, packet.origin);
        }
        let memory = allocation_counter::measure(|| engine.fill(&mut buffer, now));
        assert!(memory.count_total == 0 || now < ms(100), "at {now:?}");
    }
}
