// SPDX-License-Identifier: MPL-2.0

//! The raw audio format that is agreed with downstream.

use gst_audio::AudioChannelPosition::{
    FrontCenter, FrontLeft, FrontRight, Lfe1, RearLeft, RearRight,
};
use gst_audio::AudioFormat::{F32le, S16le};

use crate::packets::{l16, l16_at, ms};
use crate::rig::{Rig, assert_contiguous, is_loud};

fn agreed_with(downstream: &str) -> (gst_audio::AudioFormat, u32, u32) {
    let mut rig = Rig::new(&[]);
    rig.harness.set_sink_caps_str(downstream);
    let output = rig.play((0..2).map(l16));
    let format = rig.output_format();
    assert_eq!(output[0].size() as u32, format.rate() / 100 * format.bpf());
    (format.format(), format.rate(), format.channels())
}

#[test]
fn it_is_the_codecs_unless_downstream_asks_otherwise() {
    assert_eq!(agreed_with("audio/x-raw"), (S16le, 8000, 1));
    assert_eq!(
        agreed_with("audio/x-raw,format=F32LE,rate=48000,channels=2"),
        (F32le, 48_000, 2)
    );
    assert_eq!(
        agreed_with("audio/x-raw,rate={44100,16000},channels=[2,8]"),
        (S16le, 16_000, 2)
    );
}

#[test]
fn a_converter_downstream_is_left_to_convert() {
    let converter = "audio/x-raw,rate=44100,channels=2; audio/x-raw,format={F64LE,F32LE,S16LE}";
    assert_eq!(agreed_with(converter), (F32le, 8000, 1));
}

#[test]
fn surround_has_channel_positions() {
    let caps = "application/x-rtp,media=audio,encoding-name=L16,clock-rate=8000,channels=6";
    let mut rig = Rig::with_caps(caps, &[]);
    rig.play((0..2).map(|index| l16_at(index, 96, 8000, 6)));
    let expected = [
        FrontLeft,
        FrontRight,
        FrontCenter,
        Lfe1,
        RearLeft,
        RearRight,
    ];
    assert_eq!(rig.output_format().positions(), Some(&expected[..]));
}

#[test]
fn a_codec_switch_leaves_it_alone() {
    let mut rig = Rig::new(&[("pt-map", "map,97=L16/16000/2")]);
    let other = (10..30).map(|index| l16_at(index, 97, 16_000, 2));
    let output = rig.play((0..10).map(l16).chain(other));

    assert_contiguous(&output);
    assert!(is_loud(&output[40..]));
    let events = rig.event_types().into_iter();
    assert_eq!(events.filter(|&e| e == gst::EventType::Caps).count(), 1);
}

#[test]
fn it_changes_only_if_downstream_no_longer_takes_it() {
    let mut rig = Rig::new(&[]);
    let mut output = rig.play((0..10).map(l16));
    rig.harness
        .set_sink_caps_str("audio/x-raw,format={F32LE,S16LE}");
    output.extend(rig.run_until(ms(200)));
    assert_eq!(rig.output_format().format(), S16le);

    rig.harness.set_sink_caps_str("audio/x-raw,rate=48000");
    output.extend(rig.play((10..20).map(l16)));
    assert_eq!(rig.output_format().rate(), 48_000);
    assert_contiguous(&output);
    assert!(is_loud(&output[30..]));
}

#[test]
fn no_common_format_is_an_error_that_names_the_converters() {
    let mut rig = Rig::new(&[]);
    rig.harness.set_sink_caps_str("audio/x-raw,format=U8");
    rig.deliver(&l16(0));
    assert!(rig.wait_for_error().contains("audioconvert"));
    assert!(rig.drain().is_empty());
}

#[test]
fn three_and_seven_channels_have_the_speakers_of_wav_files() {
    use gst_audio::AudioChannelPosition::*;
    let seven = [
        FrontLeft,
        FrontRight,
        FrontCenter,
        Lfe1,
        RearCenter,
        SideLeft,
        SideRight,
    ];
    for speakers in [&seven[..3], &seven] {
        let mut rig = Rig::with_caps(
            &format!("{},channels={}", crate::packets::L16_CAPS, speakers.len()),
            &[],
        );
        rig.deliver(&crate::packets::l16_at(0, 96, 8000, speakers.len()));
        rig.tick();
        assert_eq!(rig.output_format().positions(), Some(speakers));
    }
}
