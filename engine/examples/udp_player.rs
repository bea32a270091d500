// SPDX-License-Identifier: MPL-2.0

//! Plays RTP from a UDP socket on the default sound card.
//!
//! ```sh
//! cargo run --features cpal --bin udp_player -- 127.0.0.1:5004 111=opus/48000/2
//! ffmpeg -re -i speech.wav -c:a libopus -payload_type 111 -f rtp rtp://127.0.0.1:5004
//! ```

use std::error::Error;
use std::net::UdpSocket;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use neteq_engine::{AudioFormat, Engine, Event, Origin, Settings};

const USAGE: &str = "usage: udp_player ADDRESS:PORT [PAYLOAD_TYPE=FORMAT]...";

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let socket = UdpSocket::bind(arguments.next().ok_or(USAGE)?)?;
    let mut engine = Engine::new(Settings::default());
    for argument in arguments {
        let (payload_type, format) = argument.split_once('=').ok_or(USAGE)?;
        engine.map_payload(payload_type.parse()?, format.parse()?);
    }

    let device = cpal::default_host()
        .default_output_device()
        .ok_or("there is no sound card")?;
    let config = device.default_output_config()?.config();
    engine.set_output_format(AudioFormat::new(
        config.sample_rate,
        config.channels.into(),
    )?);

    // Both threads give the engine times on this one clock.
    let start = Instant::now();
    let engine = Arc::new(Mutex::new(engine));
    let player = Arc::clone(&engine);
    let stream = device.build_output_stream(
        config,
        move |buffer: &mut [f32], _| player.lock().unwrap().fill(buffer, start.elapsed()),
        |error| eprintln!("the sound card: {error}"),
        None,
    )?;
    stream.play()?;
    println!("listening on {}", socket.local_addr()?);

    let mut packet = vec![0; 65_536];
    loop {
        let size = socket.recv(&mut packet)?;
        let arrival = start.elapsed();
        let events: Vec<Event> = {
            let mut engine = engine.lock().unwrap();
            engine.insert(&packet[..size], arrival, Origin::Original);
            std::iter::from_fn(|| engine.poll_event()).collect()
        };
        // Without the lock, so that a slow terminal cannot hold up the sound card.
        for event in events {
            match event {
                Event::Warning(warning) => eprintln!("{warning}"),
                other => println!("{other:?}"),
            }
        }
    }
}
