// SPDX-License-Identifier: MPL-2.0

//! Sends the same voice to many ports, in 20 ms Opus packets spread evenly over time.

use std::f32::consts::TAU;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use rtp_types::RtpPacketBuilder;

use crate::Result;

pub const CAPS: &str =
    "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111";
const RATE: u32 = 48_000;
const PACKET_MS: u32 = 20;
const PACKET_SAMPLES: u32 = RATE / 1000 * PACKET_MS;

/// Four seconds of syllables with a gliding pitch, coded as a browser would: mono at 32 kbit/s.
pub fn voice() -> Result<Vec<Vec<u8>>> {
    let mut noise = fastrand::Rng::with_seed(1);
    let mut phase = 0.0;
    let sample = |index: u32| {
        let time = index as f32 / RATE as f32;
        phase = (phase + (140.0 + 30.0 * (TAU * time / 2.0).sin()) / RATE as f32).fract();
        let harmonics = (1..24).map(|n| (TAU * phase * n as f32).sin() / n as f32);
        let loudness = (0.5 + (TAU * 3.0 * time).sin()).max(0.0);
        0.1 * loudness * harmonics.sum::<f32>() + 0.004 * (noise.f32() - 0.5)
    };
    let samples: Vec<f32> = (0..4 * RATE).map(sample).collect();

    let mut encoder = opus::Encoder::new(RATE, opus::Channels::Mono, opus::Application::Voip)?;
    encoder.set_bitrate(opus::Bitrate::Bits(32_000))?;
    let frames = samples.chunks(PACKET_SAMPLES as usize);
    frames
        .map(|frame| Ok(encoder.encode_vec_float(frame, 1000)?))
        .collect()
}

pub fn send_while(
    ports: &[u16],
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
                .payload_type(111)
                .ssrc(stream + 1)
                .sequence_number(index as u16)
                .timestamp(index * PACKET_SAMPLES)
                .payload(&payloads[(index + stream) as usize % payloads.len()]);
            socket.send_to(&packet.write_vec()?, (Ipv4Addr::LOCALHOST, port))?;
        }
    }
    Ok(())
}
