// SPDX-License-Identifier: MPL-2.0

//! Makes packets, which arrive as they are sent until a test moves them.

use std::time::Duration;

use neteq_engine::Origin;

use super::RATE;

pub const PCMU: u8 = 0;
pub const CN: u8 = 13;
pub const RED: u8 = 63;
pub const L16: u8 = 96;
pub const DTMF: u8 = 101;
pub const OPUS: u8 = 111;
pub const SSRC: u32 = 0x1234_5678;
/// Both wrap within the first two seconds.
pub const FIRST_SEQUENCE: u16 = u16::MAX - 70;
pub const FIRST_TIMESTAMP: u32 = u32::MAX - 12_345;

pub fn ms(ms: usize) -> Duration {
    Duration::from_millis(ms as u64)
}

#[derive(Clone)]
pub struct Packet {
    pub arrival: Duration,
    pub origin: Origin,
    pub payload_type: u8,
    pub marker: bool,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
    pub payload: Vec<u8>,
}

/// On one line, and numbered from the start of the stream.
impl std::fmt::Debug for Packet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self {
            arrival,
            origin,
            payload_type,
            ssrc,
            payload,
            ..
        } = self;
        let number = self.sequence.wrapping_sub(FIRST_SEQUENCE);
        let ticks = self.timestamp.wrapping_sub(FIRST_TIMESTAMP) as i32;
        let size = payload.len();
        let start = &payload[..payload.len().min(4)];
        write!(
            f,
            "{arrival:?} {origin:?} {ssrc:x} #{number} @{ticks} type {payload_type}, {size} bytes {start:?}"
        )
    }
}

impl Packet {
    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0x80, u8::from(self.marker) << 7 | self.payload_type];
        bytes.extend(self.sequence.to_be_bytes());
        bytes.extend(self.timestamp.to_be_bytes());
        bytes.extend(self.ssrc.to_be_bytes());
        bytes.extend(&self.payload);
        bytes
    }

    pub fn with(&self, payload_type: u8, payload: &[u8]) -> Self {
        Self {
            payload_type,
            payload: payload.to_vec(),
            ..self.clone()
        }
    }

    pub fn delayed(&self, by_ms: usize) -> Self {
        Self {
            arrival: self.arrival + ms(by_ms),
            ..self.clone()
        }
    }
}

/// A stream of `payloads`, each with its length in ticks of `clock_rate`.
pub fn stream(
    payload_type: u8,
    clock_rate: usize,
    payloads: impl IntoIterator<Item = (usize, Vec<u8>)>,
) -> Vec<Packet> {
    let mut sent = 0;
    let packet = |(number, (length, payload)): (usize, (usize, Vec<u8>))| {
        let start = sent;
        sent += length;
        Packet {
            arrival: Duration::from_nanos(sent as u64 * 1_000_000_000 / clock_rate as u64),
            origin: Origin::Original,
            payload_type,
            marker: number == 0,
            sequence: FIRST_SEQUENCE.wrapping_add(number as u16),
            timestamp: FIRST_TIMESTAMP.wrapping_add(start as u32),
            ssrc: SSRC,
            payload,
        }
    };
    payloads.into_iter().enumerate().map(packet).collect()
}

/// Big-endian samples of `bytes` each.
pub fn linear(audio: &[f32], bytes: usize) -> Vec<u8> {
    let word = |sample: &f32| ((f64::from(*sample) * 2_147_483_648.0) as i32).to_be_bytes();
    audio
        .iter()
        .flat_map(|sample| word(sample).into_iter().take(bytes))
        .collect()
}

/// Mono at `RATE`, in packets of 20 ms.
pub fn l16(audio: &[f32]) -> Vec<Packet> {
    stream(
        L16,
        RATE,
        audio
            .chunks(RATE / 50)
            .map(|part| (part.len(), linear(part, 2))),
    )
}

/// Mono at 8 kHz, in packets of 20 ms.
pub fn pcmu(audio: &[f32]) -> Vec<Packet> {
    let code = |sample: &f32| {
        let biased = (sample.abs() * 32768.0).min(32_635.0) as u32 + 132;
        let segment = biased.ilog2() - 7;
        !(u32::from(*sample < 0.0) << 7 | segment << 4 | biased >> (segment + 3) & 15) as u8
    };
    stream(
        PCMU,
        8000,
        audio
            .chunks(160)
            .map(|part| (part.len(), part.iter().map(code).collect())),
    )
}

pub fn opus_encoder(channels: opusic_c::Channels) -> opusic_c::Encoder {
    let mut encoder = opusic_c::Encoder::new(
        channels,
        opusic_c::SampleRate::Hz48000,
        opusic_c::Application::Voip,
    )
    .unwrap();
    encoder
        .set_bitrate(opusic_c::Bitrate::Value(32_000 * channels as u32))
        .unwrap();
    encoder.set_complexity(5).unwrap();
    encoder
}

/// 48 kHz `audio` in packets of each of `lengths` in turn.
pub fn opus_with(
    mut encoder: opusic_c::Encoder,
    mut audio: &[f32],
    lengths: &[usize],
) -> Vec<Packet> {
    let channels = encoder.channels() as usize;
    let payloads = lengths.iter().cycle().map_while(|&length| {
        let part = audio.split_off(..length * channels)?;
        let mut payload = vec![0; 4000];
        let size = encoder.encode_float_to_slice(part, &mut payload).unwrap();
        payload.truncate(size);
        Some((length, payload))
    });
    stream(OPUS, 48_000, payloads)
}

/// Mono at 48 kHz, in packets of 20 ms.
pub fn opus(audio: &[f32]) -> Vec<Packet> {
    opus_with(opus_encoder(opusic_c::Channels::Mono), audio, &[960])
}

/// Opus from a sender that expects loss: with in-band FEC, or with `dred_ms` of DRED.
pub fn protected_opus(audio: &[f32], dred_ms: usize) -> Vec<Packet> {
    let mut encoder = opus_encoder(opusic_c::Channels::Mono);
    encoder
        .set_bitrate(opusic_c::Bitrate::Value(48_000))
        .unwrap();
    encoder.set_packet_loss(20).unwrap();
    match dred_ms {
        0 => encoder.set_inband_fec(opusic_c::InbandFec::Mode1).unwrap(),
        _ => encoder.set_dred_duration((dred_ms / 10) as u8).unwrap(),
    }
    opus_with(encoder, audio, &[960])
}

/// Wraps each of `primaries` with the `depth` of `copies` before it.
pub fn red(primaries: &[Packet], copies: &[Packet], depth: usize) -> Vec<Packet> {
    let wrap = |(index, primary): (usize, &Packet)| {
        let copies = &copies[index.saturating_sub(depth)..index];
        let mut payload = Vec::new();
        for copy in copies {
            let offset = primary.timestamp.wrapping_sub(copy.timestamp);
            let header = u32::from(0x80 | copy.payload_type) << 24
                | offset << 10
                | copy.payload.len() as u32;
            payload.extend(header.to_be_bytes());
        }
        payload.push(primary.payload_type);
        payload.extend(
            copies
                .iter()
                .chain([primary])
                .flat_map(|block| &block.payload),
        );
        primary.with(RED, &payload)
    };
    primaries.iter().enumerate().map(wrap).collect()
}

/// Numbers the packets in their order, as a sender that sent only these would have.
pub fn renumbered(mut packets: Vec<Packet>) -> Vec<Packet> {
    for (number, packet) in packets.iter_mut().enumerate() {
        packet.sequence = FIRST_SEQUENCE.wrapping_add(number as u16);
    }
    packets
}

pub fn without(packets: &[Packet], is_lost: impl Fn(usize) -> bool) -> Vec<Packet> {
    let kept = packets
        .iter()
        .enumerate()
        .filter(|(index, _)| !is_lost(*index));
    kept.map(|(_, packet)| packet.clone()).collect()
}

/// The link holds what is sent from `from_ms` on for `for_ms`, and then releases it.
pub fn delay_spike(packets: &mut [Packet], from_ms: usize, for_ms: usize) {
    for packet in packets
        .iter_mut()
        .filter(|packet| packet.arrival >= ms(from_ms))
    {
        packet.arrival = packet.arrival.max(ms(from_ms + for_ms));
    }
}

/// Delays each packet by up to `most_ms`.
pub fn jitter(packets: &mut [Packet], most_ms: u64) {
    let mut random = fastrand::Rng::with_seed(2);
    for packet in packets {
        packet.arrival += Duration::from_micros(random.u64(0..most_ms * 1000));
    }
}
