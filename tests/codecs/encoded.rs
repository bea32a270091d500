// SPDX-License-Identifier: MPL-2.0

//! Streams from GStreamer's own encoders and payloaders, and what its stock chain makes of them.

use std::f32::consts::TAU;

use gst::prelude::*;

pub const PAYLOAD_TYPE: u8 = 96;
pub const SECONDS: usize = 6;

#[derive(Clone)]
pub struct Packet {
    pub timestamp: u32,
    pub marker: bool,
    pub payload_type: u8,
    pub payload: Vec<u8>,
}

#[derive(Clone)]
pub struct Encoded {
    pub caps: gst::Caps,
    /// The first has timestamp 0.
    pub packets: Vec<Packet>,
}

impl Packet {
    pub fn new(timestamp: u32, payload: Vec<u8>) -> Self {
        Self {
            timestamp,
            marker: false,
            payload_type: PAYLOAD_TYPE,
            payload,
        }
    }

    pub fn to_bytes(&self, sequence: usize) -> Vec<u8> {
        let packet = rtp_types::RtpPacketBuilder::new()
            .payload_type(self.payload_type)
            .ssrc(7)
            .marker_bit(self.marker)
            .sequence_number((sequence as u16).wrapping_sub(20))
            .timestamp(self.timestamp.wrapping_sub(50_000))
            .payload(&self.payload[..]);
        packet.write_vec().unwrap()
    }
}

/// A voice-like sound whose pitch and level never repeat, with a lower level in each channel.
pub fn voice(rate: u32, channels: usize) -> Vec<f32> {
    let mut phase = 0.0_f32;
    let instant = |index: usize| {
        let time = index as f32 / rate as f32;
        phase =
            (phase + TAU * (130.0 + 9.0 * time + 12.0 * (2.1 * time).sin()) / rate as f32) % TAU;
        let harmonics = (1..12).map(|number| (number as f32 * phase).sin() / number as f32);
        let sample = harmonics.sum::<f32>() * (0.16 + 0.05 * (5.3 * time).sin());
        (0..channels).map(move |channel| sample / (1.0 + channel as f32))
    };
    (0..SECONDS * rate as usize).flat_map(instant).collect()
}

/// Runs buffers through `elements`, and returns the output with its last caps.
fn run(caps: &gst::Caps, input: Vec<gst::Buffer>, elements: &str) -> (gst::Caps, Vec<Vec<u8>>) {
    let text = format!(
        "appsrc name=in format=time max-bytes=0 ! {elements} ! appsink name=out sync=false"
    );
    let pipeline = gst::parse::launch(&text)
        .unwrap()
        .downcast::<gst::Bin>()
        .unwrap();
    let source: gst_app::AppSrc = pipeline.by_name("in").unwrap().downcast().unwrap();
    let sink: gst_app::AppSink = pipeline.by_name("out").unwrap().downcast().unwrap();
    source.set_caps(Some(caps));
    pipeline.set_state(gst::State::Playing).unwrap();
    for buffer in input {
        source.push_buffer(buffer).unwrap();
    }
    source.end_of_stream().unwrap();
    let pull = || sink.try_pull_sample(gst::ClockTime::from_seconds(60));
    let samples: Vec<gst::Sample> = std::iter::from_fn(pull).collect();
    assert!(sink.is_eos(), "{elements} has failed");
    pipeline.set_state(gst::State::Null).unwrap();
    let bytes = |sample: &gst::Sample| sample.buffer().unwrap().map_readable().unwrap().to_vec();
    let caps = samples.last().unwrap().caps_owned().unwrap();
    (caps, samples.iter().map(bytes).collect())
}

impl Encoded {
    /// What an encoder and a payloader make of [`voice`].
    pub fn by(elements: &str, rate: u32, channels: usize) -> Self {
        gst::init().unwrap();
        let info =
            gst_audio::AudioInfo::builder(gst_audio::AudioFormat::F32le, rate, channels as u32);
        let mut caps = info.build().unwrap().to_caps().unwrap();
        if channels > 2 {
            let mask = gst_audio::AudioChannelPosition::fallback_mask(channels as u32);
            caps.make_mut().set("channel-mask", gst::Bitmask(mask));
        }
        let samples = voice(rate, channels);
        let buffer = |(chunk, index): (&[f32], u64)| {
            let bytes: Vec<u8> = chunk
                .iter()
                .flat_map(|sample| sample.to_le_bytes())
                .collect();
            let mut buffer = gst::Buffer::from_slice(bytes);
            buffer
                .make_mut()
                .set_pts(gst::ClockTime::from_mseconds(20 * index));
            buffer
                .make_mut()
                .set_duration(gst::ClockTime::from_mseconds(20));
            buffer
        };
        let input = samples
            .chunks(rate as usize / 50 * channels)
            .zip(0..)
            .map(buffer);
        let elements = format!("audioconvert dithering=none ! {elements} pt={PAYLOAD_TYPE}");
        let (mut caps, output) = run(&caps, input.collect(), &elements);
        caps.make_mut().structure_mut(0).unwrap().remove_fields([
            "ssrc",
            "timestamp-offset",
            "seqnum-offset",
        ]);
        let first = rtp_types::RtpPacket::parse(&output[0]).unwrap().timestamp();
        let packet = |bytes: &Vec<u8>| {
            let rtp = rtp_types::RtpPacket::parse(bytes).unwrap();
            Packet {
                marker: rtp.marker_bit(),
                ..Packet::new(rtp.timestamp().wrapping_sub(first), rtp.payload().to_vec())
            }
        };
        Self {
            caps,
            packets: output.iter().map(packet).collect(),
        }
    }

    /// GStreamer has no G.729 encoder, but any bits with the right parity are a frame.
    pub fn g729() -> Self {
        gst::init().unwrap();
        let mut random = fastrand::Rng::with_seed(729);
        let mut frame = || {
            let mut frame: [u8; 10] = std::array::from_fn(|_| random.u8(..));
            // A steady pitch delay of 85, and its parity bit.
            frame[2] = frame[2] & 0xC0 | 0x15;
            frame[3] = frame[3] & 0x1F | 0x40;
            frame
        };
        let packet = |index: u32| Packet::new(160 * index, [frame(), frame()].concat());
        let caps = "application/x-rtp,media=audio,encoding-name=G729,clock-rate=8000,payload=96";
        Self {
            caps: caps.parse().unwrap(),
            packets: (0..50 * SECONDS as u32).map(packet).collect(),
        }
    }

    /// The same stream with each payload changed.
    pub fn map(&self, mut change: impl FnMut(usize, &[u8]) -> Vec<u8>) -> Self {
        let mut stream = self.clone();
        for (index, packet) in stream.packets.iter_mut().enumerate() {
            packet.payload = change(index, &packet.payload);
        }
        stream
    }

    /// The same packets under other caps, such as `encoding-name=AMR,clock-rate=8000`.
    pub fn named(mut self, fields: &str) -> Self {
        let caps = format!("application/x-rtp,media=audio,payload={PAYLOAD_TYPE},{fields}");
        self.caps = caps.parse().unwrap();
        self
    }

    pub fn clock_rate(&self) -> u32 {
        self.caps
            .structure(0)
            .unwrap()
            .get::<i32>("clock-rate")
            .unwrap() as u32
    }

    /// The format as SDP has it.
    pub fn format(&self) -> String {
        let caps = self.caps.structure(0).unwrap();
        let name: &str = caps.get("encoding-name").unwrap();
        let channels = caps.get("encoding-params").unwrap_or("1");
        let fields = caps
            .iter()
            .filter_map(|(name, value)| Some((name, value.get::<&str>().ok()?)));
        let parameters: String = fields
            .map(|(name, value)| format!(";{name}={value}"))
            .collect();
        format!("{name}/{}/{channels}{parameters}", self.clock_rate())
    }

    /// The samples that a depayloader and a decoder give.
    pub fn stock(&self, elements: &str) -> Vec<f32> {
        let buffer =
            |(index, packet): (usize, &Packet)| gst::Buffer::from_slice(packet.to_bytes(index));
        let input = self.packets.iter().enumerate().map(buffer).collect();
        let raw = "audioconvert ! audio/x-raw,format=F32LE,layout=interleaved";
        let bytes = run(&self.caps, input, &format!("{elements} ! {raw}"))
            .1
            .concat();
        bytes
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(f32::from_le_bytes)
            .collect()
    }
}
