// SPDX-License-Identifier: MPL-2.0

//! Captures that are cut, damaged, encrypted or hostile.

use std::time::Duration;

use crate::calls::{Call, EPOCH, Packet, in_time_order, noise};
use crate::files::{self, Layout, capture};
use crate::run::{Folder, L16};
use crate::wire::{self, Frame};

fn frames() -> Vec<Frame> {
    Call::default().send().iter().map(wire::udp).collect()
}

fn in_each_format() -> [Vec<u8>; 3] {
    let rtpdump = files::rtpdump(&Call::default().send());
    [
        files::pcap(&frames()),
        Layout::default().pcapng(&frames()),
        rtpdump,
    ]
}

#[test]
fn files_without_rtp_say_why() {
    let wifi = Layout {
        link_type: 127,
        ..Layout::default()
    };
    let cases = [
        (vec![], "is empty"),
        (b"RIFF and so on".into(), "not a pcap, pcapng or rtpdump"),
        (b"\x1f\x8b\x08\0".into(), "compressed"),
        (capture(&[])[..10].into(), "cut short"),
        (capture(&[]), "no RTP stream"),
        (wifi.pcap(&frames()), "link type 127"),
    ];
    for (file, cause) in cases {
        Folder::with(&file).assert_refuses(L16, cause);
    }
}

#[test]
fn bad_flags_say_what_to_give() {
    let folder = Folder::with(&files::pcap(&frames()));
    folder.assert_refuses("--pt opus", "as in 124=opus/48000/2");
    folder.assert_refuses("--pt 200=opus/48000/2", "0 to 127");
    folder.assert_refuses("--pt 96=EVS/16000", "not supported");
    folder.assert_refuses("--delay-quantile NaN", "from 0 to 1");
    folder.assert_refuses("--min-delay 99999", "0 to 10000");
    folder.assert_refuses("--priority talk", "listening");
    folder.assert_refuses("--content noise", "music");
    folder.assert_refuses("--delay-policy best", "inter-arrival");
    folder.assert_refuses("--sdp absent.sdp", "cannot read absent.sdp");
}

#[test]
fn a_file_cut_short_plays_up_to_the_cut() {
    for file in in_each_format() {
        let played = Folder::with(&file[..file.len() - 100]).play(L16);
        assert_eq!(played.stats["packets-received"], 49);
        played.assert_says("cut short");
    }
}

#[test]
fn damage_does_not_lose_what_follows() {
    for mut file in in_each_format() {
        let place = file.len() - 4000;
        file[place..place + 500].fill(0);
        let played = Folder::with(&file).play(L16);
        assert!(played.stats["packets-received"].as_u64() >= Some(47));
        played.assert_says("damaged");
    }
}

#[test]
fn the_snap_length_is_named() {
    for snap_length in [24, 36, 96] {
        let layout = Layout {
            snap_length,
            ..Layout::default()
        };
        Folder::with(&layout.pcap(&frames())).assert_refuses(L16, "snap length");
    }
}

#[test]
fn srtp_is_named_with_or_without_signalling() {
    let pcmu = Call {
        payload_type: 0,
        ..Call::default()
    };
    let opus = Call {
        rate: 48_000,
        ..Call::default()
    };
    let l16 = Call::default();
    let handshake = Packet {
        payload: vec![22, 0xfe, 0xfd, 0],
        ..l16.send().remove(0)
    };
    let cases = [
        (&pcmu, 170, vec![], ""),
        (&opus, 80, vec![], "--pt 96=opus/48000/2"),
        (&l16, 330, vec![l16.invite("RTP/SAVP", "L16/8000")], ""),
        (&l16, 330, vec![handshake], ""),
    ];
    for (call, length, signalling, flags) in cases {
        let packets = in_time_order([signalling, call.send_with(|index| noise(index, length))]);
        Folder::with(&capture(&packets)).assert_refuses(flags, "SRTP");
    }
}

#[test]
fn a_decrypted_capture_plays_in_spite_of_its_sdp() {
    let call = Call {
        payload_type: 0,
        ..Call::default()
    };
    let packets = call.send_with(|index| vec![index as u8; 160]);
    let packets = in_time_order([vec![call.invite("RTP/SAVP", "PCMU/8000")], packets]);
    let played = Folder::with(&capture(&packets)).play("");
    assert_eq!(played.stats["packets-received"], 50);
}

/// Plays a call whose first two seconds are 20,000 packets spoilt by `spoil`.
fn assert_plays_after_flood(spoil: impl Fn(&mut [u8], &[u8])) {
    let call = Call {
        start: EPOCH + Duration::from_secs(2),
        packets: 150,
        ..Call::default()
    };
    let good = call.send();
    let flood = (0..20_000).map(|index| {
        let mut packet = good[0].clone();
        packet.time = EPOCH + Duration::from_micros(100) * index;
        // The first packet decides the output format.
        if index > 0 {
            spoil(&mut packet.payload, &noise(index, 12));
        }
        packet
    });
    let played = Folder::with(&capture(&in_time_order([flood.collect(), good]))).play(L16);
    let sent = call.samples();
    let last_second = &sent[sent.len() - 8800..sent.len() - 800];
    let mut heard = played.samples.windows(800);
    assert!(
        heard.any(|heard| last_second.chunks(800).any(|part| part == heard)),
        "{}",
        played.messages
    );
}

#[test]
fn a_call_plays_after_a_new_ssrc_in_each_packet() {
    assert_plays_after_flood(|packet, random| packet[8..12].copy_from_slice(&random[..4]));
}

#[test]
fn a_call_plays_after_random_headers_with_its_ssrc() {
    assert_plays_after_flood(|packet, random| packet[1..8].copy_from_slice(&random[..7]));
}

#[test]
fn randomly_changed_files_end_in_a_result_or_an_error() {
    let call = Call {
        packets: 10,
        ..Call::default()
    };
    let packets = in_time_order([vec![call.invite("RTP/AVP", "L16/8000")], call.send()]);
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..100 {
        let mut file = capture(&packets);
        for _ in 0..40 {
            let place = random.usize(24..file.len());
            file[place] = random.u8(..);
        }
        let output = Folder::with(&file).run("--list --stats out.json");
        assert!(matches!(output.status.code(), Some(0 | 1)), "round {round}");
    }
}
