// SPDX-License-Identifier: MPL-2.0

//! The packets of one SSRC between two addresses, for as long as their description holds.

use std::cmp::Reverse;
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::time::Duration;

use super::evidence::PayloadClues;
use super::numbering::{MAX_MISORDER, Numbering};
use super::signalling::{SdpSection, Signalling};
use crate::capture::{Datagram, Flow};
use crate::clock::Clock;
use crate::rtp::LenientHeader;

/// After a pause this long and new SDP, a source may have been elsewhere in between.
const ABSENCE: Duration = Duration::from_secs(1);
/// The most payload types that are tracked. Beyond this, the rarest makes room.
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
    pub payloads: Vec<PayloadClues>,
    pub descriptions: Vec<Rc<SdpSection>>,
    pub numbering: Numbering,
    /// The payload types looked up, a bit each, in this version of the signalling.
    looked_up: (u64, u128),
    /// Packets whose sequence number was a little beyond the one before.
    advances: u64,
    /// Advancing packets in a row. The count stays at [`CONFIRMING_RUN`].
    run: u8,
    /// Packets that came straight after another source's on the same addresses.
    interleaved_packets: u64,
    last_timestamp: u32,
    last_payload_type: u8,
}

impl Source {
    pub fn new(number: u64, datagram: &Datagram, header: &LenientHeader) -> Self {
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
            numbering: Numbering::starting_at(header.sequence),
            looked_up: (0, 0),
            advances: 0,
            run: 0,
            interleaved_packets: 0,
            last_timestamp: header.timestamp,
            last_payload_type: header.payload_type,
        }
    }

    pub fn add(&mut self, number: u64, datagram: &Datagram, header: &LenientHeader) {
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
        self.last_time = datagram.time;
        self.last_timestamp = header.timestamp;
        self.last_payload_type = header.payload_type;
    }

    fn evidence(&mut self, payload_type: u8) -> &mut PayloadClues {
        let known = self
            .payloads
            .iter()
            .position(|seen| seen.payload_type == payload_type);
        let index = known.unwrap_or_else(|| {
            if self.payloads.len() == MAX_PAYLOAD_TYPES {
                self.payloads.sort_by_key(|seen| Reverse(seen.packets));
                self.payloads.pop();
            }
            self.payloads.push(PayloadClues::new(payload_type));
            self.payloads.len() - 1
        });
        &mut self.payloads[index]
    }

    /// Returns the step from the previous packet.
    fn count_sequence(&mut self, sequence: u16) -> i16 {
        let step = self.numbering.add(sequence);
        let is_advance = (1..=MAX_MISORDER).contains(&step);
        self.advances += u64::from(is_advance);
        if self.run < CONFIRMING_RUN {
            self.run = if is_advance { self.run + 1 } else { 0 };
        }
        step
    }

    pub fn count_interleaving(&mut self) {
        self.interleaved_packets += 1;
    }

    /// Whether new SDP has ended this source, so that the packet starts another.
    pub fn is_outdated(&self, payload_type: u8, time: Duration, signalling: &Signalling) -> bool {
        if self.has_looked_up(payload_type, signalling) {
            return false;
        }
        let mut known = self.descriptions.iter();
        let old = known.find(|description| description.media.offers(payload_type));
        let Some((old, new)) = old.zip(signalling.find(&self.flow, payload_type)) else {
            return false;
        };
        let mapping =
            |description: &SdpSection| description.media.mappings.get(&payload_type).cloned();
        // A sender goes on in the old way until it has answered the offer.
        let senders = signalling.find_senders(&self.flow, payload_type);
        let is_changed = mapping(old).is_some()
            && mapping(&new) != mapping(old)
            && senders.is_none_or(|senders| mapping(&senders) != mapping(old));
        is_changed || (!Rc::ptr_eq(old, &new) && time > self.last_time + ABSENCE)
    }

    /// Looks a packet's payload type up, if there has been SDP since that was last done.
    pub fn follow(&mut self, payload_type: u8, signalling: &Signalling) {
        if self.has_looked_up(payload_type, signalling) {
            return;
        }
        if self.looked_up.0 != signalling.version() {
            self.looked_up = (signalling.version(), 0);
        }
        self.looked_up.1 |= 1 << payload_type;
        self.describe(payload_type, signalling);
    }

    fn has_looked_up(&self, payload_type: u8, signalling: &Signalling) -> bool {
        self.looked_up.0 == signalling.version() && self.looked_up.1 >> payload_type & 1 == 1
    }

    /// Takes the SDP in force now, since a later call may use the same ports otherwise.
    fn describe(&mut self, payload_type: u8, signalling: &Signalling) {
        let mut known = self.descriptions.iter();
        if self.descriptions.len() < MAX_DESCRIPTIONS
            && !known.any(|description| description.media.offers(payload_type))
        {
            self.descriptions
                .extend(signalling.find(&self.flow, payload_type));
        }
    }

    /// Describes media that came before its SDP.
    pub fn describe_late(&mut self, signalling: &Signalling) {
        for index in 0..self.payloads.len() {
            self.describe(self.payloads[index].payload_type, signalling);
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
}
