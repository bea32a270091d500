// SPDX-License-Identifier: MPL-2.0

//! Captures that were made on a PBX.

use std::time::Duration;

use crate::calls::{Call, Packet, address, in_time_order};
use crate::files::capture;
use crate::run::{Folder, L16};

const LATER: Duration = Duration::from_millis(5);

/// The packet with some of its text replaced by text of the same length.
fn edited(mut packet: Packet, old: &str, new: &str) -> Packet {
    packet.payload = String::from_utf8(packet.payload)
        .unwrap()
        .replace(old, new)
        .into();
    packet
}

#[test]
fn directions_with_a_call_id_each_are_one_call() {
    let there = Call::default();
    let back = there.answer(LATER);
    let sip = [&there, &back].map(|call| call.invite("RTP/AVP", "L16/8000"));
    let packets = in_time_order([sip.into(), there.send(), back.send()]);
    let played = Folder::with(&capture(&packets)).play("--call");
    played.channel(0).assert_has(&there);
    played.channel(1).assert_has(&back);
}

#[test]
fn phones_behind_nat_that_name_the_same_port_each_get_their_own_sdp() {
    let first = Call::default();
    let second = Call {
        from: address("192.0.2.1:40002"),
        to: address("192.0.2.3:5004"),
        ssrc: 5,
        rate: 16_000,
        start: first.start + LATER,
        ..first
    };
    let sip = vec![
        edited(
            first.invite("RTP/AVP", "L16/8000"),
            "192.0.2.2",
            "10.0.0.10",
        ),
        edited(
            second.invite("RTP/AVP", "L16/16000"),
            "192.0.2.3",
            "10.0.0.20",
        ),
    ];
    let folder = Folder::with(&capture(&in_time_order([sip, first.send(), second.send()])));
    folder.play("--stream 1").assert_has(&first);
    folder.play("--stream 2").assert_has(&second);
}

#[test]
fn a_capture_on_two_interfaces_is_put_back_in_order() {
    let there = Call {
        packets: 200,
        ..Call::default()
    };
    let back = there.answer(LATER);
    let (sent, answered) = (there.send(), back.send());
    let turns = sent.chunks(25).zip(answered.chunks(25));
    let packets: Vec<Packet> = turns
        .flat_map(|(sent, answered)| [sent, answered].concat())
        .collect();
    let played = Folder::with(&capture(&packets)).play(&format!("{L16} --call"));
    for (channel, call) in [&there, &back].into_iter().enumerate() {
        played.channel(channel).assert_has(call);
        assert_eq!(played.channel(channel).stats["concealed-samples"], 0);
    }
}

#[test]
fn plain_rtp_plays_if_the_answer_has_rejected_savp() {
    let call = Call::default();
    let sip = |call: &Call, first_line: &str, secure_port: u16| {
        let secure = format!("m=audio {secure_port} RTP/SAVP 9\r\nm=audio");
        let sdp = call.sdp("RTP/AVP", "G722/8000").replace("m=audio", &secure);
        let length = sdp.len();
        call.message(
            5060,
            format!("{first_line}\r\nCall-ID: 1\r\nContent-Length: {length}\r\n\r\n{sdp}"),
        )
    };
    let call = Call {
        payload_type: 9,
        ..call
    };
    let offer = sip(&call, "INVITE sip:b@example.com SIP/2.0", call.to.port());
    // Any bytes are G.722, and these look encrypted.
    let audio = call.send_with(|index| crate::calls::noise(index, 160));
    let folder = |secure_port| {
        let answer = sip(
            &call.answer(Duration::from_millis(2)),
            "SIP/2.0 200 OK",
            secure_port,
        );
        Folder::with(&capture(&in_time_order([
            vec![offer.clone(), answer],
            audio.clone(),
        ])))
    };
    assert_eq!(folder(0).play("").stats["packets-received"], 50);
    folder(call.from.port()).assert_refuses("", "SRTP");
}
