// SPDX-License-Identifier: MPL-2.0

//! The packets of one SSRC between two addresses.

use std::cmp::Reverse;
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Duration;

use super::evidence::Evidence;
use super::signalling::{Description, Signalling};
use crate::capture::{Datagram, Flow};
use crate::clock::Clock;
use crate::rtp::Header;

/// RFC 3550's `MAX_DROPOUT` and `MAX_MISORDER`: other steps are restarts, not loss.
const MAX_DROPOUT: i16 = 3000;
const MAX_MISORDER: i16 = 100;
/// Real senders use a handful. Beyond this, the rarest makes room.
const MAX_PAYLOAD_TYPES: usize = 16;
const MAX_DESCRIPTIONS: usize = 4;
/// This many packets in sequence confirm a source as RTP, whatever else it sends.
const CONFIRMING_RUN: u8 = 10;

pub struct Source {
    pub flow: Flow,
    pub ssrc: u32,
    /// The numbers of its first and last datagram.
    pub span: RangeInclusive<u64>,
    pub first_time: Duration,
    pub last_time: Duration,
    pub clock: Clock,
    pub packets: u64,
    pub cut_packets: u64,
    pub payloads: Vec<Evidence>,
    pub descriptions: Vec<Rc<Description>>,
    /// The payload types seen, a bit each.
    carried: u128,
    expected_packets: u64,
    /// Packets whose sequence number was a little beyond the one before.
    advances: u64,
    /// Such packets in a row. It stays at [`CONFIRMING_RUN`].
    run: u8,
    /// Packets that came straight after another source's on the same addresses.
    interleaved_packets: u64,
    highest_sequence: u16,
    last_sequence: u16,
    last_timestamp: u32,
    last_payload_type: u8,
}

impl Source {
    pub fn new(number: u64, datagram: &Datagram, header: &Header) -> Self {
        Self {
            flow: datagram.flow,
            ssrc: header.ssrc,
            span: number..=number,
            first_time: datagram.time,
            last_time: datagram.time,
            clock: Clock::starting_at(datagram.time),
            packets: 0,
            cut_packets: 0,
            payloads: Vec::new(),
            descriptions: Vec::new(),
            carried: 0,
            expected_packets: 1,
            advances: 0,
            run: 0,
            interleaved_packets: 0,
            highest_sequence: header.sequence,
            last_sequence: header.sequence,
            last_timestamp: header.timestamp,
            last_payload_type: header.payload_type,
        }
    }

    pub fn add(&mut self, number: u64, datagram: &Datagram, header: &Header) {
        self.span = *self.span.start()..=number;
        self.packets += 1;
        self.cut_packets += u64::from(datagram.is_cut);
        let before = self.clock.elapsed();
        let waited = self.clock.advance(datagram.time) - before;
        let step = self.count_sequence(header.sequence);

        let is_same_type = header.payload_type == self.last_payload_type;
        let ticks = header.timestamp.wrapping_sub(self.last_timestamp) as i32;
        let evidence = self.evidence(header.payload_type);
        evidence.add(header);
        if is_same_type {
            evidence.add_timing(ticks, waited);
            if step == 1 && !datagram.is_cut {
                evidence.add_successor(ticks, header);
            }
        }
        self.carried |= 1 << header.payload_type;
        self.last_time = datagram.time;
        self.last_timestamp = header.timestamp;
        self.last_payload_type = header.payload_type;
    }

    fn evidence(&mut self, payload_type: u8) -> &mut Evidence {
        let known = self
            .payloads
            .iter()
            .position(|seen| seen.payload_type == payload_type);
        let index = known.unwrap_or_else(|| {
            if self.payloads.len() == MAX_PAYLOAD_TYPES {
                self.payloads.sort_by_key(|seen| Reverse(seen.packets));
                self.payloads.pop();
            }
            self.payloads.push(Evidence::new(payload_type));
            self.payloads.len() - 1
        });
        &mut self.payloads[index]
    }

    /// Returns the step from the previous packet.
    fn count_sequence(&mut self, sequence: u16) -> i16 {
        let step = sequence.wrapping_sub(self.last_sequence) as i16;
        let lead = sequence.wrapping_sub(self.highest_sequence) as i16;
        let is_advance = (1..=MAX_MISORDER).contains(&step);
        self.advances += u64::from(is_advance);
        if self.run < CONFIRMING_RUN {
            self.run = if is_advance { self.run + 1 } else { 0 };
        }
        if (1..=MAX_DROPOUT).contains(&lead) {
            self.expected_packets += lead as u64;
            self.highest_sequence = sequence;
        } else if step == 1 && !(-MAX_MISORDER..=0).contains(&lead) {
            // A restart, confirmed by its second packet.
            self.expected_packets += 2;
            self.highest_sequence = sequence;
        }
        self.last_sequence = sequence;
        step
    }

    pub fn count_interleaving(&mut self) {
        self.interleaved_packets += 1;
    }

    pub fn has_carried(&self, payload_type: u8) -> bool {
        self.carried >> payload_type & 1 == 1
    }

    /// Takes the SDP in force now, since a later call may use the same ports otherwise.
    pub fn describe(&mut self, payload_type: u8, signalling: &Signalling) {
        if self.descriptions.len() < MAX_DESCRIPTIONS
            && let Some(found) = signalling.find(&self.flow, payload_type)
            && !self.descriptions.contains(&found)
        {
            self.descriptions.push(found);
        }
    }

    /// For media that came before its SDP.
    pub fn describe_late(&mut self, signalling: &Signalling) {
        for index in 0..self.payloads.len() {
            let payload_type = self.payloads[index].payload_type;
            let mut known = self.descriptions.iter();
            if !known.any(|description| description.media.offers(payload_type)) {
                self.describe(payload_type, signalling);
            }
        }
    }

    /// Whether this is RTP, and not other traffic that happens to start like it.
    pub fn is_confirmed(&self) -> bool {
        self.advances * 8 >= self.packets || self.run == CONFIRMING_RUN
    }

    /// Whether it runs beside another source, rather than before or after it.
    pub fn is_concurrent(&self) -> bool {
        self.interleaved_packets > 1 && self.interleaved_packets * 3 > self.packets
    }

    pub fn lost_packets(&self) -> u64 {
        self.expected_packets.saturating_sub(self.packets)
    }
}
