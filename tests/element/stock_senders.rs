// SPDX-License-Identifier: MPL-2.0

//! The caps and packets of GStreamer's own payloaders.

use std::f32::consts::TAU;

use gst::prelude::*;

use crate::packets::{Packet, ms};
use crate::rig::{Rig, make_element, samples};

/// The pitch of each channel, in Hz. The fourth of six is for the subwoofer.
const PITCHES: [u32; 6] = [400, 700, 1000, 100, 1300, 1600];

fn wave(pitch: u32, sample: u32, rate: u32) -> (f32, f32) {
    (TAU * (pitch * sample % rate) as f32 / rate as f32).sin_cos()
}

/// What `payloading` makes of one second of tones.
fn send(payloading: &str, rate: u32, channels: u32) -> (String, Vec<Packet>) {
    make_element();
    let mut sender = gst_check::Harness::new_parse(&format!("audioconvert ! {payloading}"));
    let info = gst_audio::AudioInfo::builder(gst_audio::AudioFormat::F32le, rate, channels);
    let mask = gst_audio::AudioChannelPosition::fallback_mask(channels);
    let mut caps = info.build().unwrap().to_caps().unwrap();
    if channels > 2 {
        caps.make_mut().set("channel-mask", gst::Bitmask(mask));
    }
    sender.set_src_caps(caps);

    let pitches = &PITCHES[..channels as usize];
    let tones = |sample| {
        pitches
            .iter()
            .map(move |&pitch| 0.3 * wave(pitch, sample, rate).0)
    };
    let bytes = (0..rate).flat_map(tones).flat_map(f32::to_le_bytes);
    let mut audio = gst::Buffer::from_slice(bytes.collect::<Vec<u8>>());
    audio.make_mut().set_pts(ms(0));
    audio.make_mut().set_duration(ms(1000));
    sender.push(audio).unwrap();

    let packet = |buffer: gst::Buffer| Packet {
        arrival: buffer.pts().unwrap(),
        bytes: buffer.map_readable().unwrap().to_vec(),
    };
    let packets = std::iter::from_fn(|| sender.try_pull())
        .map(packet)
        .collect();
    let caps = sender.sinkpad().unwrap().current_caps().unwrap();
    (caps.to_string(), packets)
}

#[track_caller]
fn assert_plays(payloading: &str, rate: u32, channels: u32, properties: &[(&str, &str)]) {
    let (caps, packets) = send(payloading, rate, channels);
    let mut rig = Rig::with_caps(&caps, properties);
    let output = rig.play(packets);
    let format = rig.output_format();
    assert_eq!((format.rate(), format.channels()), (rate, channels));

    let played = samples(&output[50..60]);
    for (channel, &pitch) in PITCHES[..channels as usize].iter().enumerate() {
        let mut sine = 0.0;
        let mut cosine = 0.0;
        let mut count = 0.0;
        for (index, &sample) in (0..).zip(played[channel..].iter().step_by(channels as usize)) {
            let (sin, cos) = wave(pitch, index, rate);
            sine += sin * f32::from(sample) / 32768.0;
            cosine += cos * f32::from(sample) / 32768.0;
            count += 1.0;
        }
        let level = 2.0 * f32::hypot(sine, cosine) / count;
        assert!((0.25..0.35).contains(&level), "channel {channel}: {level}");
    }
    assert_eq!(rig.count("concealed-samples"), 0);
    assert_eq!(rig.warnings(), [""; 0]);
}

#[test]
fn g711() {
    assert_plays("mulawenc ! rtppcmupay max-ptime=20000000", 8000, 1, &[]);
    assert_plays("alawenc ! rtppcmapay max-ptime=30000000", 8000, 1, &[]);
}

#[test]
fn linear_pcm() {
    assert_plays("rtpL16pay", 44_100, 2, &[]);
    assert_plays("rtpL16pay", 11_025, 1, &[]);
    assert_plays("rtpL24pay", 96_000, 2, &[]);
}

#[test]
fn opus_in_short_and_long_packets() {
    assert_plays("opusenc frame-size=2 ! rtpopuspay", 48_000, 1, &[]);
    assert_plays("opusenc frame-size=60 ! rtpopuspay", 48_000, 2, &[]);
}

#[test]
fn surround_opus_keeps_each_channel_in_its_place() {
    assert_plays("opusenc bitrate=256000 ! rtpopuspay", 48_000, 6, &[]);
}

#[test]
fn red_around_opus() {
    let payloading = "opusenc ! rtpopuspay pt=111 ! rtpredenc pt=63 distance=1";
    let map = "map,63=red/48000/2,111=opus/48000/2";
    assert_plays(payloading, 48_000, 1, &[("pt-map", map)]);
}
