// SPDX-License-Identifier: MPL-2.0

//! Senders that spread consecutive frames over their packets: AAC, MPA-ROBUST and QCELP.

use std::time::Duration;

use gstneteq::engine::Settings;

use crate::bits::Bits;
use crate::encoded::{Encoded, Packet};
use crate::other_senders::mp3_units;
use crate::playback::{Arrival, Playback, engine_for, fixed_delay, play};

/// The frames of each packet of an interleave group.
type Pattern = &'static [&'static [usize]];

/// As in RFC 3640, A.3 and A.4, and RFC 5219, 7.
const SIMPLE: Pattern = &[&[0, 3, 6], &[1, 4, 7], &[2, 5, 8]];
const SUBTLE: Pattern = &[&[0, 5], &[2, 7], &[4, 9], &[1, 6], &[3, 8]];
const ONE_BY_ONE: Pattern = &[&[1], &[3], &[5], &[7], &[0], &[2], &[4], &[6]];

/// The frames of each packet, for the whole groups among `count` frames.
fn schedule(pattern: Pattern, count: usize) -> Vec<Vec<usize>> {
    let size = pattern.concat().len();
    let group = |number: usize| {
        let shift =
            move |places: &&[usize]| places.iter().map(|place| number * size + place).collect();
        pattern.iter().map(shift)
    };
    (0..count / size).flat_map(group).collect()
}

/// `plain` has a packet for each frame. `pack` makes the payload of some of them.
fn interleave(
    plain: &Encoded,
    schedule: &[Vec<usize>],
    pack: impl Fn(&[usize]) -> Vec<u8>,
) -> Encoded {
    let packet = |frames: &Vec<usize>| Packet {
        marker: true,
        ..Packet::new(plain.packets[frames[0]].timestamp, pack(frames))
    };
    Encoded {
        caps: plain.caps.clone(),
        packets: schedule.iter().map(packet).collect(),
    }
}

/// The packets arrive evenly, over the time that they cover.
fn paced(stream: &Encoded, frames: usize, frame_ticks: u64) -> Vec<Arrival> {
    let total = Duration::from_secs(frames as u64 * frame_ticks) / stream.clock_rate();
    let step = total / stream.packets.len() as u32;
    let arrival = |(index, packet): (usize, &Packet)| (step * index as u32, packet.to_bytes(index));
    stream.packets.iter().enumerate().map(arrival).collect()
}

/// The delay only rises, so the audio can be compared sample for sample.
fn unstretched() -> Settings {
    let mut settings = fixed_delay(500);
    settings.catch_up = false;
    settings
}

#[track_caller]
fn assert_nothing_is_missed(played: &Playback, packets: usize) {
    let stats = &played.stats;
    let faults = [
        stats.packets_late,
        stats.packets_invalid,
        stats.concealed_samples,
    ];
    assert_eq!((faults, stats.packets_lost), ([0; 3], 0), "{stats:?}");
    assert_eq!(
        (stats.packets_received, &played.events[..]),
        (packets as u64, &[][..])
    );
}

/// The stream, its arrivals, and the audio of the same frames sent in order.
fn aac(pattern: Pattern, rate: u32) -> (Encoded, Vec<Arrival>, Vec<f32>) {
    let plain = Encoded::by("voaacenc bitrate=64000 ! rtpmp4gpay", rate, 1);
    let pack = |frames: &[usize]| {
        let data = |&index: &usize| &plain.packets[index].payload[4..];
        let mut bits = Bits::default().number(16 * frames.len(), 16);
        for (nth, index) in frames.iter().enumerate() {
            let skipped = nth
                .checked_sub(1)
                .map_or(0, |previous| index - frames[previous] - 1);
            bits = bits.number(data(index).len(), 13).number(skipped, 3);
        }
        frames.iter().map(data).fold(bits, Bits::all).finish()
    };
    let schedule = schedule(pattern, plain.packets.len());
    let mut stream = interleave(&plain, &schedule, pack);
    stream.caps.make_mut().set("maxdisplacement", "8192");
    let arrivals = paced(&stream, schedule.concat().len(), 1024);
    (stream, arrivals, plain.stock("rtpmp4gdepay ! avdec_aac"))
}

#[test]
fn aac_plays_in_order_whatever_the_pattern() {
    for pattern in [SIMPLE, SUBTLE, ONE_BY_ONE, &[&[0, 1]]] {
        let (stream, arrivals, stock) = aac(pattern, 32_000);
        let count = arrivals.len();
        let played = play(engine_for(&stream, unstretched()), arrivals);
        played.assert_has(&stock, 0.05, 5.3);
        assert_nothing_is_missed(&played, count);
    }
}

#[test]
fn the_delay_covers_the_interleaving_from_the_start_and_for_good() {
    for (pattern, rate) in [(SIMPLE, 16_000), (SIMPLE, 48_000), (SUBTLE, 48_000)] {
        let (stream, arrivals, _) = aac(pattern, rate);
        let count = arrivals.len();
        let played = play(engine_for(&stream, Settings::default()), arrivals);
        assert_nothing_is_missed(&played, count);
    }
}

#[test]
fn a_lost_packet_costs_only_its_frames_and_asks_for_no_other() {
    let (stream, mut arrivals, stock) = aac(SIMPLE, 32_000);
    arrivals.remove(19);
    arrivals[40].0 += Duration::from_millis(150);
    arrivals.push(arrivals[30].clone());
    let mut settings = fixed_delay(600);
    settings.do_retransmission = true;
    let played = play(engine_for(&stream, settings), arrivals);
    played.assert_has(&stock, 0.05, 1.7);
    played.assert_has(&stock, 2.1, 5.3);
    let stats = &played.stats;
    assert_eq!((stats.packets_lost, stats.concealment_events), (3, 3));
    assert_eq!(
        (stats.concealed_samples, played.requests),
        (3 * 1024, vec![])
    );
}

#[test]
fn a_sender_that_restarts_is_followed() {
    for (leap, ssrc) in [
        (1_234_567_890, 7),
        (-64_000, 7),
        (64_000, 7),
        (0, 8),
        (-999_999, 8),
    ] {
        let (stream, mut arrivals, stock) = aac(SIMPLE, 32_000);
        for (_, bytes) in &mut arrivals[30..] {
            let mut packet = rtp_types::RtpPacketMut::parse(bytes).unwrap();
            packet.set_timestamp(packet.timestamp().wrapping_add_signed(leap));
            packet.set_ssrc(ssrc);
        }
        let played = play(engine_for(&stream, unstretched()), arrivals);
        played.assert_has(&stock, 0.05, 2.8);
        played.assert_has(&stock, 4.0, 5.3);
        assert_eq!(played.stats.packets_discarded, 0);
    }
}

#[test]
fn mp3_units_one_by_one_or_across_cycles_or_in_fragments() {
    let (plain, units) = mp3_units();
    let stock = plain.stock("rtpmpadepay ! mpegaudioparse ! avdec_mp3float");
    let order = schedule(ONE_BY_ONE, units.len()).concat();
    let pack = |frames: &[usize]| {
        let unit = |&index: &usize| {
            let descriptor = Bits::default().number(1 << 14 | units[index].len(), 16);
            let place = descriptor.number(index % 8, 8).number(index / 8 % 8, 3);
            let header = place.number(usize::from(units[index][1] & 31), 5);
            header.all(&units[index][2..]).finish()
        };
        frames.iter().flat_map(unit).collect()
    };
    for (in_a_packet, most) in [(1, 1400), (3, 1400), (1, 70)] {
        let schedule: Vec<_> = order.chunks(in_a_packet).map(Vec::from).collect();
        let mut stream =
            interleave(&plain, &schedule, pack).named("encoding-name=MPA-ROBUST,clock-rate=90000");
        let fragments = |whole: &Packet| {
            let (descriptor, data) = whole.payload.split_at(2);
            let fragment = |(nth, part): (usize, &[u8])| {
                let descriptor = [descriptor[0] | u8::from(nth > 0) << 7, descriptor[1]];
                Packet::new(whole.timestamp, [&descriptor, part].concat())
            };
            data.chunks(most)
                .enumerate()
                .map(fragment)
                .collect::<Vec<_>>()
        };
        stream.packets = stream.packets.iter().flat_map(fragments).collect();
        let arrivals = paced(&stream, order.len(), 2160);
        let played = play(engine_for(&stream, unstretched()), arrivals);
        played.assert_has(&stock, 0.1, 5.3);
        assert_nothing_is_missed(&played, stream.packets.len());
    }
}

#[test]
fn qcelp_plays_as_from_its_depayloader() {
    gst::init().unwrap();
    // GStreamer has no encoder. These are frames at half rate, whose every field may have any value.
    let mut random = fastrand::Rng::with_seed(1);
    let packet = |index: u32| {
        let bits = (0..16).map(|_| random.u8(..) & 0x77);
        Packet::new(160 * index, [0, 3].into_iter().chain(bits).collect())
    };
    let plain = Encoded {
        caps: gst::Caps::new_any(),
        packets: (0..297).map(packet).collect(),
    };
    let plain = plain.named("encoding-name=QCELP,clock-rate=8000");
    let pack = |frames: &[usize]| {
        let data = frames
            .iter()
            .flat_map(|&index| &plain.packets[index].payload[1..]);
        [2 << 3 | (frames[0] % 3) as u8]
            .iter()
            .chain(data)
            .copied()
            .collect()
    };
    let stream = interleave(&plain, &schedule(SIMPLE, 297), pack);
    let played = play(
        engine_for(&stream, fixed_delay(300)),
        paced(&stream, 297, 160),
    );
    played.assert_has(&plain.stock("rtpqcelpdepay ! avdec_qcelp"), 0.05, 5.3);
    assert_nothing_is_missed(&played, 99);
}
