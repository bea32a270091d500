// SPDX-License-Identifier: MPL-2.0

//! The Rust side of the bindings' tests and benchmark: `seeded_call FOLDER [STREAMS]`.
//!
//! It writes a call of Opus, with jitter and loss, to `FOLDER/packets`: a line for each packet, with
//! its arrival in seconds and its bytes in hex. It plays the call through `STREAMS` engines, writes
//! one's samples to `FOLDER/samples`, and prints the seconds that the playing took.

#[path = "engine/simulation/mod.rs"]
mod simulation;

use std::error::Error;
use std::fmt::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use neteq_engine::{AudioFormat, Engine, Origin};
use simulation::*;

const TICKS: u32 = 500;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let folder = PathBuf::from(arguments.next().ok_or("name a folder")?);
    let streams: usize = arguments.next().map_or(Ok(1), |count| count.parse())?;

    let mut packets = without(&opus(&talk(48_000, 10_000)), |index| index % 50 == 17);
    jitter(&mut packets, 40);
    packets.sort_by_key(|packet| packet.arrival);
    let packets: Vec<(f64, Vec<u8>)> = packets
        .iter()
        .map(|packet| (packet.arrival.as_secs_f64(), packet.bytes()))
        .collect();
    let mut lines = String::new();
    for (arrival, bytes) in &packets {
        let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        writeln!(lines, "{arrival} {hex}")?;
    }
    std::fs::write(folder.join("packets"), lines)?;

    let mut engines = Vec::new();
    for _ in 0..streams {
        let mut engine = Engine::default();
        engine.set_output_format(AudioFormat::new(48_000, 1)?);
        engine.map_payload(OPUS, "opus/48000/2".parse()?);
        engines.push(engine);
    }
    let began = Instant::now();
    let samples = play(&mut engines, &packets);
    println!("{}", began.elapsed().as_secs_f64());
    Ok(std::fs::write(folder.join("samples"), samples)?)
}

/// Takes 20 ms at a time, after inserting the packets that have arrived.
fn play(engines: &mut [Engine], packets: &[(f64, Vec<u8>)]) -> Vec<u8> {
    let mut packets = packets.iter().peekable();
    let mut frame = [0; 960];
    let mut samples = Vec::new();
    for tick in 0..TICKS {
        let now = f64::from(tick) / 50.0;
        while let Some((arrival, bytes)) = packets.next_if(|(arrival, _)| *arrival <= now) {
            for engine in engines.iter_mut() {
                engine.insert(bytes, Duration::from_secs_f64(*arrival), Origin::Original);
            }
        }
        for engine in engines.iter_mut() {
            engine.fill_s16(&mut frame, Duration::from_secs_f64(now));
        }
        samples.extend(frame.iter().flat_map(|sample| sample.to_ne_bytes()));
    }
    samples
}
