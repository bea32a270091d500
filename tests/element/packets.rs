// SPDX-License-Identifier: MPL-2.0

//! A sender of 20 ms packets of a steady tone.

use std::f32::consts::TAU;

use gst::ClockTime;
use rtp_types::RtpPacketBuilder;

pub const SSRC: u32 = 0x1234_5678;
pub const FIRST_SEQNUM: u16 = 1000;
pub const FIRST_TIMESTAMP: u32 = 160_000;

pub const L16_CAPS: &str =
    "application/x-rtp,media=audio,encoding-name=L16,clock-rate=8000,payload=96";
pub const OPUS_CAPS: &str =
    "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111";

pub const fn ms(milliseconds: u64) -> ClockTime {
    ClockTime::from_mseconds(milliseconds)
}

#[derive(Clone)]
pub struct Packet {
    pub arrival: ClockTime,
    pub bytes: Vec<u8>,
}

impl Packet {
    /// The packet at `index` in its stream, arriving on time.
    pub fn new(index: u32, payload_type: u8, clock_rate: u32, payload: &[u8]) -> Self {
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(payload_type)
            .ssrc(SSRC)
            .sequence_number(FIRST_SEQNUM + index as u16)
            .timestamp(FIRST_TIMESTAMP + index * clock_rate / 50)
            .payload(payload);
        Self {
            arrival: ms(20 * u64::from(index)),
            bytes: packet.write_vec().unwrap(),
        }
    }

    pub fn delayed(mut self, by: ClockTime) -> Self {
        self.arrival += by;
        self
    }

    /// Stamped as `udpsrc` does it.
    pub fn buffer(&self) -> gst::Buffer {
        let mut buffer = gst::Buffer::from_slice(self.bytes.clone());
        buffer.make_mut().set_dts(self.arrival);
        buffer
    }
}

/// The samples of the packet at `index`.
pub fn tone(index: u32, rate: u32) -> Vec<i16> {
    let samples = index * rate / 50..(index + 1) * rate / 50;
    let phase = |n: u32| (u64::from(n) * 437 % u64::from(rate)) as f32 / rate as f32;
    samples
        .map(|n| (10_000.0 * (TAU * phase(n)).cos()) as i16)
        .collect()
}

pub fn l16_at(index: u32, payload_type: u8, rate: u32, channels: usize) -> Packet {
    let samples = tone(index, rate).into_iter();
    let payload = samples.flat_map(|sample| sample.to_be_bytes().repeat(channels));
    Packet::new(index, payload_type, rate, &payload.collect::<Vec<u8>>())
}

/// As [`L16_CAPS`] describe it.
pub fn l16(index: u32) -> Packet {
    l16_at(index, 96, 8000, 1)
}

/// The first `count` packets of a stream that [`OPUS_CAPS`] describe.
pub fn opus(count: u32) -> Vec<Packet> {
    let mut encoder =
        opus::Encoder::new(48_000, opus::Channels::Mono, opus::Application::Audio).unwrap();
    let mut encode = |index| encoder.encode_vec(&tone(index, 48_000), 1000).unwrap();
    (0..count)
        .map(|index| Packet::new(index, 111, 48_000, &encode(index)))
        .collect()
}
