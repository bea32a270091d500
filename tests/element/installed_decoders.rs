// SPDX-License-Identifier: MPL-2.0

//! Formats that are not built in, what the sink pad says of them, and many channels.

use gst::prelude::*;

use crate::packets::{Packet, l16_at, tone};
use crate::rig::{Rig, complaint, contains, is_loud, make_element};

const RTP: &str = "application/x-rtp,media=audio";

/// 20 ms of a tone for each packet.
fn gsm(payload_type: u8) -> Vec<Packet> {
    make_element();
    let mut encoder = gst_check::Harness::new("gsmenc");
    encoder.set_src_caps_str("audio/x-raw,format=S16LE,layout=interleaved,rate=8000,channels=1");
    let packet = |index| {
        let bytes = tone(index, 8000).into_iter().flat_map(i16::to_le_bytes);
        let frame = encoder.push_and_pull(gst::Buffer::from_slice(bytes.collect::<Vec<u8>>()));
        Packet::new(
            index,
            payload_type,
            8000,
            &frame.unwrap().map_readable().unwrap(),
        )
    };
    (0..30).map(packet).collect()
}

fn caps(fields: &str) -> gst::Caps {
    format!("{RTP},{fields}").parse().unwrap()
}

#[test]
fn caps_pt_map_and_static_payload_types_find_the_decoder() {
    for (fields, map, payload_type) in [
        ("payload=97,encoding-name=gsm", "map", 97),
        ("payload=97", "map,97=GSM/8000", 97),
        ("payload=3", "map", 3),
        ("payload=0", "map", 3),
    ] {
        let mut rig = Rig::with_caps(&format!("{RTP},{fields}"), &[("pt-map", map)]);
        assert!(is_loud(&rig.play(gsm(payload_type))[10..50]), "{fields}");
        assert_eq!(rig.output_format().rate(), 8000);
        assert!(rig.warnings().is_empty());
    }
}

#[test]
fn pt_map_gives_the_config_that_the_caps_of_aac_lack() {
    make_element();
    let mut encoder = gst_check::Harness::new("voaacenc");
    encoder.set_src_caps_str("audio/x-raw,format=S16LE,layout=interleaved,rate=16000,channels=1");
    encoder.set_sink_caps_str("audio/mpeg,stream-format=raw");
    // Silence decodes at any rate.
    let frame = encoder
        .push_and_pull(gst::Buffer::from_slice([0; 8192]))
        .unwrap();
    let packet = || [Packet::new(0, 96, 32_000, &frame.map_readable().unwrap())];
    let caps = format!("{RTP},payload=96,encoding-name=MPEG4-GENERIC,clock-rate=32000");
    let entry = r#"map,96="MPEG4-GENERIC/32000;config=1408""#;
    for (map, rate) in [("map", 32_000), (entry, 16_000)] {
        let mut rig = Rig::with_caps(&caps, &[("pt-map", map)]);
        rig.play(packet());
        rig.drain();
        assert_eq!(rig.output_format().rate(), rate);
    }
}

#[test]
fn a_caps_query_answers_with_what_can_be_played() {
    let element = make_element();
    let pad = element.static_pad("sink").unwrap();
    let answer = pad.query_caps(None);
    for (fields, is_playable) in [
        ("encoding-name=OPUS", true),
        ("encoding-name=MPEG4-GENERIC,mode=AAC-hbr", true),
        ("encoding-name=AMR-WB,octet-align=(string)1", true),
        ("encoding-name=AMR-WB,octet-align=(string)0", true),
        ("encoding-name=G729,clock-rate=8000", true),
        ("encoding-name=BV16", false),
        ("encoding-name=EVS", false),
    ] {
        assert_eq!(answer.can_intersect(&caps(fields)), is_playable, "{fields}");
        let filtered = pad.query_caps(Some(&caps(fields)));
        assert_eq!(!filtered.is_empty(), is_playable, "{fields}");
    }
    // udpsrc would take the first name that the answer adds.
    assert_eq!(pad.query_caps(Some(&caps("payload=0"))), caps("payload=0"));
    assert!(pad.pad_template_caps().to_string().contains("PCMU"));
}

#[test]
fn a_running_element_answers_caps_queries_without_reading_the_registry() {
    let element = make_element();
    let pad = element.static_pad("sink").unwrap();
    let lists_siren = || {
        pad.query_caps(None)
            .can_intersect(&caps("encoding-name=SIREN"))
    };
    element.set_state(gst::State::Paused).unwrap();
    // No other test needs it.
    gst::ElementFactory::find("sirendec")
        .unwrap()
        .set_rank(gst::Rank::NONE);
    assert!(lists_siren());
    element.set_state(gst::State::Null).unwrap();
    assert!(!lists_siren());
}

/// The element messages before the first error, and that error.
fn refusal(fields: &str) -> (Vec<gst::Structure>, String) {
    make_element();
    let text =
        format!("appsrc name=in format=time caps=\"{RTP},{fields}\" ! queue ! neteqsrc ! fakesink");
    let pipeline: gst::Bin = gst::parse::launch(&text).unwrap().downcast().unwrap();
    let source: gst_app::AppSrc = pipeline.by_name("in").unwrap().downcast().unwrap();
    pipeline.set_state(gst::State::Playing).unwrap();
    source
        .push_buffer(Packet::new(0, 96, 8000, &[0; 20]).buffer())
        .unwrap();
    let bus = pipeline.bus().unwrap();
    let mut structures = Vec::new();
    let types = [gst::MessageType::Element, gst::MessageType::Error];
    loop {
        let message = bus
            .timed_pop_filtered(60 * gst::ClockTime::SECOND, &types)
            .unwrap();
        if message.type_() == gst::MessageType::Error {
            pipeline.set_state(gst::State::Null).unwrap();
            return (structures, complaint(&message));
        }
        structures.extend(message.structure().map(ToOwned::to_owned));
    }
}

#[test]
fn a_missing_decoder_is_reported_with_its_package() {
    // No other test needs it, and a decoder with no rank is never chosen.
    make_element();
    gst::ElementFactory::find("avdec_qcelp")
        .unwrap()
        .set_rank(gst::Rank::NONE);
    let (messages, error) = refusal("payload=96,encoding-name=QCELP,clock-rate=8000");
    assert!(error.contains("install gstreamer1.0-libav"), "{error}");
    assert_eq!(messages[0].name(), "missing-plugin");
    assert_eq!(messages[0].get("type"), Ok("decoder"));
    let detail: gst::Caps = messages[0].get("detail").unwrap();
    assert!(detail.is_fixed() && detail.structure(0).unwrap().has_name("audio/qcelp"));

    let mut rig = Rig::with_caps(&format!("{RTP},payload=3"), &[]);
    let mut packets = gsm(3);
    packets[10].bytes[1] = 12;
    assert!(is_loud(&rig.play(packets)[40..50]));
    assert!(rig.warnings()[0].contains("install gstreamer1.0-libav"));
}

#[test]
fn a_mode_that_cannot_be_read_is_named() {
    for (fields, cause) in [
        ("encoding-name=X-QDM,clock-rate=44100", "withdrawn"),
        ("encoding-name=AMR-WB,robust-sorting=1", "robust sorting"),
        (
            "encoding-name=AMR,octet-align=1,interleaving=4",
            "interleaved AMR",
        ),
        (
            "encoding-name=MP4A-LATM,clock-rate=48000,cpresent=0",
            "config",
        ),
        (
            "encoding-name=AC3,clock-rate=8000",
            "rtpac3depay cannot read AC3",
        ),
    ] {
        let (messages, error) = refusal(&format!("payload=96,{fields}"));
        assert!(error.contains(cause) && messages.is_empty(), "{error}");
    }
}

#[test]
fn up_to_64_linear_channels_pass_with_no_positions() {
    for channels in [9, 64] {
        let fields = format!("payload=96,encoding-name=L16,clock-rate=8000,channels={channels}");
        let mut rig = Rig::with_caps(&format!("{RTP},{fields}"), &[]);
        let mut packets: Vec<_> = (0..20)
            .map(|index| l16_at(index, 96, 8000, channels))
            .collect();
        let distinct: Vec<i16> = (0..160 * channels as i16).collect();
        packets[10] = Packet::new(
            10,
            96,
            8000,
            &distinct
                .iter()
                .flat_map(|sample| sample.to_be_bytes())
                .collect::<Vec<_>>(),
        );
        packets.remove(5);
        assert!(contains(&rig.play(packets), &distinct));
        let format = rig.output_format();
        assert!(format.is_unpositioned() && format.channels() as usize == channels);
    }
}

#[test]
fn a_packet_of_minutes_is_refused_before_a_decoder_is_made() {
    let mut rig = Rig::with_caps(
        &format!("{RTP},encoding-name=SPEEX,clock-rate=16000,payload=96"),
        &[],
    );
    // Each five zero bits are a frame of 20 ms.
    rig.deliver(&Packet::new(0, 96, 16_000, &[0; 20_000]));
    assert_eq!(rig.count("packets-invalid"), 1);
    assert_eq!(rig.warnings().len(), 1);
    assert!(!rig.element.static_pad("src").unwrap().has_current_caps());
}

#[test]
fn a_static_type_plays_under_a_name_that_nobody_knows() {
    for (fields, map) in [
        ("payload=3,encoding-name=GSM-FR,clock-rate=8000", "map"),
        ("payload=3", "map,3=GSM-FR/8000"),
    ] {
        let mut rig = Rig::with_caps(&format!("{RTP},{fields}"), &[("pt-map", map)]);
        assert!(is_loud(&rig.play(gsm(3))[10..50]), "{fields}");
    }
}

#[test]
fn ac3_in_4_0_has_its_own_speakers() {
    use gst_audio::AudioChannelPosition::*;
    make_element();
    let mut sender = gst_check::Harness::new_parse(
        "audiotestsrc num-buffers=20 ! audio/x-raw,rate=48000,channels=4,channel-mask=(bitmask)0x107 \
         ! avenc_ac3 bitrate=192000 ! ac3parse",
    );
    sender.play();
    let frame = sender.pull().unwrap();
    let payload = [&[0, 1], &frame.map_readable().unwrap()[..]].concat();
    let mut rig = Rig::with_caps(
        &format!("{RTP},payload=96,encoding-name=AC3,clock-rate=48000"),
        &[],
    );
    rig.play((0..5).map(|index| Packet::new(index, 96, 48_000, &payload)));
    let expected = [FrontLeft, FrontRight, FrontCenter, RearCenter];
    assert_eq!(rig.output_format().positions(), Some(&expected[..]));
}
