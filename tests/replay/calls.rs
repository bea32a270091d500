// SPDX-License-Identifier: MPL-2.0

//! The packets of test calls.

use std::f64::consts::TAU;
use std::net::SocketAddr;
use std::time::Duration;

pub const PACKET_TIME: Duration = Duration::from_millis(20);
/// The capture time at which calls start.
pub const EPOCH: Duration = Duration::from_secs(1_700_000_000);

#[derive(Clone)]
pub struct Packet {
    pub time: Duration,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub payload: Vec<u8>,
}

/// A sender of a tone as L16, which the engine passes on sample for sample.
#[derive(Clone)]
pub struct Call {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub ssrc: u32,
    pub payload_type: u8,
    pub rate: u32,
    pub pitch: f64,
    pub start: Duration,
    pub packets: u32,
}

impl Default for Call {
    fn default() -> Self {
        Self {
            from: address("192.0.2.1:40000"),
            to: address("192.0.2.2:5004"),
            ssrc: 0xabcd_0001,
            payload_type: 96,
            rate: 8000,
            pitch: 443.7,
            start: EPOCH,
            packets: 50,
        }
    }
}

impl Call {
    pub fn samples(&self) -> Vec<i16> {
        let step = TAU * self.pitch / f64::from(self.rate);
        let sample = |index| (12_000.0 * (step * f64::from(index)).sin()) as i16;
        (0..self.packets * self.rate / 50).map(sample).collect()
    }

    pub fn send(&self) -> Vec<Packet> {
        let samples = self.samples();
        let mut chunks = samples.chunks(self.rate as usize / 50);
        self.send_with(|_| {
            let chunk = chunks.next().unwrap();
            chunk
                .iter()
                .flat_map(|sample| sample.to_be_bytes())
                .collect()
        })
    }

    /// The packets, numbered on from `before` others.
    pub fn send_after(&self, before: u16) -> Vec<Packet> {
        let mut packets = self.send();
        for (packet, index) in packets.iter_mut().zip(before..) {
            packet.payload[2..4].copy_from_slice(&index.wrapping_sub(10).to_be_bytes());
        }
        packets
    }

    /// Both the sequence number and the timestamp wrap early in the call.
    pub fn send_with(&self, mut payload: impl FnMut(u32) -> Vec<u8>) -> Vec<Packet> {
        let packet = |index: u32| {
            let payload = payload(index);
            let rtp = rtp_types::RtpPacketBuilder::new()
                .payload_type(self.payload_type)
                .ssrc(self.ssrc)
                .sequence_number((index as u16).wrapping_sub(10))
                .timestamp((index * (self.rate / 50)).wrapping_sub(3000))
                .payload(payload.as_slice());
            Packet {
                time: self.start + PACKET_TIME * index,
                from: self.from,
                to: self.to,
                payload: rtp.write_vec().unwrap(),
            }
        };
        (0..self.packets).map(packet).collect()
    }

    /// Something else that the receiving host sends to the sender, before the call.
    pub fn message(&self, port: u16, payload: impl Into<Vec<u8>>) -> Packet {
        Packet {
            time: self.start - Duration::from_millis(5),
            from: (self.to.ip(), port).into(),
            to: (self.from.ip(), port).into(),
            payload: payload.into(),
        }
    }

    pub fn sdp(&self, profile: &str, rtpmap: &str) -> String {
        let host = self.to.ip();
        let port = self.to.port();
        let number = self.payload_type;
        format!(
            "v=0\r\no=- 1 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n\
             m=audio {port} {profile} {number}\r\na=rtpmap:{number} {rtpmap}\r\n"
        )
    }

    /// The other direction, which starts `later`.
    pub fn answer(&self, later: Duration) -> Self {
        Self {
            from: self.to,
            to: self.from,
            ssrc: !self.ssrc,
            pitch: self.pitch + 111.1,
            start: self.start + later,
            ..*self
        }
    }

    /// The receiver's offer, in a SIP call named after the SSRC.
    pub fn invite(&self, profile: &str, rtpmap: &str) -> Packet {
        self.invite_in(self.ssrc, profile, rtpmap)
    }

    pub fn invite_in(&self, id: u32, profile: &str, rtpmap: &str) -> Packet {
        let sdp = self.sdp(profile, rtpmap);
        let length = sdp.len();
        let text = format!(
            "INVITE sip:b@example.com SIP/2.0\r\nCall-ID: {id}\r\n\
             Content-Type: application/sdp\r\nContent-Length: {length}\r\n\r\n{sdp}"
        );
        self.message(5060, text)
    }
}

pub fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

pub fn in_time_order(parts: impl IntoIterator<Item = Vec<Packet>>) -> Vec<Packet> {
    let mut packets: Vec<Packet> = parts.into_iter().flatten().collect();
    packets.sort_by_key(|packet| packet.time);
    packets
}

/// Random bytes that are the same in every run.
pub fn noise(seed: u32, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed.into());
    (0..length).map(|_| random.u8(..)).collect()
}
