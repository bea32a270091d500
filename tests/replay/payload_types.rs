// SPDX-License-Identifier: MPL-2.0

//! Payload types from flags, SDP files, and the capture's SIP and RTSP.

use std::time::Duration;

use crate::calls::{Call, EPOCH, Packet, address, in_time_order, noise};
use crate::files::{self, capture};
use crate::run::{Folder, L16};
use crate::wire::{self, Frame};

#[test]
fn an_unknown_type_names_the_flag_to_add() {
    let call = Call {
        rate: 48_000,
        payload_type: 124,
        ..Call::default()
    };
    let opus = call.send_with(|_| vec![0x78; 40]);
    Folder::with(&capture(&opus)).assert_refuses("", "--pt 124=opus/48000/2");

    let red = call.send_with(|_| vec![0x80 | 111, 0x0f, 0, 1, 111, 0x78, 0x78]);
    let flags = "--pt 124=red/48000/2 --pt 111=opus/48000/2";
    Folder::with(&capture(&red)).assert_refuses("", flags);
}

#[test]
fn an_unsupported_codec_is_named() {
    let g728 = Call {
        payload_type: 15,
        ..Call::default()
    };
    Folder::with(&capture(&g728.send())).assert_refuses("", "G728 is not supported");

    let call = Call::default();
    let invite = call.invite("RTP/AVP", "AMR/8000\r\na=fmtp:96 interleaving=4");
    let packets = in_time_order([vec![invite], call.send()]);
    Folder::with(&capture(&packets)).assert_refuses("", "interleaved AMR");
}

#[test]
fn sdp_files_as_editors_save_them() {
    let call = Call::default();
    let sdp = call.sdp("RTP/AVP", "L16/8000");
    let utf16 = |to_bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("\u{feff}{sdp}")
            .encode_utf16()
            .flat_map(to_bytes)
            .collect()
    };
    let variants: [(&str, Vec<u8>); 9] = [
        ("CRLF", sdp.clone().into()),
        ("LF", sdp.replace('\r', "").into()),
        ("CR", sdp.replace('\n', "").into()),
        ("upper case", sdp.to_uppercase().into()),
        (
            "blank and indented lines",
            sdp.replace('\n', " \n\n\t").into(),
        ),
        ("no last newline", sdp.trim_end().into()),
        (
            "one line after a byte-order mark",
            "\u{feff}a=rtpmap:96 L16/8000".into(),
        ),
        ("UTF-16LE", utf16(u16::to_le_bytes)),
        ("UTF-16BE", utf16(u16::to_be_bytes)),
    ];
    let folder = Folder::with(&capture(&call.send()));
    for (name, bytes) in variants {
        folder.write("call.sdp", bytes);
        assert!(
            folder.play("--sdp call.sdp").find(&call).is_some(),
            "{name}"
        );
    }
    folder.write("call.sdp", "hello");
    folder.assert_refuses("--sdp call.sdp", "call.sdp: there is no m=audio");
}

#[test]
fn the_flag_outranks_the_file_and_the_file_the_capture() {
    let call = Call::default();
    let packets = in_time_order([vec![call.invite("RTP/AVP", "L16/16000")], call.send()]);
    let folder = Folder::with(&capture(&packets));
    folder.write("call.sdp", call.sdp("RTP/AVP", "L16/8000/2"));
    assert_eq!(folder.play("").format, (16_000, 1));
    assert_eq!(folder.play("--sdp call.sdp").format, (8000, 2));
    assert_eq!(
        folder.play(&format!("--sdp call.sdp {L16}")).format,
        (8000, 1)
    );
}

#[test]
fn calls_on_the_same_ports_each_have_their_own_sdp() {
    let first = Call::default();
    let second = Call {
        ssrc: 2,
        rate: 16_000,
        start: EPOCH + Duration::from_secs(2),
        ..Call::default()
    };
    let invites = vec![
        first.invite("RTP/AVP", "L16/8000"),
        second.invite("RTP/AVP", "L16/16000"),
    ];
    let folder = Folder::with(&capture(&in_time_order([
        invites,
        first.send(),
        second.send(),
    ])));
    folder.play("--stream 1").assert_has(&first);
    folder.play("--stream 2").assert_has(&second);
}

#[test]
fn sdp_from_behind_nat_and_after_the_first_packets() {
    let call = Call::default();
    let private = Call {
        to: address("10.0.0.9:5004"),
        start: EPOCH + Duration::from_millis(300),
        ..Call::default()
    };
    let packets = in_time_order([vec![private.invite("RTP/AVP", "L16/8000")], call.send()]);
    Folder::with(&capture(&packets)).play("").assert_has(&call);
}

#[test]
fn sip_over_tcp_in_small_segments() {
    let call = Call::default();
    let mut frames = wire::tcp_segments(&[call.invite("RTP/AVP", "L16/8000")], 7);
    frames.extend(call.send().iter().map(wire::udp));
    Folder::with(&files::pcap(&frames))
        .play("")
        .assert_has(&call);
}

/// A server's answer to DESCRIBE.
fn description(call: &Call) -> Packet {
    let sdp = "v=0\r\nc=IN IP4 0.0.0.0\r\nm=video 0 RTP/AVP 97\r\na=rtpmap:97 H264/90000\r\n\
               m=audio 0 RTP/AVP 96\r\na=rtpmap:96 L16/8000\r\n";
    let length = sdp.len();
    let text = format!("RTSP/1.0 200 OK\r\nCSeq: 2\r\nContent-Length: {length}\r\n\r\n{sdp}");
    on_rtsp_connection(call, call.start, text.into())
}

fn on_rtsp_connection(call: &Call, time: Duration, payload: Vec<u8>) -> Packet {
    Packet {
        time,
        from: (call.from.ip(), 554).into(),
        to: (call.to.ip(), 50_000).into(),
        payload,
    }
}

/// The description, then two segments for each packet.
fn interleaved(call: &Call) -> Vec<Frame> {
    let mut writes = vec![description(call)];
    writes.extend(call.send().into_iter().map(|packet| {
        let length = (packet.payload.len() as u16).to_be_bytes();
        on_rtsp_connection(
            call,
            packet.time,
            [b"$\x02", &length[..], &packet.payload].concat(),
        )
    }));
    wire::tcp_segments(&writes, 200)
}

#[test]
fn rtsp_with_media_over_udp() {
    let call = Call::default();
    let mut frames = wire::tcp_segments(&[description(&call)], 64);
    frames.extend(call.send().iter().map(wire::udp));
    Folder::with(&files::pcap(&frames))
        .play("")
        .assert_has(&call);
}

#[test]
fn rtsp_with_media_in_reordered_and_repeated_segments() {
    let call = Call::default();
    let mut frames = interleaved(&call);
    frames.swap(21, 22);
    frames.insert(40, frames[38].clone());
    let played = Folder::with(&files::pcap(&frames)).play("");
    played.assert_has(&call);
    assert_eq!(played.stats["packets-received"], 50);
}

#[test]
fn a_segment_that_the_capture_missed_costs_one_packet() {
    let call = Call::default();
    let mut frames = interleaved(&call);
    let (time, _) = frames.remove(21);
    let next_sequence = u32::from_be_bytes(frames[21].1[24..28].try_into().unwrap());
    let mut acknowledgement = on_rtsp_connection(&call, time, Vec::new());
    std::mem::swap(&mut acknowledgement.from, &mut acknowledgement.to);
    frames.insert(22, wire::tcp(&acknowledgement, 0, next_sequence));
    let played = Folder::with(&files::pcap(&frames)).play("");
    assert_eq!(played.stats["packets-received"], 49);
}

#[test]
fn installed_decoders_play_static_types_and_those_of_sdp() {
    let g729 = Call {
        payload_type: 18,
        ..Call::default()
    };
    let played = Folder::with(&capture(&g729.send_with(|index| noise(index, 20)))).play("");
    assert_eq!(played.stats["jitter-buffer-emitted-count"], 8000);
    assert!(played.samples.iter().any(|&sample| sample > 100));

    let call = Call {
        rate: 16_000,
        ..Call::default()
    };
    let packets = call.send_with(|index| [vec![0xf0, 0x04], noise(index, 17)].concat());
    let invite = call.invite(
        "RTP/AVP",
        "AMR-WB/16000\r\na=fmtp:96 mode-set=0; Octet-Align=1",
    );
    let folder = Folder::with(&capture(&in_time_order([vec![invite], packets])));
    for flags in ["", "--pt 96=AMR-WB;octet-align=1"] {
        let played = folder.play(flags);
        assert_eq!(played.format, (16_000, 1));
        assert_eq!(played.stats["jitter-buffer-emitted-count"], 16_000);
    }
}

#[test]
fn a_sections_only_fmtp_line_is_its_only_formats_whatever_its_number() {
    let call = Call {
        rate: 48_000,
        ..Call::default()
    };
    let folder = Folder::with(&capture(&call.send_with(|_| vec![0xf8, 0xff, 0xfe])));
    for (others, channels) in [("", 2), ("a=rtpmap:97 L16/8000\n", 1)] {
        let sdp = call.sdp("RTP/AVP", "opus/48000/2");
        folder.write("call.sdp", format!("{sdp}{others}a=fmtp:97 stereo=1\n"));
        assert_eq!(folder.play("--sdp call.sdp").format.1, channels);
    }
}

#[test]
fn type_18_is_g729_under_any_name() {
    let call = Call {
        payload_type: 18,
        ..Call::default()
    };
    let invite = vec![call.invite("RTP/AVP", "G729a/8000")];
    let packets = in_time_order([invite, call.send_with(|index| noise(index, 20))]);
    for flags in ["", "--pt 18=G729b/8000"] {
        let played = Folder::with(&capture(&packets)).play(flags);
        assert_eq!(played.stats["jitter-buffer-emitted-count"], 8000);
    }
}

#[test]
fn a_call_that_begins_in_a_narrow_codec_is_written_at_its_highest_rate() {
    let ringback = Call {
        payload_type: 8,
        ..Call::default()
    };
    let talk = Call {
        rate: 16_000,
        start: EPOCH + Duration::from_secs(1),
        ..Call::default()
    };
    let mut packets = ringback.send_with(|_| vec![0xd5; 160]);
    packets.extend(talk.send_after(50));
    let played = Folder::with(&capture(&packets)).play("--pt 96=L16/16000");
    assert_eq!(played.format, (16_000, 1));
    played.assert_has(&talk);
}
