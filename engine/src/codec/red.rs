// SPDX-License-Identifier: MPL-2.0

//! Redundant audio (RFC 2198).

use super::Undecodable;

/// Only the newest redundant blocks are read, which bounds the work for one packet.
pub const MAX_REDUNDANT_BLOCKS: usize = 64;
const HEADER_BYTES: usize = 4;
const MAX_OFFSET: u32 = 0x3FFF;
const MAX_LENGTH: u32 = 0x3FF;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Block<'a> {
    pub payload_type: u8,
    /// How many ticks older the block is than the packet's timestamp.
    pub timestamp_offset: u32,
    pub payload: &'a [u8],
}

#[derive(Debug, Clone, Copy)]
pub struct Red<'a> {
    headers: &'a [[u8; HEADER_BYTES]],
    redundant: &'a [u8],
    pub primary: Block<'a>,
}

impl<'a> Red<'a> {
    pub fn parse(payload: &'a [u8]) -> Result<Self, Undecodable> {
        let headers = payload.as_chunks::<HEADER_BYTES>().0;
        let count = headers
            .iter()
            .take_while(|header| header[0] & 0x80 != 0)
            .count();
        let headers = &headers[..count];
        let (&last, data) = payload[count * HEADER_BYTES..]
            .split_first()
            .ok_or(Undecodable)?;
        let redundant_bytes = headers.iter().map(block_length).sum();
        let (redundant, primary) = data.split_at_checked(redundant_bytes).ok_or(Undecodable)?;
        if last & 0x80 != 0 {
            return Err(Undecodable);
        }
        let primary = Block {
            payload_type: last,
            timestamp_offset: 0,
            payload: primary,
        };
        Ok(Self {
            headers,
            redundant,
            primary,
        })
    }

    /// The redundant blocks, in the packet's order.
    pub fn redundant_blocks(&self) -> impl Iterator<Item = Block<'a>> + use<'a> {
        let mut rest = self.redundant;
        let blocks = self.headers.iter().map(move |header| {
            let (payload, after) = rest.split_at(block_length(header));
            rest = after;
            Block {
                payload_type: header[0] & 0x7F,
                timestamp_offset: u32::from_be_bytes(*header) >> 10 & MAX_OFFSET,
                payload,
            }
        });
        blocks.skip(self.headers.len().saturating_sub(MAX_REDUNDANT_BLOCKS))
    }
}

fn block_length(header: &[u8; HEADER_BYTES]) -> usize {
    (u32::from_be_bytes(*header) & MAX_LENGTH) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKET: [u8; 10] = [0x88, 0x02, 0x80, 0x02, 111, 1, 2, 3, 4, 5];

    #[test]
    fn splits_copies_from_the_primary() {
        let red = Red::parse(&PACKET).unwrap();
        let copy = Block {
            payload_type: 8,
            timestamp_offset: 160,
            payload: &[1, 2],
        };
        assert_eq!(red.redundant_blocks().collect::<Vec<_>>(), [copy]);
        assert_eq!(
            (red.primary.payload_type, red.primary.payload),
            (111, &[3, 4, 5][..])
        );
    }

    #[test]
    fn refuses_a_packet_that_ends_inside_a_header_or_copy() {
        for length in 0..7 {
            assert!(Red::parse(&PACKET[..length]).is_err(), "{length} bytes");
        }
    }
}
