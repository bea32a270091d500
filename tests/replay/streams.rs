// SPDX-License-Identifier: MPL-2.0

//! Which packets make a stream, and which stream is played.

use std::time::Duration;

use crate::calls::{Call, EPOCH, PACKET_TIME, Packet, address, in_time_order, noise};
use crate::files::capture;
use crate::run::{Folder, L16};

fn second_call(start: Duration, packets: u32) -> Call {
    Call {
        ssrc: 2,
        pitch: 617.3,
        start: EPOCH + start,
        packets,
        ..Call::default()
    }
}

#[test]
fn the_list_shows_each_stream() {
    let mut there = Call::default().send();
    there.drain(20..23);
    let back = Call {
        from: there[0].to,
        to: there[0].from,
        payload_type: 8,
        ..second_call(Duration::from_millis(500), 101)
    };
    let folder = Folder::with(&capture(&in_time_order([there, back.send()])));
    let expected = [
        "1 0xABCD0001 192.0.2.1:40000 192.0.2.2:5004 0.0 s 1.0 s 47 3 96=unknown",
        "2 0x00000002 192.0.2.2:5004 192.0.2.1:40000 0.5 s 2.0 s 101 0 8=PCMA/8000",
    ];
    assert_eq!(folder.list(""), expected);
}

#[test]
fn of_concurrent_streams_the_longest_is_played_unless_one_is_picked() {
    let short = Call::default();
    for to in [short.to, address("192.0.2.2:5006")] {
        let long = Call {
            to,
            ..second_call(PACKET_TIME / 2, 80)
        };
        let folder = Folder::with(&capture(&in_time_order([short.send(), long.send()])));
        let played = folder.play(L16);
        played.assert_has(&long);
        played.assert_says("2 streams. Playing the longest, SSRC 0x00000002");
        assert_eq!(played.stats["packets-ignored"], 0);

        for pick in ["--ssrc 0xabcd0001", "--ssrc 2882338817", "--stream 1"] {
            folder.play(&format!("{L16} {pick}")).assert_has(&short);
        }
        folder.assert_refuses("--ssrc 0x7", "no RTP with SSRC 0x00000007");
        folder.assert_refuses("--stream 3", "give 1 to 2");
    }
}

#[test]
fn a_new_ssrc_on_the_same_addresses_is_the_same_call() {
    let before = Call::default();
    let after = second_call(Duration::from_secs(1), 50);
    let mut strays = before.send().split_off(47);
    for (stray, index) in strays.iter_mut().zip(0..) {
        stray.time = after.start + PACKET_TIME * (5 + 4 * index);
    }
    let folder = Folder::with(&capture(&in_time_order([
        before.send(),
        after.send(),
        strays,
    ])));
    assert_eq!(folder.list("").len(), 1);
    let played = folder.play(L16);
    played.assert_has(&before);
    assert!(played.seconds() > 2.0);
    assert_eq!(played.stats["ssrc"], 2);
    assert!(played.stats["packets-received"].as_u64() >= Some(99));

    let played = folder.play(&format!("{L16} --ssrc 2"));
    played.assert_has(&after);
    assert_eq!(played.stats["packets-received"], 50);
}

#[test]
fn an_ssrc_that_returns_after_another_is_the_same_call() {
    let mut caller = Call {
        packets: 150,
        ..Call::default()
    }
    .send();
    caller.drain(50..100);
    let music_on_hold = second_call(Duration::from_secs(1), 50).send();
    let list = Folder::with(&capture(&in_time_order([caller, music_on_hold]))).list("");
    assert_eq!(list.len(), 1);
    assert!(list[0].contains("3.0 s 150"), "{list:?}");
}

#[test]
fn longer_video_with_the_same_payload_type_is_not_played() {
    let audio = Call::default();
    let video = Call {
        rate: 90_000,
        to: address("192.0.2.2:5006"),
        ..second_call(Duration::ZERO, 100)
    };
    let pictures = video.send_with(|index| noise(index, 500));
    let folder = Folder::with(&capture(&in_time_order([audio.send(), pictures])));
    folder.play(L16).assert_has(&audio);
    assert!(folder.list(L16)[1].ends_with("96=video?"));
}

#[test]
fn a_longer_stream_that_cannot_be_played_is_mentioned() {
    let short = Call::default();
    let long = Call {
        payload_type: 111,
        rate: 48_000,
        ..second_call(Duration::ZERO, 100)
    };
    let packets = in_time_order([short.send(), long.send_with(|_| vec![0x78; 40])]);
    let played = Folder::with(&capture(&packets)).play(L16);
    played.assert_has(&short);
    played.assert_says("--pt 111=opus/48000/2");
}

#[test]
fn dtmf_digits_are_in_the_statistics() {
    let mut packets = Call::default().send();
    for (key, first) in [(4, 10), (11, 30)] {
        let timestamp = packets[first].payload[4..8].to_vec();
        for (packet, index) in packets[first..first + 5].iter_mut().zip(1u16..) {
            let [high, low] = (160 * index).to_be_bytes();
            let end = if index == 5 { 0x80 } else { 0 };
            packet.payload.splice(12.., [key, end | 10, high, low]);
            packet.payload[1] = 101;
            packet.payload[4..8].copy_from_slice(&timestamp);
        }
    }
    let folder = Folder::with(&capture(&packets));
    let played = folder.play(&format!("{L16} --pt 101=telephone-event/8000"));
    assert_eq!(played.stats["dtmf"], "4#");
    folder
        .play(L16)
        .assert_says("--pt 101=telephone-event/8000");
}

/// The DTMF digit 5, on an SSRC of its own.
fn dtmf_digit(start: Duration) -> Vec<Packet> {
    let keys = Call {
        payload_type: 101,
        ssrc: 0x777,
        start,
        packets: 5,
        ..Call::default()
    };
    let mut packets = keys.send_with(|index| {
        let [high, low] = (160 * (index as u16 + 1)).to_be_bytes();
        vec![5, if index == 4 { 0x8a } else { 10 }, high, low]
    });
    for packet in packets.iter_mut() {
        packet.payload[4..8].fill(0);
    }
    packets
}

#[test]
fn dtmf_digits_alone_are_reported() {
    let folder = Folder::with(&capture(&dtmf_digit(EPOCH)));
    let played = folder.play("--pt 101=telephone-event/8000");
    assert_eq!(played.stats["dtmf"], "5");
}

#[test]
fn dtmf_digits_on_their_own_ssrc_belong_to_the_audio_beside_them() {
    let call = Call::default();
    let packets = in_time_order([call.send(), dtmf_digit(EPOCH + PACKET_TIME * 20)]);
    let flags = format!("{L16} --pt 101=telephone-event/8000");
    let list = Folder::with(&capture(&packets)).list(&flags);
    assert_eq!(list.len(), 1);
    assert!(list[0].contains("0xABCD0001, 0x00000777"), "{list:?}");
}

#[test]
fn marked_packets_of_a_named_type_from_64_to_95_are_rtp() {
    let call = Call {
        payload_type: 77,
        ..Call::default()
    };
    let mut packets = call.send();
    for packet in packets.iter_mut() {
        packet.payload[1] |= 0x80;
    }
    let folder = Folder::with(&capture(&packets));
    assert!(folder.list("").is_empty());
    assert!(folder.list("--pt 77=L16/8000")[0].contains(" 50 0 77=L16"));
    let packets = in_time_order([vec![call.invite("RTP/AVP", "L16/8000")], packets]);
    assert!(Folder::with(&capture(&packets)).list("")[0].contains(" 50 0 77=L16"));
}

#[test]
fn packets_that_were_captured_twice_hide_no_loss() {
    let mut packets = Call {
        packets: 400,
        ..Call::default()
    }
    .send();
    packets.drain(200..207);
    packets[50].time += 3 * PACKET_TIME;
    for lag in [Duration::ZERO, 3 * PACKET_TIME, 150 * PACKET_TIME] {
        let mut copies = packets[..240].to_vec();
        for copy in copies.iter_mut() {
            copy.time += lag;
        }
        let list = Folder::with(&capture(&in_time_order([packets.clone(), copies]))).list(L16);
        assert!(list[0].contains(" 633 7 "), "{list:?}");
    }
}

#[test]
fn audio_with_the_clock_of_video_is_played_once_it_is_named() {
    let call = Call::default();
    let mut packets = call.send();
    for (packet, index) in packets.iter_mut().zip(0_u32..) {
        packet.payload[4..8].copy_from_slice(&(1800 * index).to_be_bytes());
    }
    let folder = Folder::with(&capture(&packets));
    folder.assert_refuses(
        "",
        "If it is audio, name it with --sdp FILE or --pt 96=CODEC/90000",
    );
    let played = folder.play(L16);
    played.assert_has(&call);
    played.assert_says("as that of video does");
}
