// SPDX-License-Identifier: MPL-2.0

//! Senders whose oddities decide the WAV's format, the flags or the counters.

use std::time::Duration;

use crate::calls::{Call, in_time_order};
use crate::files::capture;
use crate::run::{Folder, L16};

#[test]
fn opus_that_turns_stereo_is_stereo_throughout() {
    let silence =
        |index: u32, stereo_from: u32| vec![0xf8 | u8::from(index >= stereo_from) << 2, 0xff, 0xfe];
    let call = Call {
        rate: 48_000,
        ..Call::default()
    };
    for (stereo_from, channels) in [(1, 2), (30, 2), (50, 1)] {
        let plain = call.send_with(|index| silence(index, stereo_from));
        assert_eq!(
            Folder::with(&capture(&plain)).play("--pt 96=opus").format,
            (48_000, channels)
        );

        let red = call.send_with(|index| [vec![111], silence(index, stereo_from)].concat());
        let played = Folder::with(&capture(&red)).play("--pt 96=red/48000/2 --pt 111=opus");
        assert_eq!(played.format, (48_000, channels));
    }
}

#[test]
fn a_stale_packet_of_another_codec_does_not_choose_the_format() {
    let stale = Call {
        ssrc: 7,
        payload_type: 0,
        packets: 1,
        ..Call::default()
    };
    for ssrc in [7, 8] {
        let call = Call {
            ssrc,
            rate: 16_000,
            start: stale.start + Duration::from_millis(5),
            ..Call::default()
        };
        let mut first = stale.send_with(|_| vec![0xff; 160]);
        first[0].payload[2] = 0x80;
        let played =
            Folder::with(&capture(&in_time_order([first, call.send()]))).play("--pt 96=L16/16000");
        assert_eq!(played.format, (16_000, 1));
        played.assert_has(&call);
    }
}

#[test]
fn speech_that_is_sent_ahead_is_shed_with_a_warning_or_played_whole() {
    let call = Call {
        packets: 700,
        ..Call::default()
    };
    let mut packets = call.send();
    for packet in packets.iter_mut() {
        packet.time = call.start;
    }
    let folder = Folder::with(&capture(&packets));
    folder.play(L16).assert_says("catch-up");
    folder
        .play(&format!("{L16} --catch-up false --max-backlog 120000"))
        .assert_has(&call);
    folder.assert_refuses("--max-backlog 120001", "0 to 120000");
}

#[test]
fn every_packet_of_a_sparse_stream_is_in_a_counter() {
    let call = Call {
        packets: 316,
        ..Call::default()
    };
    for apart_ms in [0, 20, 400, 1580] {
        let all = call.send();
        let mut packets = [0, 1, 100, 200, 315].map(|index| all[index].clone());
        for (index, packet) in (0..).zip(&mut packets) {
            packet.time = call.start + Duration::from_millis(apart_ms * index);
        }
        let stats = Folder::with(&capture(&packets)).play(L16).stats;
        let counted = ["packets-received", "packets-ignored", "packets-invalid"]
            .map(|name| stats[name].as_u64().unwrap());
        assert_eq!(counted.iter().sum::<u64>(), 5, "{apart_ms}: {stats}");
    }
}

#[test]
fn timestamps_that_count_waits_twice_do_not_make_audio_look_like_video() {
    let call = Call {
        rate: 48_000,
        packets: 100,
        ..Call::default()
    };
    let mut packets = call.send();
    for (number, batch) in (0..).zip(packets.chunks_mut(10)) {
        for packet in batch {
            packet.time = call.start + Duration::from_millis(200) * number;
            let stamp = packet.payload[4..].first_chunk_mut().unwrap();
            *stamp = u32::from_be_bytes(*stamp)
                .wrapping_add(number * 9 * 960)
                .to_be_bytes();
        }
    }
    let played = Folder::with(&capture(&packets)).play("--pt 96=L16/48000");
    assert_eq!(played.stats["comfort-noise-samples"], 0);
    assert!(played.seconds() < 2.2);
}
