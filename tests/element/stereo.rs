// SPDX-License-Identifier: MPL-2.0

//! Stereo Opus that begins with mono packets.

use gst::prelude::*;

use crate::packets::{OPUS_CAPS, Packet, opus, tone};
use crate::rig::{Rig, assert_contiguous, is_loud, samples};

/// After `mono` packets, the tone is on the left alone.
fn turning_stereo(mono: u32) -> Vec<Packet> {
    let mut encoder =
        opus::Encoder::new(48_000, opus::Channels::Stereo, opus::Application::Audio).unwrap();
    let stereo = (mono..mono + 25).map(|index| {
        let left: Vec<i16> = tone(index, 48_000)
            .into_iter()
            .flat_map(|sample| [sample, 0])
            .collect();
        Packet::new(
            index,
            111,
            48_000,
            &encoder.encode_vec(&left, 1000).unwrap(),
        )
    });
    opus(mono).into_iter().chain(stereo).collect()
}

#[test]
fn the_caps_may_say_so_at_once() {
    let mut rig = Rig::with_caps(&format!("{OPUS_CAPS},stereo=(string)1"), &[]);
    rig.play(opus(5));
    assert_eq!(rig.output_format().channels(), 2);
}

#[test]
fn the_output_turns_stereo_with_the_stream() {
    for mono in [1, 20] {
        let mut rig = Rig::with_caps(OPUS_CAPS, &[]);
        let output = rig.play(turning_stereo(mono));
        assert_eq!(rig.output_format().channels(), 2);
        assert_contiguous(&output);
        let last = &output[output.len() - 20..];
        assert!(is_loud(last));
        assert!(samples(last).chunks(2).all(|pair| pair[1].abs() < 500));
        assert!(is_loud(&output[6..]));
    }
}

#[test]
fn it_stays_mono_if_downstream_takes_nothing_else() {
    let mut rig = Rig::with_caps(OPUS_CAPS, &[]);
    rig.harness.set_sink_caps_str("audio/x-raw,channels=1");
    let output = rig.play(turning_stereo(20));
    assert_eq!(rig.output_format().channels(), 1);
    assert_contiguous(&output);
}

#[test]
fn it_stays_mono_if_downstream_offers_stereo_and_then_refuses_it() {
    let mut rig = Rig::with_caps(OPUS_CAPS, &[]);
    let refuse_stereo = |_: &gst::Pad, info: &mut gst::PadProbeInfo| {
        let is_stereo = |caps: &gst::CapsRef| caps.structure(0).unwrap().get("channels") == Ok(2);
        let Some(gst::QueryViewMut::AcceptCaps(query)) =
            info.query_mut().map(|query| query.view_mut())
        else {
            return gst::PadProbeReturn::Ok;
        };
        let is_accepted = !is_stereo(query.caps());
        query.set_result(is_accepted);
        gst::PadProbeReturn::Handled
    };
    let sink = rig.harness.sinkpad().unwrap();
    sink.add_probe(
        gst::PadProbeType::QUERY_DOWNSTREAM | gst::PadProbeType::PUSH,
        refuse_stereo,
    );
    let output = rig.play(turning_stereo(20));
    assert_eq!(rig.output_format().channels(), 1);
    assert!(output.len() > 75);
    assert!(
        samples(&output[output.len() - 5..])
            .iter()
            .any(|&sample| sample > 3000)
    );
}

#[test]
fn a_recording_keeps_its_format() {
    for (converted, channels) in [("", 1), ("audio/x-raw,channels=2 ! ", 2)] {
        let mut rig = Rig::with_caps(OPUS_CAPS, &[]);
        let text =
            format!("audioconvert ! {converted}opusenc ! matroskamux ! fakesink async=false");
        let recorder = gst::parse::bin_from_description(&text, true).unwrap();
        let output = rig.element.static_pad("src").unwrap();
        output.unlink(&output.peer().unwrap()).unwrap();
        let input = recorder.static_pad("sink").unwrap();
        output
            .link_full(&input, gst::PadLinkCheck::empty())
            .unwrap();
        recorder.set_state(gst::State::Playing).unwrap();

        rig.play(turning_stereo(20));
        let caps = output.current_caps().unwrap();
        assert_eq!(caps.structure(0).unwrap().get("channels"), Ok(channels));
        recorder.set_state(gst::State::Null).unwrap();
    }
}
