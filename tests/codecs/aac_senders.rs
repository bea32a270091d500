// SPDX-License-Identifier: MPL-2.0

//! AAC as cameras and servers really send it.

use std::time::Duration;

use gstneteq::engine::{Event, Warning};

use crate::bits::Bits;
use crate::encoded::{Encoded, PAYLOAD_TYPE, Packet};
use crate::playback::{arrivals, assert_is_flawless, engine_for, fixed_delay, play};

const GENERIC: &str = "encoding-name=MPEG4-GENERIC,clock-rate=16000,config=(string)1408";
const LATM: &str = "encoding-name=MP4A-LATM,clock-rate=16000";
/// AAC-LC in mono, at 16 kHz and at 48.
const CONFIG: usize = 0x1408;
const CONFIG_48_KHZ: usize = 0x1188;

/// A frame in each packet, behind four bytes of headers, and the stock chain's audio.
fn sent_at(rate: u32) -> (Encoded, Vec<f32>) {
    let stream = Encoded::by("voaacenc bitrate=48000 ! rtpmp4gpay", rate, 1);
    let stock = stream.stock("rtpmp4gdepay ! avdec_aac");
    (stream, stock)
}

fn unit(size: usize, data: &[u8]) -> Vec<u8> {
    let header = Bits::default().number(16, 16).number(size << 3, 16);
    header.all(data).finish()
}

fn adts(frame: &[u8]) -> Vec<u8> {
    let start = Bits::default().number(0xFFF1_6040 >> 2, 30);
    let header = start.number(7 + frame.len(), 13).number(0x1FFC, 13);
    header.all(frame).finish()
}

/// Each payload in the parts that `split` makes of it, of which the last is marked.
fn fragmented(stream: &Encoded, split: impl Fn(&[u8]) -> Vec<Vec<u8>>) -> Encoded {
    let parts = |packet: &Packet| {
        let parts = split(&packet.payload).into_iter();
        let mut parts: Vec<_> = parts
            .map(|payload| Packet::new(packet.timestamp, payload))
            .collect();
        parts.last_mut().unwrap().marker = true;
        parts
    };
    Encoded {
        caps: stream.caps.clone(),
        packets: stream.packets.iter().flat_map(parts).collect(),
    }
}

#[test]
fn fragments_that_have_their_own_size_even_if_reordered() {
    let (stream, stock) = sent_at(16_000);
    let own_size = |payload: &[u8]| {
        payload[4..]
            .chunks(150)
            .map(|payload| unit(payload.len(), payload))
            .collect()
    };
    let stream = fragmented(&stream, own_size);
    assert_is_flawless(&stream, &stock);

    let mut packets = arrivals(&stream);
    let mut random = fastrand::Rng::with_seed(1);
    for (time, _) in &mut packets[20..] {
        *time += Duration::from_millis(random.u64(..90) * random.u64(..2));
    }
    play(engine_for(&stream, fixed_delay(200)), packets).assert_has(&stock, 0.05, 5.3);
}

#[test]
fn sizes_that_are_too_large() {
    let (stream, stock) = sent_at(16_000);
    assert_is_flawless(
        &stream.map(|_, payload| unit(payload.len() + 3, &payload[4..])),
        &stock,
    );
    assert_is_flawless(&stream.map(|_, payload| unit(8191, &payload[4..])), &stock);
    let in_parts = |payload: &[u8]| {
        payload[4..]
            .chunks(150)
            .map(|part| unit(payload.len() + 3, part))
            .collect()
    };
    assert_is_flawless(&fragmented(&stream, in_parts), &stock);
}

#[test]
fn adts_in_place_of_the_headers_or_behind_them() {
    let (stream, stock) = sent_at(16_000);
    assert_is_flawless(&stream.map(|_, payload| adts(&payload[4..])), &stock);
    assert_is_flawless(
        &stream.map(|_, payload| unit(payload.len() + 3, &adts(&payload[4..]))),
        &stock,
    );
}

#[test]
fn header_fields_that_are_missing_or_unusual() {
    let (stream, stock) = sent_at(16_000);
    let named = |stream: Encoded, fields| stream.named(&format!("{GENERIC},{fields}"));
    assert_is_flawless(&named(stream.clone(), "sizelength=(string)13"), &stock);
    assert_is_flawless(&named(stream.clone(), "mode=AAC-hbr"), &stock);

    let size_alone = |_, payload: &[u8]| {
        let header = Bits::default().number(13, 16).number(payload.len() - 4, 13);
        header.number(0, 3).all(&payload[4..]).finish()
    };
    assert_is_flawless(
        &named(stream.map(size_alone), "sizelength=(string)13"),
        &stock,
    );

    let with_times = |_, payload: &[u8]| {
        let header = Bits::default().number(32, 16).number(payload.len() - 4, 13);
        header
            .number(0b1_0101_0101_0101_0101, 19)
            .all(&payload[4..])
            .finish()
    };
    let fields = "sizelength=(string)13,indexlength=(string)2,ctsdeltalength=(string)16";
    assert_is_flawless(&named(stream.map(with_times), fields), &stock);
}

#[test]
fn an_empty_frame_costs_only_itself() {
    let (stream, stock) = sent_at(16_000);
    let stream = stream.map(|index, payload| {
        if index == 30 {
            unit(0, &[])
        } else {
            payload.into()
        }
    });
    let played = play(engine_for(&stream, fixed_delay(200)), arrivals(&stream));
    assert_eq!(played.stats.packets_invalid, 1);
    assert_eq!(played.stats.concealed_samples.div_ceil(160), 7);
    played.assert_has(&stock, 32.0 * 0.064, 5.3);
}

#[test]
fn a_run_of_undecodable_packets_is_one_concealment() {
    let (stream, _) = sent_at(16_000);
    let spoil = |index, payload: &[u8]| match index {
        30..46 => unit(200, &[0x7F; 200]),
        _ => payload.into(),
    };
    let stream = stream.map(spoil);
    // Without the marker, they may be fragments.
    let mut unmarked = stream.clone();
    for packet in &mut unmarked.packets {
        packet.marker = false;
    }
    for stream in [stream, unmarked] {
        let stats = play(engine_for(&stream, fixed_delay(200)), arrivals(&stream)).stats;
        assert_eq!(
            (stats.concealment_events, stats.comfort_noise_samples),
            (1, 0)
        );
        assert!(
            stats.concealed_samples.abs_diff(16 * 1024) < 320,
            "{stats:?}"
        );
    }
}

#[test]
fn a_config_with_the_wrong_rate_is_named() {
    let stream = sent_at(16_000).0;
    for config in ["1588", "1388", "1208"] {
        let mut stream = stream.clone();
        stream.caps.make_mut().set("config", config);
        let played = play(engine_for(&stream, fixed_delay(200)), arrivals(&stream));
        let warning = Event::Warning(Warning::WrongRate(PAYLOAD_TYPE));
        assert!(played.events.contains(&warning), "{config}");
    }
}

#[test]
fn with_no_fmtp_line_the_rtpmap_describes_it() {
    for (rate, channels, named) in [(16_000, 1, 1), (44_100, 2, 2), (48_000, 2, 1)] {
        let stream = Encoded::by("voaacenc bitrate=48000 ! rtpmp4gpay", rate, channels);
        let stock = stream.stock("rtpmp4gdepay ! avdec_aac");
        let rtpmap = |name| {
            format!("encoding-name={name},clock-rate={rate},encoding-params=(string){named}")
        };
        let latm = stream.map(|_, payload| with_length(Bits::default(), &payload[4..]));
        assert_is_flawless(&latm.named(&rtpmap("MP4A-LATM")), &stock);
        let bare = stream.map(|_, payload| adts(&payload[4..]));
        assert_is_flawless(&bare.named(&rtpmap("MPEG4-GENERIC")), &stock);
        assert_is_flawless(&stream.named(&rtpmap("MPEG4-GENERIC")), &stock);
    }
    for format in ["MPEG4-GENERIC/90000", "MPEG4-GENERIC/16000;mode=AAC-hbr"] {
        let refusal = gstneteq::installed::payload_format(format).unwrap_err();
        assert!(refusal.to_string().contains("config"), "{refusal}");
    }
}

/// An element for in-band LATM, with a configuration in that version of the syntax, or with none.
fn element(frame: &[u8], config: Option<(usize, usize)>) -> Vec<u8> {
    let start = Bits::default().number(usize::from(config.is_none()), 1);
    let bits = match config {
        None => start,
        Some((0, config)) => start.number(1 << 13, 15).number(config, 16),
        Some((_, config)) => {
            let version = start.number(0b10, 2).number(0xFF, 10);
            version
                .number(1 << 13, 14)
                .number(16, 10)
                .number(config, 16)
        }
    };
    let bits = if config.is_some() {
        bits.number(0xFF << 2, 13)
    } else {
        bits
    };
    with_length(bits, frame)
}

fn with_length(start: Bits, frame: &[u8]) -> Vec<u8> {
    let length = start
        .all(&vec![0xFF; frame.len() / 255])
        .number(frame.len() % 255, 8);
    length.all(frame).finish()
}

#[test]
fn latm_with_its_configuration_in_the_stream() {
    let (stream, stock) = sent_at(16_000);
    for (version, interval, fields) in [
        (0, 1, "object=(string)2"),
        (0, 20, "cpresent=(string)1"),
        (1, 20, "cpresent=(string)1"),
        (0, 20, "cpresent=(string)1,config=(string)400028103FC0"),
        (0, 1, "cpresent=(string)0,config=(string)400028103FC0"),
    ] {
        let config = |index| (index % interval == 0).then_some((version, CONFIG));
        let latm = stream.map(|index, payload| element(&payload[4..], config(index)));
        let latm = latm.named(&format!("{LATM},{fields}"));
        assert_is_flawless(&latm, &stock);
        let in_parts = |payload: &[u8]| payload.chunks(150).map(Vec::from).collect();
        assert_is_flawless(&fragmented(&latm, in_parts), &stock);
    }
}

#[test]
fn latm_plays_from_its_first_configuration_on_and_follows_a_new_one() {
    let (before, stock) = sent_at(16_000);
    let config = |index, config| (index % 20 == 5).then_some((0, config));
    let mut stream = before.map(|index, payload| element(&payload[4..], config(index, CONFIG)));
    stream.packets.truncate(45);
    let after = sent_at(48_000).0;
    let after =
        after.map(|index, payload| element(&payload[4..], config(index + 5, CONFIG_48_KHZ)));
    stream
        .packets
        .extend(after.packets.into_iter().map(|packet| Packet {
            timestamp: 45 * 1024 + packet.timestamp / 3,
            ..packet
        }));
    let stream = stream.named(LATM);
    let played = play(engine_for(&stream, fixed_delay(100)), arrivals(&stream));
    played.assert_has(&stock, 0.5, 2.5);
    assert!(played.stats.packets_invalid <= 3, "{:?}", played.stats);
    let end = played.samples.len();
    assert!(crate::playback::power(&played.samples[end - 48_000..end - 16_000]) > 0.005);
    assert!(end.abs_diff(played.count(8.9)) < played.count(0.4), "{end}");
}
