// SPDX-License-Identifier: MPL-2.0

//! The classic pcap format (draft-ietf-opsawg-pcap).

use std::time::Duration;

use super::lookahead::{ByteOrder, MAX_PEEK};
use super::{Error, LinkFrame, Record};

const FILE_HEADER: usize = 24;
/// After damage, a record is accepted only if its time is this close to the last good one.
const RESYNC_SECONDS: u32 = 3600;

pub struct Parser {
    order: ByteOrder,
    tick_nanoseconds: u64,
    record_header: usize,
    link_type: u16,
    last_seconds: Option<u32>,
}

impl Parser {
    /// The parser and the length of the file header, if this is a pcap file.
    pub fn open(start: &[u8]) -> Result<Option<(Self, usize)>, Error> {
        let variant = |order: ByteOrder| match order.u32(start.get(..4)?, 0) {
            0xa1b2_c3d4 => Some((order, 1000, 16)),
            0xa1b2_3c4d => Some((order, 1, 16)),
            // The "modified" format, which some routers still write.
            0xa1b2_cd34 => Some((order, 1000, 24)),
            _ => None,
        };
        let Some((order, tick_nanoseconds, record_header)) =
            ByteOrder::BOTH.into_iter().find_map(variant)
        else {
            return Ok(None);
        };
        let header = start.get(..FILE_HEADER).ok_or(Error::CutInHeader)?;
        let parser = Self {
            order,
            tick_nanoseconds,
            record_header,
            // The upper half describes the frame check sequence.
            link_type: order.u32(header, 20) as u16,
            last_seconds: None,
        };
        Ok(Some((parser, FILE_HEADER)))
    }

    pub fn parse<'a>(&mut self, bytes: &'a [u8], is_resyncing: bool) -> Record<'a> {
        if bytes.len() < self.record_header {
            return Record::Incomplete(self.record_header);
        }
        let word = |at| self.order.u32(bytes, at);
        let seconds = word(0);
        let ticks = word(4);
        let captured = word(8);
        let original = word(12);
        let nanoseconds = u64::from(ticks) * self.tick_nanoseconds;
        let is_near = |last: u32| last.abs_diff(seconds) < RESYNC_SECONDS;
        let is_convincing = || {
            self.last_seconds.is_none_or(is_near)
                && nanoseconds < 1_000_000_000
                && captured == original
        };
        let is_possible = (1..=original).contains(&captured)
            && captured as usize <= MAX_PEEK - self.record_header;
        if !is_possible || is_resyncing && !is_convincing() {
            return Record::Damaged;
        }
        let length = self.record_header + captured as usize;
        let Some(bytes) = bytes.get(self.record_header..length) else {
            return Record::Incomplete(length);
        };
        self.last_seconds = Some(seconds);
        let frame = LinkFrame {
            time: Duration::from_secs(seconds.into()) + Duration::from_nanos(nanoseconds),
            link_type: self.link_type,
            bytes,
        };
        Record::LinkFrame(length, frame)
    }
}
