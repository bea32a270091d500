// SPDX-License-Identifier: MPL-2.0

//! Sends the same voice to many ports, in 20 ms packets spread evenly over time.

use std::f32::consts::TAU;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use rtp_types::RtpPacketBuilder;

use crate::Result;

const PACKET_MS: u32 = 20;

#[derive(Clone, Copy)]
pub struct Codec {
    pub name: &'static str,
    pub caps: &'static str,
    pub stock_decoder: &'static str,
    payload_type: u8,
    rate: u32,
}

pub const CODECS: [Codec; 2] = [
    Codec {
        name: "pcmu",
        caps: "application/x-rtp,media=audio,encoding-name=PCMU,clock-rate=8000,payload=0",
        stock_decoder: "rtppcmudepay ! mulawdec",
        payload_type: 0,
        rate: 8000,
    },
    Codec {
        name: "opus",
        caps: "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111",
        stock_decoder: "rtpopusdepay ! opusdec plc=true",
        payload_type: 111,
        rate: 48_000,
    },
];

impl Codec {
    pub fn named(name: &str) -> Result<Self> {
        let found = CODECS.into_iter().find(|codec| codec.name == name);
        Ok(found.ok_or("the codec is opus or pcmu")?)
    }

    fn packet_samples(self) -> u32 {
        self.rate / 1000 * PACKET_MS
    }

    /// The payloads of the voice. Opus is coded as a browser would: mono at 32 kbit/s.
    pub fn voice(self) -> Result<Vec<Vec<u8>>> {
        let samples = syllables(self.rate);
        let frames = samples.chunks(self.packet_samples() as usize);
        if self.name == "pcmu" {
            return Ok(frames
                .map(|frame| frame.iter().map(mu_law).collect())
                .collect());
        }
        let mut encoder =
            opus::Encoder::new(self.rate, opus::Channels::Mono, opus::Application::Voip)?;
        encoder.set_bitrate(opus::Bitrate::Bits(32_000))?;
        frames
            .map(|frame| Ok(encoder.encode_vec_float(frame, 1000)?))
            .collect()
    }
}

/// The smooth curve that G.711 follows in segments.
fn mu_law(sample: &f32) -> u8 {
    let size = (127.0 * (255.0 * sample.abs()).ln_1p() / 256f32.ln()) as u8;
    !(size | u8::from(*sample < 0.0) << 7)
}

/// Four seconds of syllables with a gliding pitch.
fn syllables(rate: u32) -> Vec<f32> {
    let mut noise = fastrand::Rng::with_seed(1);
    let mut phase = 0.0;
    let sample = |index: u32| {
        let time = index as f32 / rate as f32;
        phase = (phase + (140.0 + 30.0 * (TAU * time / 2.0).sin()) / rate as f32).fract();
        let harmonics = (1..24).map(|n| (TAU * phase * n as f32).sin() / n as f32);
        let loudness = (0.5 + (TAU * 3.0 * time).sin()).max(0.0);
        0.1 * loudness * harmonics.sum::<f32>() + 0.004 * (noise.f32() - 0.5)
    };
    (0..4 * rate).map(sample).collect()
}

pub fn send_while(
    ports: &[u16],
    codec: Codec,
    payloads: &[Vec<u8>],
    loss_percent: u32,
    mut wanted: impl FnMut() -> bool,
) -> Result<()> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    let mut losses = fastrand::Rng::with_seed(2);
    let start = Instant::now();
    for index in (0u32..).take_while(|_| wanted()) {
        for (stream, &port) in (0..).zip(ports) {
            let due = index * PACKET_MS + stream * PACKET_MS / ports.len() as u32;
            std::thread::sleep(Duration::from_millis(due.into()).saturating_sub(start.elapsed()));
            if losses.u32(..100) < loss_percent {
                continue;
            }
            let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
                .payload_type(codec.payload_type)
                .ssrc(stream + 1)
                .sequence_number(index as u16)
                .timestamp(index * codec.packet_samples())
                .payload(&payloads[(index + stream) as usize % payloads.len()]);
            socket.send_to(&packet.write_vec()?, (Ipv4Addr::LOCALHOST, port))?;
        }
    }
    Ok(())
}
