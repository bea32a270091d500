// SPDX-License-Identifier: MPL-2.0

//! What the engine costs: each operation, the worst single frame, and beside bare decoding.

#[path = "../tests/engine/simulation/mod.rs"]
mod simulation;

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::{Duration, Instant};

use neteq_engine::{Concealment, DelayPolicy, FRAME, Settings};
use simulation::*;

const CALL_MS: usize = 30_000;
/// Each frame is timed in this many runs, and its fastest counts, which hides the machine's noise.
const RUNS: usize = 5;

/// What a frame was, and how long it took with the packets that came before it.
type Timing = (String, Duration);

fn main() {
    let wide = talk(48_000, CALL_MS);
    let narrow = talk(8000, CALL_MS);
    let plain_opus = opus(&wide);
    let plain_pcmu = pcmu(&narrow);

    println!("A clean call, in µs for 10 ms of audio");
    // A packet is two frames.
    println!(
        "  {:26}{:8.2}",
        "libopus alone",
        mean(&fastest(|| decode_bare(&plain_opus))) / 2.0
    );
    for concealment in [
        Concealment::Classic,
        Concealment::Neural,
        Concealment::Enhanced,
    ] {
        let frames = time_frames(&plain_opus, |settings| settings.concealment = concealment);
        println!(
            "  {:26}{:8.2}",
            format!("engine, Opus, {concealment:?}"),
            mean(&frames)
        );
    }
    println!(
        "  {:26}{:8.2}",
        "engine, PCMU",
        mean(&time_frames(&plain_pcmu, |_| {}))
    );

    for (name, packets, concealment) in [
        ("PCMU", &plain_pcmu, Concealment::Classic),
        ("Opus, classic", &plain_opus, Concealment::Classic),
        (
            "Opus with FEC, neural",
            &protected_opus(&wide, 0),
            Concealment::Neural,
        ),
        (
            "Opus with DRED, neural",
            &protected_opus(&wide, 400),
            Concealment::Neural,
        ),
    ] {
        println!(
            "\n{name}, on a bad network\n  {:26}{:>8}{:>10}{:>10}",
            "", "frames", "mean µs", "worst µs"
        );
        // This policy stretches inside speech, which costs the most.
        let frames = time_frames(&spoiled(packets), |settings| {
            settings.concealment = concealment;
            settings.delay_policy = DelayPolicy::Dropout;
        });
        let mut kinds: BTreeMap<&str, Vec<Timing>> = BTreeMap::new();
        for frame in &frames {
            kinds.entry(&frame.0).or_default().push(frame.clone());
        }
        for (kind, frames) in kinds
            .iter()
            .map(|(kind, frames)| (*kind, frames))
            .chain([("any frame", &frames)])
        {
            let worst = frames.iter().map(|frame| frame.1).max().unwrap_or_default();
            println!(
                "  {kind:26}{:8}{:10.1}{:10.1}",
                frames.len(),
                mean(frames),
                micros(worst)
            );
        }
    }
}

/// Adds loss, delay spikes, DTX and an outage.
fn spoiled(packets: &[Packet]) -> Vec<Packet> {
    let sent = renumbered(without(packets, |i| (100..118).contains(&i)));
    let mut packets = without(&sent, |i| {
        i % 23 == 11 || i % 211 > 202 || (1200..1400).contains(&i)
    });
    jitter(&mut packets, 10);
    (1..6).for_each(|n| delay_spike(&mut packets, n * 3700, n * 90));
    packets
}

fn time_frames(packets: &[Packet], tune: impl Fn(&mut Settings)) -> Vec<Timing> {
    let mut wire: Vec<(Duration, Vec<u8>)> = packets
        .iter()
        .map(|packet| (packet.arrival, packet.bytes()))
        .collect();
    wire.sort_by_key(|packet| packet.0);
    let run = || -> Vec<Timing> {
        let mut engine = engine(&tune);
        let mut wire = wire.iter().peekable();
        let time_frame = |now: Duration| {
            let began = Instant::now();
            while let Some((arrival, bytes)) = wire.next_if(|packet| packet.0 <= now) {
                engine.insert(bytes, *arrival, Default::default());
            }
            let frame = black_box(engine.pull(now))?;
            let took = began.elapsed();
            let kind = frame
                .recovery
                .map_or(format!("{:?}", frame.operation), |from| {
                    format!("recovery from {from:?}")
                });
            Some((kind, took))
        };
        // The first frame is left out: it makes the decoder.
        (0..CALL_MS as u32 / 10)
            .map(|frame| FRAME * frame)
            .filter_map(time_frame)
            .skip(1)
            .collect()
    };
    fastest(run)
}

fn decode_bare(packets: &[Packet]) -> Vec<Timing> {
    let mut decoder = opus::Decoder::new(48_000, opus::Channels::Mono).expect("a valid format");
    let mut audio = [0.0; 960];
    let time_packet = |packet: &Packet| {
        let began = Instant::now();
        let decoded = decoder.decode_float(&packet.payload, &mut audio, false);
        black_box(decoded.expect("our own packet"));
        (String::new(), began.elapsed())
    };
    packets.iter().map(time_packet).collect()
}

fn fastest(run: impl Fn() -> Vec<Timing>) -> Vec<Timing> {
    let each =
        |a: Vec<Timing>, b: Vec<Timing>| a.into_iter().zip(b).map(|(a, b)| a.min(b)).collect();
    (0..RUNS).map(|_| run()).reduce(each).unwrap_or_default()
}

fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}

fn mean(frames: &[Timing]) -> f64 {
    micros(frames.iter().map(|frame| frame.1).sum()) / frames.len() as f64
}
