// SPDX-License-Identifier: MPL-2.0

//! The pcapng format (draft-ietf-opsawg-pcapng).

use std::time::Duration;

use super::lookahead::{ByteOrder, MAX_PEEK};
use super::{Error, LinkFrame, Record};

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE_DESCRIPTION: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
const OPTION_TIME_RESOLUTION: u16 = 9;
const OPTION_TIME_OFFSET: u16 = 14;

/// The type, and the length before and after the body.
const SMALLEST_BLOCK: usize = 12;
/// Blocks of keys or names can be large, but a length beyond this is taken for damage.
const LARGEST_BLOCK: usize = 16 * 1024 * 1024;
const MAX_INTERFACES: usize = 4096;

pub struct Parser {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    last_time: Duration,
}

impl Parser {
    pub fn open(start: &[u8]) -> Result<Option<Self>, Error> {
        if !start.starts_with(&SECTION_HEADER.to_be_bytes()) {
            return Ok(None);
        }
        let header = start.get(..SMALLEST_BLOCK).ok_or(Error::CutInHeader)?;
        Ok(section_order(header).map(|order| Self {
            order,
            interfaces: Vec::new(),
            last_time: Duration::ZERO,
        }))
    }

    pub fn parse<'a>(&mut self, bytes: &'a [u8], is_resyncing: bool) -> Record<'a> {
        if bytes.len() < SMALLEST_BLOCK {
            return Record::Incomplete(SMALLEST_BLOCK);
        }
        let kind = self.order.u32(bytes, 0);
        let order = match kind {
            SECTION_HEADER => section_order(bytes),
            ENHANCED_PACKET => Some(self.order),
            _ => (!is_resyncing).then_some(self.order),
        };
        let Some(order) = order else {
            return Record::Damaged;
        };
        let length = order.u32(bytes, 4) as usize;
        if !(SMALLEST_BLOCK..=LARGEST_BLOCK).contains(&length) {
            return Record::Damaged;
        }
        if length > MAX_PEEK {
            return match kind {
                SECTION_HEADER | ENHANCED_PACKET => Record::Damaged,
                _ => Record::Other(length),
            };
        }
        if bytes.len() < length {
            return Record::Incomplete(length);
        }
        if order.u32(bytes, length - 4) as usize != length {
            return Record::Damaged;
        }

        let body = &bytes[8..length - 4];
        match kind {
            SECTION_HEADER => {
                self.order = order;
                self.interfaces.clear();
            }
            INTERFACE_DESCRIPTION if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.extend(Interface::parse(order, body));
            }
            ENHANCED_PACKET | OBSOLETE_PACKET | SIMPLE_PACKET => {
                let frame = self.frame(kind, body);
                return frame.map_or(Record::Damaged, |frame| Record::LinkFrame(length, frame));
            }
            _ => {}
        }
        Record::Other(length)
    }

    fn frame<'a>(&mut self, kind: u32, body: &'a [u8]) -> Option<LinkFrame<'a>> {
        let order = self.order;
        let (interface, bytes) = if kind == SIMPLE_PACKET {
            // A simple packet block has no time of its own.
            (self.interfaces.first()?, body.get(4..)?)
        } else {
            let (header, data) = body.split_at_checked(20)?;
            let index = match kind {
                OBSOLETE_PACKET => order.u16(header, 0).into(),
                _ => order.u32(header, 0),
            };
            let interface = self.interfaces.get(index as usize)?;
            let ticks = u64::from(order.u32(header, 4)) << 32 | u64::from(order.u32(header, 8));
            self.last_time = interface.time(ticks);
            (interface, data.get(..order.u32(header, 12) as usize)?)
        };
        Some(LinkFrame {
            time: self.last_time,
            link_type: interface.link_type,
            bytes,
        })
    }
}

fn section_order(block: &[u8]) -> Option<ByteOrder> {
    let mut orders = ByteOrder::BOTH.into_iter();
    orders.find(|order| order.u32(block, 8) == BYTE_ORDER_MAGIC)
}

struct Interface {
    link_type: u16,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    fn parse(order: ByteOrder, body: &[u8]) -> Option<Self> {
        let (header, mut options) = body.split_at_checked(8)?;
        let mut interface = Self {
            link_type: order.u16(header, 0),
            ticks_per_second: 1_000_000,
            offset_seconds: 0,
        };
        while let Some((option, rest)) = options.split_at_checked(4) {
            let length = usize::from(order.u16(option, 2));
            match (order.u16(option, 0), rest.get(..length)) {
                (OPTION_TIME_RESOLUTION, Some(&[resolution])) => {
                    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((resolution & 0x7f).into());
                }
                (OPTION_TIME_OFFSET, Some(value)) if length == 8 => {
                    interface.offset_seconds = order.i64(value, 0);
                }
                _ => {}
            }
            options = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Some(interface)
    }

    fn time(&self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_seconds);
        let fraction = u128::from(ticks % self.ticks_per_second);
        let nanoseconds = fraction * 1_000_000_000 / u128::from(self.ticks_per_second);
        Duration::new(seconds, nanoseconds as u32)
    }
}
