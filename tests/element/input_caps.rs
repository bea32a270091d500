// SPDX-License-Identifier: MPL-2.0

//! Payload formats from caps and `pt-map`, and the errors for those that cannot be played.

use gst::prelude::*;

use crate::packets::{L16_CAPS, Packet, l16, l16_at, ms, opus, tone};
use crate::rig::{Rig, assert_contiguous, complaint, contains, is_loud, make_element};

const RTP: &str = "application/x-rtp,media=audio";

fn with_fields(fields: &str) -> Rig {
    Rig::with_caps(&format!("{RTP},{fields}"), &[])
}

fn send_caps(rig: &mut Rig, caps: &str) {
    let event = gst::event::Caps::new(&caps.parse().unwrap());
    rig.harness.push_event(event);
}

fn format_after(rig: &mut Rig, packet: &Packet) -> (u32, u32) {
    rig.deliver(packet);
    rig.tick();
    let format = rig.output_format();
    (format.rate(), format.channels())
}

#[test]
fn opus_plays_under_each_of_its_descriptions() {
    for fields in [
        "encoding-name=OPUS,clock-rate=48000,payload=111,encoding-params=(string)2",
        "encoding-name=X-GST-OPUS-DRAFT-SPITTKA-00,clock-rate=48000,payload=111",
        "encoding-name=opus",
    ] {
        let output = with_fields(fields).play(opus(10));
        assert!(is_loud(&output[8..]), "{fields}");
    }
}

#[test]
fn sprop_stereo_gives_two_channels() {
    let mut rig = with_fields("encoding-name=OPUS,payload=111,sprop-stereo=(string)1");
    assert_eq!(format_after(&mut rig, &opus(1)[0]), (48_000, 2));
}

#[test]
fn multiopus_has_the_channels_of_its_mapping() {
    let mut rig = with_fields(
        "encoding-name=MULTIOPUS,clock-rate=48000,payload=112,encoding-params=(string)6,\
         num_streams=(string)4,coupled_streams=(string)2,channel_mapping=(string)\"0,4,1,2,3,5\"",
    );
    // Four empty 20 ms frames, all but the last with a length byte.
    let packet = Packet::new(0, 112, 48_000, &[0xfc, 0, 0xfc, 0, 0xf8, 0, 0xf8]);
    assert_eq!(format_after(&mut rig, &packet), (48_000, 6));
}

#[test]
fn static_payload_types_need_no_name() {
    for (payload_type, rate) in [(0, 8000), (8, 8000), (9, 16_000)] {
        let mut rig = with_fields(&format!("payload={payload_type}"));
        let packet = Packet::new(0, payload_type, 8000, &[0x55; 160]);
        assert_eq!(format_after(&mut rig, &packet), (rate, 1));
    }
}

#[test]
fn l16_channels_come_from_either_field() {
    for field in ["channels=2", "encoding-params=(string)2"] {
        let mut rig = with_fields(&format!("encoding-name=L16,clock-rate=32000,{field}"));
        assert_eq!(
            format_after(&mut rig, &l16_at(0, 97, 32_000, 2)),
            (32_000, 2)
        );
    }
}

#[test]
fn caps_repeated_by_a_funnel_reset_nothing() {
    let mut rig = Rig::new(&[]);
    let mut output = rig.play((0..10).map(l16));
    for fields in [
        "encoding-name=TELEPHONE-EVENT,clock-rate=8000,payload=101",
        "encoding-name=CN,clock-rate=8000,payload=98",
        "encoding-name=ULPFEC,clock-rate=8000,payload=99",
    ] {
        rig.harness.push_event(gst::event::StreamStart::new(fields));
        send_caps(&mut rig, &format!("{RTP},{fields}"));
    }
    output.extend(rig.run_until(ms(200)));
    output.extend(rig.play((10..20).map(l16)));

    assert_contiguous(&output);
    let across: Vec<i16> = (5..15).flat_map(|index| tone(index, 8000)).collect();
    assert!(contains(&output, &across));
    assert!(rig.messages(gst::MessageType::Error).is_empty());
}

#[test]
fn red_from_caps_wraps_a_codec_from_pt_map() {
    let caps = format!("{RTP},encoding-name=RED,clock-rate=8000,payload=63");
    let mut rig = Rig::with_caps(&caps, &[("pt-map", "map,96=L16/8000")]);
    let wrapped = |index| {
        let primary_only = [&[96], &l16(index).bytes[12..]].concat();
        Packet::new(index, 63, 8000, &primary_only)
    };
    assert!(contains(&rig.play((0..10).map(wrapped)), &tone(5, 8000)));
}

#[test]
fn pt_map_can_stand_in_for_caps() {
    let mut rig = Rig::without_caps(&[("pt-map", "map,96=L16/8000,101=telephone-event/8000")]);
    let segment = gst::FormattedSegment::<gst::ClockTime>::new();
    rig.harness.push_event(gst::event::Segment::new(&segment));
    assert!(contains(&rig.play((0..10).map(l16)), &tone(5, 8000)));
}

#[test]
fn pt_map_can_change_while_playing() {
    let mut rig = Rig::with_caps(L16_CAPS, &[]);
    rig.play((0..5).map(l16));
    rig.element
        .set_property_from_str("pt-map", "map,97=L16/8000");
    let output = rig.play((5..15).map(|index| l16_at(index, 97, 8000, 1)));
    assert!(contains(&output, &tone(10, 8000)));

    rig.element.set_property_from_str("pt-map", "map,97=L16");
    assert!(rig.warnings()[0].contains("name/clock-rate"));
}

#[test]
fn a_bad_pt_map_stops_the_start() {
    for map in ["map,111=EVS/16000", "map,200=opus/48000", "map,111=7"] {
        let element = make_element();
        let bus = gst::Bus::new();
        element.set_property_from_str("pt-map", map);
        element.set_bus(Some(&bus));
        assert!(element.set_state(gst::State::Paused).is_err(), "{map}");
        let error = bus.pop_filtered(&[gst::MessageType::Error]).unwrap();
        assert!(complaint(&error).contains("Invalid pt-map"));
        element.set_state(gst::State::Null).unwrap();
    }
}

#[test]
fn missing_caps_are_an_error_that_shows_some() {
    let mut rig = Rig::without_caps(&[]);
    let segment = gst::FormattedSegment::<gst::ClockTime>::new();
    rig.harness.push_event(gst::event::Segment::new(&segment));
    let flow = rig.harness.push(l16(0).buffer());
    assert_eq!(flow, Err(gst::FlowError::NotNegotiated));
    assert!(rig.wait_for_error().contains("encoding-name=OPUS"));
}

#[test]
fn unplayable_caps_are_an_error_that_says_what_to_set() {
    for (fields, advice) in [
        ("encoding-name=EVS,clock-rate=16000,payload=96", "use OPUS"),
        ("clock-rate=48000,payload=111", "set encoding-name"),
        ("encoding-name=L16,payload=96", "no clock-rate"),
        ("encoding-name=L16,clock-rate=-1", "positive number"),
        ("encoding-name=L16,clock-rate=192000", "8000 to 96000"),
        ("encoding-name=MULTIOPUS,payload=96", "channel_mapping"),
        ("encoding-name=OPUS,payload=300", "0 to 127"),
    ] {
        let mut rig = Rig::without_caps(&[]);
        send_caps(&mut rig, &format!("{RTP},{fields}"));
        let error = rig.wait_for_error();
        assert!(error.contains(advice), "{fields} gave: {error}");
    }
}

#[test]
fn a_static_payload_type_takes_the_rate_and_channels_of_its_caps() {
    for (fields, rate, channels) in [
        ("clock-rate=16000", 16_000, 1),
        ("clock-rate=16000,channels=2", 16_000, 2),
        ("ssrc=(uint)1", 44_100, 1),
    ] {
        let caps = format!("application/x-rtp,media=audio,payload=11,{fields}");
        let mut rig = Rig::with_caps(&caps, &[]);
        rig.deliver(&l16_at(0, 11, rate, channels as usize));
        rig.tick();
        let format = rig.output_format();
        assert_eq!((format.rate(), format.channels()), (rate, channels));
    }
}

#[test]
fn caps_that_come_again_and_again_are_warned_of_once() {
    let pcmu = format!("{RTP},payload=0");
    let mut rig = Rig::with_caps(&pcmu, &[]);
    rig.deliver(&Packet::new(0, 0, 8000, &[0x55; 160]));
    for _ in 0..5 {
        send_caps(&mut rig, &format!("{RTP},payload=120"));
        send_caps(&mut rig, &pcmu);
    }
    assert_eq!(rig.warnings().len(), 1);
}
