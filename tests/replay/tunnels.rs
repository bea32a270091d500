// SPDX-License-Identifier: MPL-2.0

//! Captures from mirror ports, clouds and mobile cores.

use crate::calls::{Call, Packet, address, in_time_order};
use crate::files::pcap;
use crate::run::Folder;
use crate::wire::{self, Frame, behind, ethernet};

const VXLAN: &[u8] = &[8, 0, 0, 0, 0, 0, 5, 0];

fn call() -> Vec<Frame> {
    let call = Call::default();
    let packets = in_time_order([vec![call.invite("RTP/AVP", "L16/8000")], call.send()]);
    packets.iter().map(wire::udp).collect()
}

fn over_udp(header: &[u8], frames: &[Frame]) -> Vec<Frame> {
    let wrap = |(time, payload): Frame| {
        let from = address("198.51.100.1:7000");
        let to = address("198.51.100.2:7002");
        wire::udp(&Packet {
            time,
            from,
            to,
            payload,
        })
    };
    behind(header, frames).into_iter().map(wrap).collect()
}

fn over_ip(protocol: u8, header: &[u8], frames: &[Frame]) -> Vec<Frame> {
    let wrap = |(time, payload): Frame| {
        let [high, low] = (20 + payload.len() as u16).to_be_bytes();
        let ip = [
            0x45, 0, high, low, 0, 0, 0, 0, 64, protocol, 0, 0, 198, 51, 100, 1, 198, 51, 100, 2,
        ];
        (time, [&ip, &payload[..]].concat())
    };
    behind(header, frames).into_iter().map(wrap).collect()
}

fn in_ethernet(frames: &[Frame]) -> Vec<Frame> {
    behind(&ethernet(&[0x81, 0, 0, 7, 8, 0]), frames)
}

#[test]
fn each_kind_is_opened() {
    const GRE: u8 = 47;
    let ip = call();
    let frames = in_ethernet(&call());
    let erspan_3 =
        |rest: &[u8]| [&[0x10, 0, 0x22, 0xeb, 0, 0, 0, 1, 0x20], &[0; 10][..], rest].concat();
    let vxlan = over_udp(VXLAN, &frames);
    let tunnels = [
        vxlan
            .iter()
            .zip(0..)
            .flat_map(|(packet, id)| wire::fragments(packet, id))
            .collect(),
        vxlan,
        over_udp(&[0x88, 0, 0x12, 0x34, 0, 0, 5, 0], &frames),
        over_udp(&[0x0C, 0, 0, 3, 0, 0, 5, 1], &frames),
        over_udp(&[1, 0, 0x65, 0x58, 0, 0, 5, 0, 1, 8, 1, 0], &frames),
        over_udp(&[0x30, 0xff, 0, 0, 0, 0, 0, 1], &ip),
        over_udp(&[0x32, 0xff, 0, 0, 0, 0, 0, 1, 0, 9, 0, 0], &ip),
        over_udp(
            &[0x34, 0xff, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0x10, 9, 0],
            &ip,
        ),
        over_ip(4, &[], &ip),
        over_ip(GRE, &[0, 0, 8, 0], &ip),
        over_ip(GRE, &[0xa0, 0, 0x65, 0x58, 0, 0, 0, 0, 0, 0, 0, 5], &frames),
        over_ip(GRE, &[0, 0, 0x88, 0xbe], &frames),
        over_ip(
            GRE,
            &[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 0, 0, 1, 0, 0, 0, 0],
            &frames,
        ),
        over_ip(GRE, &erspan_3(&[0]), &frames),
        over_ip(GRE, &erspan_3(&[1, 0, 0, 0, 0, 0, 0, 0, 0]), &frames),
    ];
    for frames in tunnels {
        Folder::with(&pcap(&frames))
            .play("")
            .assert_has(&Call::default());
    }
}

#[test]
fn four_inside_each_other_are_opened_and_more_are_named() {
    let nested = |depth| (0..depth).fold(call(), |inner, _| over_udp(VXLAN, &in_ethernet(&inner)));
    Folder::with(&pcap(&nested(4)))
        .play("")
        .assert_has(&Call::default());
    Folder::with(&pcap(&nested(5))).assert_refuses("", "only 4 tunnels");
}
