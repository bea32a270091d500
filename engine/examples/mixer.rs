// SPDX-License-Identifier: MPL-2.0

//! Mixes the talkers who send RTP to one UDP port, as they come and go. It writes 16-bit mono audio
//! at 48 kHz to standard output, and says who speaks.
//!
//! ```sh
//! cargo run --bin mixer -- 127.0.0.1:5004 111=opus/48000/2 | aplay -f S16_LE -r 48000
//! ffmpeg -re -i speech.wav -c:a libopus -payload_type 111 -f rtp rtp://127.0.0.1:5004
//! ```

use std::collections::HashMap;
use std::error::Error;
use std::io::{ErrorKind, Write};
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use neteq_engine::{AudioFormat, Engine, Event, Origin, PayloadFormat, to_s16};

const USAGE: &str = "usage: mixer ADDRESS:PORT [PAYLOAD_TYPE=FORMAT]...";
const RATE: u32 = 48_000;
const TICK: Duration = Duration::from_millis(20);
const TICK_LENGTH: usize = RATE as usize / 50;
/// A talker has left after this long with no packet. DTX sends one every 400 ms.
const TIMEOUT: Duration = Duration::from_secs(2);
const MOST_TALKERS: usize = 100;

struct Talker {
    engine: Engine,
    last_heard: Duration,
}

struct Mixer {
    format: AudioFormat,
    payload_types: Vec<(u8, PayloadFormat)>,
    talkers: HashMap<SocketAddr, Talker>,
    speaker: Option<SocketAddr>,
}

impl Mixer {
    fn receive(&mut self, from: SocketAddr, packet: &[u8], now: Duration) {
        if !self.talkers.contains_key(&from) && self.talkers.len() < MOST_TALKERS {
            eprintln!("{from} has joined");
            let mut engine = Engine::default();
            engine.set_output_format(self.format);
            for (payload_type, format) in &self.payload_types {
                engine.map_payload(*payload_type, format.clone());
            }
            let last_heard = now;
            self.talkers.insert(from, Talker { engine, last_heard });
        }
        if let Some(talker) = self.talkers.get_mut(&from) {
            talker.engine.insert(packet, now, Origin::Original);
            talker.last_heard = now;
        }
    }

    fn mix(&mut self, now: Duration) -> [f32; TICK_LENGTH] {
        let mut mix = [0.0; TICK_LENGTH];
        let mut own = [0.0; TICK_LENGTH];
        for (address, talker) in &mut self.talkers {
            talker.engine.fill(&mut own, now);
            for (sum, sample) in mix.iter_mut().zip(own) {
                *sum += sample;
            }
            while let Some(event) = talker.engine.poll_event() {
                if let Event::Warning(warning) = event {
                    eprintln!("{address}: {warning}");
                }
            }
        }
        self.talkers.retain(|address, talker| {
            let has_left = now > talker.last_heard + TIMEOUT;
            if has_left {
                eprintln!("{address} has left");
            }
            !has_left
        });
        self.follow_speaker();
        mix
    }

    /// When the speaker pauses, the loudest voice takes over.
    fn follow_speaker(&mut self) {
        let voices = self.talkers.iter().filter_map(|(&address, talker)| {
            let frame = talker.engine.last_filled()?;
            frame.is_speech.then_some((address, frame.level))
        });
        if !voices
            .clone()
            .any(|(address, _)| Some(address) == self.speaker)
            && let Some((loudest, _)) = voices.max_by(|a, b| a.1.total_cmp(&b.1))
        {
            eprintln!("{loudest} is speaking");
            self.speaker = Some(loudest);
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let socket = UdpSocket::bind(arguments.next().ok_or(USAGE)?)?;
    socket.set_nonblocking(true)?;
    let mut mixer = Mixer {
        format: AudioFormat::new(RATE, 1)?,
        payload_types: Vec::new(),
        talkers: HashMap::new(),
        speaker: None,
    };
    for argument in arguments {
        let (number, format) = argument.split_once('=').ok_or(USAGE)?;
        mixer.payload_types.push((number.parse()?, format.parse()?));
    }
    eprintln!("listening on {}", socket.local_addr()?);

    let start = Instant::now();
    let mut packet = vec![0; 65_536];
    let mut next_tick = Duration::ZERO;
    loop {
        std::thread::sleep(next_tick.saturating_sub(start.elapsed()));
        next_tick += TICK;
        loop {
            match socket.recv_from(&mut packet) {
                Ok((size, from)) => mixer.receive(from, &packet[..size], start.elapsed()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error.into()),
            }
        }
        let mix = mixer.mix(start.elapsed());
        let bytes = mix.map(|sample| to_s16(sample).to_le_bytes());
        let mut out = std::io::stdout().lock();
        out.write_all(bytes.as_flattened())?;
        out.flush()?;
    }
}
