// SPDX-License-Identifier: MPL-2.0

//! Plays RTP from a UDP socket on the default sound card.
//!
//! ```sh
//! cargo run --features cpal --bin udp_player -- 127.0.0.1:5004 111=opus/48000/2
//! ffmpeg -re -i speech.wav -c:a libopus -payload_type 111 -f rtp rtp://127.0.0.1:5004
//! ```

use std::error::Error;
use std::io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
use std::net::UdpSocket;
use std::time::Instant;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use neteq_engine::{AudioFormat, Engine, Event, Origin};

const USAGE: &str = "usage: udp_player ADDRESS:PORT [PAYLOAD_TYPE=FORMAT]...";

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let socket = UdpSocket::bind(arguments.next().ok_or(USAGE)?)?;
    let mut engine = Engine::default();
    for argument in arguments {
        let (payload_type, format) = argument.split_once('=').ok_or(USAGE)?;
        engine.map_payload(payload_type.parse()?, format.parse()?);
    }

    let device = cpal::default_host()
        .default_output_device()
        .ok_or("there is no sound card")?;
    let config = device.default_output_config()?.config();
    let format = AudioFormat::new(config.sample_rate, config.channels.into())?;
    let (mut network, mut audio) = engine.split(format);

    // Both threads give their half times on this one clock.
    let start = Instant::now();
    let stream = device.build_output_stream(
        config,
        move |buffer: &mut [f32], _| audio.fill(buffer, start.elapsed()),
        |error| eprintln!("the sound card: {error}"),
        None,
    )?;
    stream.play()?;
    println!("listening on {}", socket.local_addr()?);

    let mut packet = vec![0; 65_536];
    loop {
        // Concealment is due just when no packet comes, so the wait has an end.
        socket.set_read_timeout(Some(network.render(start.elapsed())))?;
        let engine = network.engine();
        match socket.recv(&mut packet) {
            Ok(size) => {
                engine.insert(&packet[..size], start.elapsed(), Origin::Original);
            }
            Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => {}
            Err(error) => return Err(error.into()),
        }
        while let Some(event) = engine.poll_event() {
            match event {
                Event::Warning(warning) => eprintln!("{warning}"),
                other => println!("{other:?}"),
            }
        }
    }
}
