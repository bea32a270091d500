// SPDX-License-Identifier: MPL-2.0

//! Follows SIP and RTSP connections and cuts them into messages and interleaved packets.
//!
//! Each message has the time of the segment that completes it, which is when the receiver could
//! read it. Where the capture misses bytes, reading resumes at the next segment that starts a
//! message.

use std::collections::HashMap;
use std::time::Duration;

use etherparse::TcpSlice;

use super::{Datagram, Flow};

const MAX_CONNECTIONS: usize = 64;
const MAX_HEADERS: usize = 16 * 1024;
const MAX_BODY: usize = 64 * 1024;
/// A hole that has more bytes or segments than this behind it will not be filled.
const MAX_EARLY_BYTES: usize = 256 * 1024;
const MAX_EARLY_SEGMENTS: usize = 512;

#[derive(Default)]
pub struct Connections(HashMap<Flow, Connection>);

impl Connections {
    pub fn receive<E>(
        &mut self,
        flow: Flow,
        tcp: &TcpSlice,
        time: Duration,
        visit: &mut impl FnMut(&Datagram) -> Result<(), E>,
    ) -> Result<(), E> {
        if tcp.syn() {
            self.0.remove(&flow);
        }
        if tcp.ack() {
            let reverse = Flow {
                source: flow.destination,
                destination: flow.source,
                channel: None,
            };
            if let Some(connection) = self.0.get_mut(&reverse) {
                connection.acknowledged = tcp.acknowledgment_number();
            }
        }
        if tcp.payload().is_empty() {
            return Ok(());
        }
        if !self.0.contains_key(&flow) {
            if let Start::Garbage = Start::of(tcp.payload()) {
                return Ok(());
            }
            self.make_room();
        }
        let connection = self.0.entry(flow).or_insert_with(|| Connection {
            next: tcp.sequence_number(),
            acknowledged: tcp.sequence_number(),
            ..Connection::default()
        });
        connection.last_active = time;
        connection.hold(tcp.sequence_number(), tcp.payload());
        while connection.advance() {
            connection.deliver(|channel, payload| {
                visit(&Datagram {
                    time,
                    flow: Flow { channel, ..flow },
                    payload,
                    is_cut: false,
                })
            })?;
        }
        Ok(())
    }

    fn make_room(&mut self) {
        if self.0.len() < MAX_CONNECTIONS {
            return;
        }
        // Ties go by address, so that every run reads a file alike.
        let age = |(flow, connection): &(&Flow, &Connection)| {
            (connection.last_active, flow.source, flow.destination)
        };
        if let Some((&idlest, _)) = self.0.iter().min_by_key(age) {
            self.0.remove(&idlest);
        }
    }
}

#[derive(Default)]
struct Connection {
    /// The sequence number of the byte after `unread`.
    next: u32,
    /// How far the other side has said that it received.
    acknowledged: u32,
    unread: Vec<u8>,
    /// Segments not yet joined to `unread`, in order.
    early: Vec<(u32, Vec<u8>)>,
    last_active: Duration,
}

impl Connection {
    fn distance_to(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.next) as i32
    }

    fn hold(&mut self, sequence: u32, payload: &[u8]) {
        let distance = self.distance_to(sequence);
        let is_before = |(other, _): &(u32, Vec<u8>)| self.distance_to(*other) <= distance;
        let place = self.early.partition_point(is_before);
        self.early.insert(place, (sequence, payload.to_vec()));
    }

    /// Joins the first held segment to `unread`, unless a hole before it may still be filled.
    fn advance(&mut self) -> bool {
        let Some(&(sequence, _)) = self.early.first() else {
            return false;
        };
        if self.distance_to(sequence) > 0 {
            let held: usize = self.early.iter().map(|(_, bytes)| bytes.len()).sum();
            let is_missed_by_capture = self.distance_to(self.acknowledged) > 0
                || held > MAX_EARLY_BYTES
                || self.early.len() > MAX_EARLY_SEGMENTS;
            if !is_missed_by_capture {
                return false;
            }
            self.unread.clear();
            self.next = sequence;
        }
        let (_, bytes) = self.early.remove(0);
        let repeated = self.distance_to(sequence).unsigned_abs() as usize;
        let fresh = bytes.get(repeated..).unwrap_or_default();
        self.unread.extend_from_slice(fresh);
        self.next = self.next.wrapping_add(fresh.len() as u32);
        true
    }

    fn deliver<E>(
        &mut self,
        mut visit: impl FnMut(Option<u8>, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut rest = self.unread.as_slice();
        loop {
            // Blank lines between messages are keep-alives.
            rest = rest.trim_ascii_start();
            let (channel, header, length) = match Start::of(rest) {
                Start::Interleaved { channel, length } => (Some(channel), 4, length),
                Start::Message { length } => (None, 0, length),
                Start::Undecided => break,
                Start::Garbage => {
                    rest = &[];
                    break;
                }
            };
            let Some(payload) = rest.get(header..header + length) else {
                break;
            };
            visit(channel, payload)?;
            rest = &rest[header + length..];
        }
        self.unread.drain(..self.unread.len() - rest.len());
        Ok(())
    }
}

/// What some bytes are the start of.
enum Start {
    /// RTP or RTCP behind a four-byte header (RFC 2326, 10.12).
    Interleaved {
        channel: u8,
        length: usize,
    },
    Message {
        length: usize,
    },
    Undecided,
    Garbage,
}

impl Start {
    fn of(bytes: &[u8]) -> Self {
        match *bytes {
            [b'$', channel, high, low, 0x80..=0xbf, ..] => Self::Interleaved {
                channel,
                length: u16::from_be_bytes([high, low]).into(),
            },
            [] | [b'$', ..] if bytes.len() < 5 => Self::Undecided,
            [b'A'..=b'Z', ..] => Self::of_text(&bytes[..bytes.len().min(MAX_HEADERS)]),
            _ => Self::Garbage,
        }
    }

    fn of_text(bytes: &[u8]) -> Self {
        let is_version = |word: &[u8]| word.starts_with(b"SIP/") || word.starts_with(b"RTSP/");
        let mut length = 0;
        let mut body = 0;
        for line in bytes.split_inclusive(|&byte| byte == b'\n') {
            let is_first = length == 0;
            length += line.len();
            let Some(line) = line.strip_suffix(b"\n").map(<[u8]>::trim_ascii) else {
                break;
            };
            if is_first && !line.split(|&byte| byte == b' ').any(is_version) {
                return Self::Garbage;
            }
            if line.is_empty() {
                length += body;
                return Self::Message { length };
            }
            body = content_length(line).unwrap_or(body).min(MAX_BODY);
        }
        let is_text = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
        if bytes.len() < MAX_HEADERS && bytes.iter().all(is_text) {
            Self::Undecided
        } else {
            Self::Garbage
        }
    }
}

fn content_length(line: &[u8]) -> Option<usize> {
    let (name, value) = str::from_utf8(line).ok()?.split_once(':')?;
    let is_named = |wanted| name.trim().eq_ignore_ascii_case(wanted);
    // "l" is SIP's compact form.
    (is_named("content-length") || is_named("l")).then(|| value.trim().parse().ok())?
}
