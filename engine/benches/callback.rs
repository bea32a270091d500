// SPDX-License-Identifier: MPL-2.0

//! The worst audio callback, when 20 Opus talkers lose their packets at the same time.

#[path = "../tests/engine/simulation/mod.rs"]
mod simulation;

use std::hint::black_box;
use std::time::{Duration, Instant};

use neteq_engine::{AudioFormat, Concealment, Engine};
use simulation::*;

const TALKERS: usize = 20;
const CALL_MS: usize = 6000;
/// 2.7 ms at 48 kHz.
const BUFFER_LENGTH: usize = 128;
/// Each callback is timed in this many runs, and its fastest counts, which hides the machine's noise.
const RUNS: usize = 5;

fn main() {
    let packets = without(&opus(&talk(48_000, CALL_MS)), |index| {
        index % 60 >= 55 || index % 60 == 15
    });
    println!(
        "{TALKERS} talkers, callbacks of {BUFFER_LENGTH} samples\n{:34}{:>10}{:>10}",
        "", "mean µs", "worst µs"
    );
    report("Engine::fill", || whole(&packets, Concealment::Neural));
    report("Engine::fill, classic concealment", || {
        whole(&packets, Concealment::Classic)
    });
    report("AudioHalf::fill", || split(&packets));
}

fn report(name: &str, run: impl Fn() -> Vec<Duration>) {
    let mut fastest = run();
    for _ in 1..RUNS {
        for (fastest, took) in fastest.iter_mut().zip(run()) {
            *fastest = took.min(*fastest);
        }
    }
    let mean = fastest.iter().sum::<Duration>() / fastest.len() as u32;
    let worst = fastest.iter().max().copied().unwrap_or_default();
    println!("{name:34}{:10}{:10}", mean.as_micros(), worst.as_micros());
}

fn format() -> AudioFormat {
    AudioFormat::new(48_000, 1).expect("a valid format")
}

/// The time of each callback, with the packets that have come since the one before.
fn callbacks(mut packets: &[Packet]) -> impl Iterator<Item = (Duration, &[Packet])> {
    (0..CALL_MS * 48 / BUFFER_LENGTH).map(move |number| {
        let now = Duration::from_secs((number * BUFFER_LENGTH) as u64) / 48_000;
        let (arrived, later) =
            packets.split_at(packets.partition_point(|packet| packet.arrival <= now));
        packets = later;
        (now, arrived)
    })
}

fn insert(engine: &mut Engine, packets: &[Packet]) {
    for packet in packets {
        engine.insert(&packet.bytes(), packet.arrival, packet.origin);
    }
}

fn whole(packets: &[Packet], concealment: Concealment) -> Vec<Duration> {
    let mut engines = [(); TALKERS].map(|()| engine(|settings| settings.concealment = concealment));
    for engine in &mut engines {
        engine.set_output_format(format());
    }
    let time_callback = |(now, arrived)| {
        for engine in &mut engines {
            insert(engine, arrived);
        }
        let began = Instant::now();
        for engine in &mut engines {
            engine.fill(black_box(&mut [0.0; BUFFER_LENGTH]), now);
        }
        began.elapsed()
    };
    callbacks(packets).map(time_callback).collect()
}

fn split(packets: &[Packet]) -> Vec<Duration> {
    let mut halves = [(); TALKERS].map(|()| engine(|_| {}).split(format()));
    let time_callback = |(now, arrived)| {
        for (network, _) in &mut halves {
            insert(network.engine(), arrived);
            network.render(now);
        }
        let began = Instant::now();
        for (_, audio) in &mut halves {
            audio.fill(black_box(&mut [0.0; BUFFER_LENGTH]), now);
        }
        began.elapsed()
    };
    callbacks(packets).map(time_callback).collect()
}
