// SPDX-License-Identifier: MPL-2.0

//! Writes capture files.

use crate::calls::{EPOCH, Packet};
use crate::wire::{self, Frame};

pub const RAW_IP: u32 = 101;

/// The usual way to save packets here: UDP in raw IP, in a little-endian pcap.
pub fn capture(packets: &[Packet]) -> Vec<u8> {
    pcap(&packets.iter().map(wire::udp).collect::<Vec<_>>())
}

pub fn pcap(frames: &[Frame]) -> Vec<u8> {
    Layout::default().pcap(frames)
}

#[derive(Clone, Copy)]
pub struct Layout {
    pub is_big_endian: bool,
    pub has_nanoseconds: bool,
    pub link_type: u32,
    pub snap_length: usize,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            is_big_endian: false,
            has_nanoseconds: false,
            link_type: RAW_IP,
            snap_length: 262_144,
        }
    }
}

impl Layout {
    pub fn pcap(self, frames: &[Frame]) -> Vec<u8> {
        let (magic, tick) = if self.has_nanoseconds {
            (0xa1b2_3c4d, 1)
        } else {
            (0xa1b2_c3d4, 1000)
        };
        let snap_length = self.snap_length as u32;
        let mut file = self.words(&[magic, self.pair(2, 4), 0, 0, snap_length, self.link_type]);
        for (time, bytes) in frames {
            let length = bytes.len() as u32;
            let kept = length.min(snap_length);
            file.extend(self.words(&[
                time.as_secs() as u32,
                time.subsec_nanos() / tick,
                kept,
                length,
            ]));
            file.extend(&bytes[..kept as usize]);
        }
        file
    }

    /// One section, whose frames are on its second interface, with blocks of no interest among them.
    pub fn pcapng(self, frames: &[Frame]) -> Vec<u8> {
        let section = self.words(&[0x1a2b_3c4d, self.pair(1, 0), u32::MAX, u32::MAX]);
        let bluetooth = self.words(&[self.pair(187, 0), 0]);
        let mut interface = self.words(&[self.pair(self.link_type as u16, 0), 0]);
        if self.has_nanoseconds {
            interface
                .extend([self.words(&[self.pair(9, 1)]), vec![9, 0, 0, 0, 0, 0, 0, 0]].concat());
        }
        let mut blocks = vec![(0x0a0d_0d0a, section), (1, bluetooth), (1, interface)];
        for (time, bytes) in frames {
            let ticks = if self.has_nanoseconds {
                time.as_nanos()
            } else {
                time.as_micros()
            };
            let length = bytes.len() as u32;
            let header = self.words(&[1, (ticks >> 32) as u32, ticks as u32, length, length]);
            blocks.push((6, [&header[..], bytes].concat()));
        }
        blocks.insert(blocks.len() / 2 + 2, (0x0bad, vec![7; 600_000]));
        let block = |(kind, mut body): (u32, Vec<u8>)| {
            body.resize(body.len().next_multiple_of(4), 0);
            let length = 12 + body.len() as u32;
            [self.words(&[kind, length]), body, self.words(&[length])].concat()
        };
        blocks.into_iter().flat_map(block).collect()
    }

    fn words(self, words: &[u32]) -> Vec<u8> {
        let bytes = |word: &u32| {
            if self.is_big_endian {
                word.to_be_bytes()
            } else {
                word.to_le_bytes()
            }
        };
        words.iter().flat_map(bytes).collect()
    }

    /// The word that is written as these two 16-bit numbers.
    fn pair(self, first: u16, second: u16) -> u32 {
        let (high, low) = if self.is_big_endian {
            (first, second)
        } else {
            (second, first)
        };
        u32::from(high) << 16 | u32::from(low)
    }
}

pub fn rtpdump(packets: &[Packet]) -> Vec<u8> {
    let mut file = b"#!rtpplay1.0 192.0.2.2/5004\n".to_vec();
    file.extend([0; 16]);
    for packet in packets {
        let length = packet.payload.len() as u16;
        file.extend([8 + length, length].map(u16::to_be_bytes).as_flattened());
        file.extend(((packet.time - EPOCH).as_millis() as u32).to_be_bytes());
        file.extend(&packet.payload);
    }
    file
}
