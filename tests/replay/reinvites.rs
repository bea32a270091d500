// SPDX-License-Identifier: MPL-2.0

//! Calls whose SDP changes on the way.

use std::time::Duration;

use crate::calls::{Call, EPOCH, PACKET_TIME, Packet, address, in_time_order};
use crate::files::capture;
use crate::run::{Folder, L16};

const SECOND: Duration = Duration::from_secs(1);

/// The receiver's SDP for `call`, in the one SIP call of these tests.
fn offer(call: &Call, rtpmap: &str) -> Vec<Packet> {
    vec![call.invite_in(1, "RTP/AVP", rtpmap)]
}

#[test]
fn a_number_takes_its_new_meaning_once_the_sender_has_answered() {
    let before = Call {
        rate: 16_000,
        ..Call::default()
    };
    let after = Call {
        pitch: 617.3,
        start: EPOCH + SECOND,
        ..before
    };
    let mut as_l24 = after.send_after(50);
    for packet in &mut as_l24 {
        let samples = packet.payload.split_off(12);
        packet
            .payload
            .extend(samples.chunks(2).flat_map(|bytes| [bytes[0], bytes[1], 0]));
    }
    let early = Call {
        start: EPOCH + SECOND / 2,
        ..before
    };
    let folder = Folder::with(&capture(&in_time_order([
        offer(&before, "L16/16000"),
        offer(&before.answer(Duration::ZERO), "L16/16000"),
        before.send(),
        offer(&early, "L24/16000"),
        offer(&after.answer(Duration::ZERO), "L24/16000"),
        as_l24,
    ])));
    let played = folder.play("");
    played.assert_has(&before);
    played.assert_has(&after);
    assert_eq!(played.stats["packets-invalid"], 0);
    assert_eq!(folder.list("").len(), 1);
    folder.play("--ssrc 0xabcd0001").assert_has(&after);
}

#[test]
fn a_stream_is_followed_to_another_port_and_back() {
    let before = Call::default();
    for (ssrc, has_sip) in [(before.ssrc, true), (before.ssrc, false), (2, true)] {
        let moved = Call {
            to: address("192.0.2.2:5010"),
            ssrc,
            pitch: 617.3,
            start: EPOCH + SECOND,
            packets: 100,
            ..before
        };
        let returned = Call {
            pitch: 300.3,
            start: EPOCH + 3 * SECOND,
            ..before
        };
        let mut parts = vec![before.send(), moved.send_after(50)];
        if has_sip {
            parts.extend([&before, &moved, &returned].map(|call| offer(call, "L16/8000")));
            parts.push(returned.send_after(if ssrc == 2 { 50 } else { 150 }));
        }
        let folder = Folder::with(&capture(&in_time_order(parts)));
        assert_eq!(folder.list(L16).len(), 1);
        let played = folder.play(L16);
        played.assert_has(&before);
        played.assert_has(&moved);
        assert!(!has_sip || played.find(&returned).is_some());
    }
}

#[test]
fn the_two_sides_of_a_relay_stay_apart() {
    let incoming = Call::default();
    let relayed = Call {
        to: address("192.0.2.2:5010"),
        start: EPOCH + PACKET_TIME / 4,
        ..incoming
    };
    let packets = in_time_order([
        offer(&incoming, "L16/8000"),
        offer(&relayed, "L16/8000"),
        incoming.send(),
        relayed.send(),
    ]);
    assert_eq!(Folder::with(&capture(&packets)).list("").len(), 2);
}

#[test]
fn a_number_that_has_no_decoder_for_a_while_is_skipped_by_name() {
    let before = Call::default();
    let [between, after] = [1, 2].map(|seconds| Call {
        start: EPOCH + seconds * SECOND,
        pitch: 300.3 * f64::from(seconds),
        ..before
    });
    let folder = Folder::with(&capture(&in_time_order([
        offer(&before, "L16/8000"),
        before.send(),
        offer(&between, "EVS/16000"),
        between.send_after(50),
        offer(&after, "L16/8000"),
        after.send_after(100),
    ])));
    assert!(folder.list("")[0].ends_with("96=L16/8000 96=EVS/16000 (unsupported)"));
    let played = folder.play("");
    played.assert_says("skipping some packets: payload type 96 is EVS");
    played.assert_has(&before);
    played.assert_has(&after);
    assert!(played.find(&between).is_none());
}
