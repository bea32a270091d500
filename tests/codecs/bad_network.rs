// SPDX-License-Identifier: MPL-2.0

//! Loss, reordering and damage, and the repairs that every codec gets.

use std::time::Duration;

use gstneteq::engine::{Event, Settings, Warning};

use crate::encoded::{Encoded, PAYLOAD_TYPE, Packet};
use crate::playback::{Arrival, Playback, arrivals, engine_for, fixed_delay, play, power};

/// Without noise substitution, whose random state a loss would put out of step.
const AAC: &str = "voaacenc ! rtpmp4gpay";
const STOCK_AAC: &str = "rtpmp4gdepay ! avdec_aac";

fn each_codec() -> Vec<Encoded> {
    let senders = [
        (AAC, 48_000),
        (AAC, 16_000),
        ("voaacenc ! rtpmp4apay mtu=150", 48_000),
        ("voamrwbenc ! rtpamrpay", 16_000),
        ("gsmenc ! rtpgsmpay", 8_000),
        ("speexenc ! rtpspeexpay", 16_000),
        (
            "lamemp3enc target=bitrate cbr=true bitrate=64 ! rtpmpapay max-ptime=30000000",
            48_000,
        ),
        (
            "avenc_ac3 bitrate=96000 ! ac3parse ! rtpac3pay mtu=300",
            48_000,
        ),
        ("sirenenc ! rtpsirenpay", 16_000),
    ];
    senders
        .map(|(elements, rate)| Encoded::by(elements, rate, 1))
        .into()
}

fn with_jitter(mut arrivals: Vec<Arrival>, most_ms: u64) -> Vec<Arrival> {
    let mut random = fastrand::Rng::with_seed(3);
    // Some packets take the fastest path, so that a fixed delay stays where it is.
    for (time, _) in arrivals.iter_mut().skip(20) {
        *time += Duration::from_micros(random.u64(..1000 * most_ms) * random.u64(..2));
    }
    arrivals
}

fn without(arrivals: Vec<Arrival>, is_lost: impl Fn(usize) -> bool) -> Vec<Arrival> {
    let numbered = arrivals.into_iter().enumerate();
    numbered
        .filter(|(index, _)| !is_lost(*index))
        .map(|(_, arrival)| arrival)
        .collect()
}

/// The voice has neither a hole nor a burst in it.
#[track_caller]
fn assert_is_steady(played: &Playback, name: &str) {
    let middle = &played.samples[played.count(1.0)..played.count(5.5)];
    for part in middle.chunks_exact(played.count(0.02)) {
        let level = 10.0 * (power(part) / power(middle)).log10();
        assert!((-20.0..7.0).contains(&level), "{name}: {level} dB");
    }
}

#[test]
fn reordered_packets_and_fragments_give_the_same_audio() {
    for stream in each_codec() {
        let clean = play(engine_for(&stream, fixed_delay(200)), arrivals(&stream));
        let mut shuffled = with_jitter(arrivals(&stream), 90);
        shuffled.extend_from_within(30..60);
        let played = play(engine_for(&stream, fixed_delay(200)), shuffled);
        let stats = &played.stats;
        let name = stream.format();
        assert_eq!(
            (stats.packets_lost, stats.concealed_samples),
            (0, 0),
            "{name}"
        );
        assert_eq!(
            (stats.packets_duplicated, stats.packets_discarded),
            (30, 0),
            "{name}"
        );
        played.assert_has(&clean.samples, 0.5, 3.0);
    }
}

#[test]
fn losses_are_concealed_while_the_delay_adapts() {
    for stream in each_codec() {
        let count = stream.packets.len();
        let name = stream.format();
        let is_lost = |index| index % 19 == 10 && index + 10 < count;
        let packets = without(with_jitter(arrivals(&stream), 60), is_lost);
        let played = play(engine_for(&stream, Settings::default()), packets);
        let lost = (0..count).filter(|&index| is_lost(index)).count();
        assert_eq!(played.stats.packets_lost, lost as i64, "{name}");
        assert!(
            played.stats.concealment_events >= lost as u64 * 3 / 4,
            "{name}"
        );
        assert_is_steady(&played, &name);
    }
}

#[test]
fn a_damaged_packet_costs_only_itself() {
    let mut stream = Encoded::by(AAC, 48_000, 1);
    let stock = stream.stock(STOCK_AAC);
    for index in (94..140).step_by(3) {
        stream.packets[index].payload[4..].fill(0x55);
    }
    let played = play(engine_for(&stream, fixed_delay(60)), arrivals(&stream));
    assert_eq!(played.stats.packets_invalid, 16);
    assert_eq!(
        played.events,
        [Event::Warning(Warning::UndecodablePayload(PAYLOAD_TYPE))]
    );
    assert_is_steady(&played, "AAC");
    played.assert_has(&stock, 3.1, 5.5);
}

#[test]
fn every_codec_plays_on_after_random_payloads() {
    let mut random = fastrand::Rng::with_seed(5);
    let vorbis = Encoded::by("vorbisenc ! rtpvorbispay max-ptime=50000000", 48_000, 1);
    for mut stream in each_codec().into_iter().chain([vorbis]) {
        let count = stream.packets.len();
        for packet in &mut stream.packets[..count / 3] {
            let from = random.usize(..packet.payload.len()) * random.usize(..2);
            packet.payload[from..].fill_with(|| random.u8(..));
            packet
                .payload
                .truncate(random.usize(1..3 * packet.payload.len()));
        }
        let played = play(engine_for(&stream, fixed_delay(60)), arrivals(&stream));
        let end = played.samples.len();
        let last = power(&played.samples[end - played.count(1.5)..end - played.count(0.5)]);
        assert!(last > 0.005, "{}: {last}", stream.format());
    }
}

#[test]
fn a_lost_fragment_is_asked_for_and_its_frame_played() {
    let stream = Encoded::by("voaacenc ! rtpmp4gpay mtu=120", 48_000, 1);
    let mut packets = arrivals(&stream);
    let late = [200, 301, 402, 503];
    for index in late {
        packets[index].0 += Duration::from_millis(70);
    }
    let mut settings = fixed_delay(200);
    settings.do_retransmission = true;
    let mut played = play(engine_for(&stream, settings), packets);
    played.requests.dedup();
    assert_eq!(played.requests, late.map(|index| index as u16 - 20));
    played.assert_has(&stream.stock(STOCK_AAC), 0.1, 5.5);
}

#[test]
fn red_restores_a_lost_packet() {
    const RED: u8 = 100;
    let mut stream = Encoded::by("voamrwbenc ! rtpamrpay", 16_000, 1);
    let stock = stream.stock("rtpamrdepay ! amrwbdec");
    let wrap = |pair: &[Packet]| {
        let header =
            0x80 << 24 | u32::from(PAYLOAD_TYPE) << 24 | 320 << 10 | pair[0].payload.len() as u32;
        let parts = [
            &header.to_be_bytes()[..],
            &[PAYLOAD_TYPE],
            &pair[0].payload,
            &pair[1].payload,
        ];
        Packet {
            payload_type: RED,
            ..Packet::new(pair[1].timestamp, parts.concat())
        }
    };
    let wrapped: Vec<Packet> = stream.packets.windows(2).map(wrap).collect();
    stream.packets.splice(1.., wrapped);
    let mut engine = engine_for(&stream, fixed_delay(60));
    engine.map_payload(RED, "red/16000".parse().unwrap());
    let played = play(engine, without(arrivals(&stream), |index| index % 10 == 5));
    assert_eq!(played.stats.recovered_by_red, 30);
    played.assert_has(&stock, 0.1, 5.5);
}

#[test]
fn dtmf_digits_and_a_switch_of_codec_leave_no_gap() {
    const KEYS: u8 = 101;
    let mut stream = Encoded::by("amrnbenc ! rtpamrpay", 8_000, 1);
    let stock = stream.stock("rtpamrdepay ! amrnbdec");
    let gsm = Encoded::by("gsmenc ! rtpgsmpay", 8_000, 1);
    for index in 100..150 {
        stream.packets[index]
            .payload
            .clone_from(&gsm.packets[index].payload);
        stream.packets[index].payload_type = 3;
    }
    let key = Packet {
        payload_type: KEYS,
        ..Packet::new(stream.packets[50].timestamp, vec![7, 0x8A, 3, 32])
    };
    stream.packets.insert(50, key);
    let mut engine = engine_for(&stream, fixed_delay(60));
    engine.map_payload(KEYS, "telephone-event/8000".parse().unwrap());
    engine.map_payload(3, gstneteq::installed::payload_format("GSM").unwrap());
    let played = play(engine, arrivals(&stream));
    assert_eq!(
        played.events,
        [Event::Dtmf {
            number: 7,
            volume: 10
        }]
    );
    assert_eq!(played.stats.concealed_samples, 0);
    assert_is_steady(&played, "AMR and GSM");
    played.assert_has(&stock, 1.2, 1.9);
}
