// SPDX-License-Identifier: MPL-2.0

//! Wraps packets in UDP, TCP, IP and Ethernet.

use std::net::IpAddr;
use std::time::Duration;

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};

use crate::calls::Packet;

/// A capture time, and the bytes captured.
pub type Frame = (Duration, Vec<u8>);

fn ip(packet: &Packet) -> PacketBuilderStep<IpHeaders> {
    match (packet.from.ip(), packet.to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), 64),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), 64),
        _ => panic!("addresses of two families"),
    }
}

pub fn udp(packet: &Packet) -> Frame {
    let mut bytes = Vec::new();
    let builder = ip(packet).udp(packet.from.port(), packet.to.port());
    builder.write(&mut bytes, &packet.payload).unwrap();
    (packet.time, bytes)
}

pub fn tcp(packet: &Packet, sequence: u32, acknowledged: u32) -> Frame {
    let mut bytes = Vec::new();
    let builder = ip(packet).tcp(packet.from.port(), packet.to.port(), sequence, 1000);
    let builder = builder.ack(acknowledged);
    builder.write(&mut bytes, &packet.payload).unwrap();
    (packet.time, bytes)
}

/// One direction of a connection in segments of at most `size`, wrapping its sequence numbers.
pub fn tcp_segments(writes: &[Packet], size: usize) -> Vec<Frame> {
    let mut sequence = u32::MAX - 2000;
    let mut frames = Vec::new();
    for write in writes {
        for chunk in write.payload.chunks(size) {
            let mut segment = write.clone();
            segment.payload = chunk.into();
            frames.push(tcp(&segment, sequence, 0));
            sequence = sequence.wrapping_add(chunk.len() as u32);
        }
    }
    frames
}

/// Splits an IP packet into fragments of 128 bytes, the last one first.
pub fn fragments((time, packet): &Frame, identification: u16) -> Vec<Frame> {
    const SIZE: usize = 128;
    let is_v4 = packet[0] >> 4 == 4;
    let (header, payload) = packet.split_at(if is_v4 { 20 } else { 40 });
    let fragment = |(index, piece): (usize, &[u8])| {
        let offset = (index * SIZE) as u16;
        let has_more = u16::from(index * SIZE + piece.len() < payload.len());
        let mut bytes = header.to_vec();
        if is_v4 {
            let fields = [
                20 + piece.len() as u16,
                identification,
                (has_more << 13) | (offset / 8),
            ];
            bytes[2..8].copy_from_slice(fields.map(u16::to_be_bytes).as_flattened());
        } else {
            bytes[4..6].copy_from_slice(&(8 + piece.len() as u16).to_be_bytes());
            bytes[6] = 44;
            let fields = [
                u16::from(header[6]) << 8,
                offset | has_more,
                0,
                identification,
            ];
            bytes.extend(fields.map(u16::to_be_bytes).as_flattened());
        }
        (*time, [&bytes, piece].concat())
    };
    payload
        .chunks(SIZE)
        .enumerate()
        .rev()
        .map(fragment)
        .collect()
}

pub fn behind(header: &[u8], frames: &[Frame]) -> Vec<Frame> {
    let wrap = |(time, bytes): &Frame| (*time, [header, bytes].concat());
    frames.iter().map(wrap).collect()
}

pub fn ethernet(after_addresses: &[u8]) -> Vec<u8> {
    [&[2; 12], after_addresses].concat()
}
