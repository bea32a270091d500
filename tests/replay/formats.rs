// SPDX-License-Identifier: MPL-2.0

//! However a call was saved, it plays the same.

use std::io::Write;
use std::process::Stdio;

use crate::calls::{Call, Packet, address, in_time_order, noise};
use crate::files::{self, Layout};
use crate::run::{Folder, L16};
use crate::wire::{self, Frame, ethernet};

#[track_caller]
fn assert_plays_whole(file: &[u8], case: &str) {
    let played = Folder::with(file).play(L16);
    assert!(played.find(&Call::default()).is_some(), "{case}");
    assert_eq!(played.stats["packets-received"], 50, "{case}");
    assert_eq!(played.messages.lines().count(), 1, "{}", played.messages);
}

fn frames(call: &Call) -> Vec<Frame> {
    call.send().iter().map(wire::udp).collect()
}

fn over_ipv6() -> Call {
    Call {
        from: address("[2001:db8::1]:40000"),
        to: address("[2001:db8::2]:5004"),
        ..Call::default()
    }
}

#[test]
fn pcap_and_pcapng_in_each_byte_order_and_resolution() {
    let frames = frames(&Call::default());
    for (is_big_endian, has_nanoseconds) in
        [(false, false), (false, true), (true, false), (true, true)]
    {
        let layout = Layout {
            is_big_endian,
            has_nanoseconds,
            ..Layout::default()
        };
        let case = format!("big-endian {is_big_endian}, nanoseconds {has_nanoseconds}");
        assert_plays_whole(&layout.pcap(&frames), &case);
        assert_plays_whole(&layout.pcapng(&frames), &case);
    }
}

#[test]
fn pcapng_sections_that_differ() {
    let frames = frames(&Call::default());
    let second = Layout {
        is_big_endian: true,
        has_nanoseconds: true,
        link_type: 1,
        ..Layout::default()
    };
    let sections = [
        Layout::default().pcapng(&frames[..20]),
        second.pcapng(&wire::behind(&ethernet(&[8, 0]), &frames[20..])),
    ];
    assert_plays_whole(&sections.concat(), "two sections");
}

#[test]
fn rtpdump() {
    assert_plays_whole(&files::rtpdump(&Call::default().send()), "rtpdump");
}

#[test]
fn each_link_type_with_ipv4_and_ipv6() {
    for (call, [a, b], ppp) in [
        (Call::default(), [8, 0], 0x21),
        (over_ipv6(), [0x86, 0xdd], 0x57),
    ] {
        let links = [
            ("Ethernet", 1, ethernet(&[a, b])),
            ("VLAN", 1, ethernet(&[0x81, 0, 0, 7, a, b])),
            (
                "two VLANs",
                1,
                ethernet(&[0x88, 0xa8, 0, 7, 0x81, 0, 0, 8, a, b]),
            ),
            (
                "PPPoE",
                1,
                ethernet(&[0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, ppp]),
            ),
            ("PPP", 9, vec![0xff, 3, 0, ppp]),
            ("Linux cooked", 113, [&[0; 14][..], &[a, b]].concat()),
            ("Linux cooked v2", 276, [&[a, b][..], &[0; 18]].concat()),
            ("BSD loopback", 0, vec![2, 0, 0, 0]),
            ("OpenBSD loopback", 108, vec![0, 0, 0, 2]),
            ("raw IP", files::RAW_IP, vec![]),
        ];
        for (name, link_type, header) in links {
            let mut frames = wire::behind(&header, &frames(&call));
            // As a frame check sequence would.
            for (_, bytes) in &mut frames {
                bytes.extend([0xee; 4]);
            }
            let layout = Layout {
                link_type,
                ..Layout::default()
            };
            assert_plays_whole(&layout.pcap(&frames), name);
        }
    }
}

#[test]
fn ip_fragments_out_of_order() {
    for call in [Call::default(), over_ipv6()] {
        let whole = frames(&call).into_iter().zip(0..);
        let pieces: Vec<Frame> = whole
            .flat_map(|(packet, id)| wire::fragments(&packet, id))
            .collect();
        assert_plays_whole(&files::pcap(&pieces), "fragments");
    }
}

#[test]
fn other_traffic_is_no_stream() {
    let call = Call::default();
    let at = |index: u32, packet: Packet| Packet {
        time: call.start + crate::calls::PACKET_TIME * index,
        ..packet
    };
    let random = (0..200).map(|index| at(index, call.message(443, noise(index, 100))));
    // A DNS query's first bits can be RTP's version.
    let query = |index: u32| [&[0x80, index as u8, 1, 0, 0, 1][..], &[0; 30]].concat();
    let dns = (0..100).map(|index| at(index, call.message(53, query(index))));
    let report = |index: u32| [&[0x80, 200, 0, index as u8][..], &[0; 24]].concat();
    let rtcp = (0..100).map(|index| at(index, call.message(5005, report(index))));
    let packets = in_time_order([call.send(), random.collect(), dns.collect(), rtcp.collect()]);
    assert_plays_whole(&files::capture(&packets), "other traffic");
}

#[test]
fn a_capture_on_standard_input() {
    let folder = Folder::with(&[]);
    let mut command = folder.command(&format!("- --stats out.json {L16}"));
    let mut child = command
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let capture = files::capture(&Call::default().send());
    child.stdin.take().unwrap().write_all(&capture).unwrap();
    assert!(child.wait().unwrap().success());
    assert!(
        folder
            .read("out.json")
            .contains("\"packets-received\": 50,")
    );
}
