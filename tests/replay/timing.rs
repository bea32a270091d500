// SPDX-License-Identifier: MPL-2.0

//! The simulated clock.

use std::time::Duration;

use crate::calls::{Call, EPOCH, PACKET_TIME, Packet, in_time_order};
use crate::files::capture;
use crate::run::{Folder, L16};

const YEARS: Duration = Duration::from_secs(100_000_000);

#[test]
fn sample_0_is_the_arrival_of_the_streams_first_packet() {
    let call = Call::default();
    let earlier = Packet {
        time: EPOCH - Duration::from_secs(9),
        ..call.message(53, "query")
    };
    let played = Folder::with(&capture(&in_time_order([vec![earlier], call.send()]))).play(L16);
    assert_eq!(played.find(&call), Some(480), "60 ms at 8 kHz");
    assert!(played.seconds() >= 1.06, "the end is played out");
}

#[test]
fn time_before_the_first_codec_is_silence() {
    let mut packets = Call {
        packets: 75,
        ..Call::default()
    }
    .send();
    for packet in packets[..25].iter_mut() {
        packet.payload[1] = 100;
    }
    let played = Folder::with(&capture(&packets)).play(L16);
    assert!(played.samples[..4000].iter().all(|&sample| sample == 0));
    assert!(played.seconds() >= 1.56);
}

#[test]
fn a_frame_sees_only_packets_that_had_arrived_by_its_start() {
    let late_packets = |lateness| {
        let mut packets = Call::default().send();
        packets[30].time += lateness;
        let played = Folder::with(&capture(&in_time_order([packets]))).play(L16);
        played.stats["packets-late"].clone()
    };
    assert_eq!(late_packets(Duration::from_millis(40)), 0);
    assert_eq!(late_packets(Duration::from_millis(150)), 1);
}

#[test]
fn leaps_of_the_capture_time_are_skipped() {
    let call = Call::default();
    let leaps: [fn(usize, Duration) -> Duration; 3] = [
        |index, time| if index >= 25 { time + YEARS } else { time },
        |index, time| if index >= 25 { time - YEARS } else { time },
        |index, time| if index == 25 { time + YEARS } else { time },
    ];
    for leap in leaps {
        let mut packets = call.send();
        for (index, packet) in packets.iter_mut().enumerate() {
            packet.time = leap(index, packet.time);
        }
        let played = Folder::with(&capture(&packets)).play(L16);
        played.assert_has(&call);
        played.assert_says("leap");
        assert!(played.seconds() < 1.5);
    }
}

#[test]
fn a_hold_of_minutes_keeps_its_length() {
    let mut packets = Call::default().send();
    for packet in &mut packets[25..] {
        packet.time += Duration::from_secs(180);
    }
    let seconds = Folder::with(&capture(&packets)).play(L16).seconds();
    assert!((181.0..182.0).contains(&seconds), "{seconds}");
}

#[test]
fn more_than_a_wav_file_holds_is_refused_at_once() {
    let mut packets = Call {
        packets: 500,
        ..Call::default()
    }
    .send();
    for (packet, index) in packets.iter_mut().zip(0..) {
        packet.time += PACKET_TIME * 30_000 * index;
    }
    Folder::with(&capture(&packets)).assert_refuses(L16, "4 GiB");
}
