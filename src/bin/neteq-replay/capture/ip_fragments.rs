// SPDX-License-Identifier: MPL-2.0

//! IP reassembly: SIP messages and linear PCM packets often exceed the MTU.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use etherparse::{Ipv6ExtensionSlice, LaxIpSlice};

const MAX_UNFINISHED: usize = 64;
/// Enough for the largest datagram over the smallest IPv4 MTU.
const MAX_PIECES: usize = 128;
/// Identifications are used again, so old fragments must not complete a new datagram.
const TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Fragments {
    /// The datagrams that lack fragments, oldest first.
    unfinished: VecDeque<Unfinished>,
}

struct Unfinished {
    key: (IpAddr, IpAddr, u32),
    started: Duration,
    bytes: Vec<u8>,
    pieces: Vec<Range<usize>>,
    length: Option<usize>,
}

impl Fragments {
    /// The whole IP payload, if this fragment completes it. A fragment cut by the snap length
    /// cannot: the first is passed on as it is, so that the cause can be named.
    pub fn add(&mut self, ip: &LaxIpSlice, time: Duration) -> Option<Vec<u8>> {
        let (identification, offset, is_last) = fragment_header(ip)?;
        let piece = ip.payload().payload;
        if ip.payload().incomplete {
            return (offset == 0).then(|| piece.to_vec());
        }

        let key = (ip.source_addr(), ip.destination_addr(), identification);
        self.unfinished.retain(|datagram| {
            time.abs_diff(datagram.started) < TIMEOUT && datagram.pieces.len() < MAX_PIECES
        });
        let known = self.unfinished.iter().position(|found| found.key == key);
        let index = known.unwrap_or_else(|| self.start(key, time));
        let datagram = &mut self.unfinished[index];
        datagram.write(offset, piece, is_last);
        if !datagram.is_complete() {
            return None;
        }
        self.unfinished.remove(index).map(|whole| whole.bytes)
    }

    fn start(&mut self, key: (IpAddr, IpAddr, u32), time: Duration) -> usize {
        if self.unfinished.len() == MAX_UNFINISHED {
            self.unfinished.pop_front();
        }
        self.unfinished.push_back(Unfinished {
            key,
            started: time,
            bytes: Vec::new(),
            pieces: Vec::new(),
            length: None,
        });
        self.unfinished.len() - 1
    }
}

impl Unfinished {
    fn write(&mut self, offset: usize, piece: &[u8], is_last: bool) {
        let range = offset..offset + piece.len();
        self.bytes.resize(self.bytes.len().max(range.end), 0);
        self.bytes[range.clone()].copy_from_slice(piece);
        if is_last {
            self.length = Some(range.end);
        }
        let place = self.pieces.partition_point(|other| other.start < offset);
        self.pieces.insert(place, range);
    }

    fn is_complete(&self) -> bool {
        let extend =
            |end: usize, piece: &Range<usize>| (piece.start <= end).then_some(end.max(piece.end));
        self.length.is_some() && self.pieces.iter().try_fold(0, extend) == self.length
    }
}

/// The identification, the offset in bytes, and whether this is the last fragment.
fn fragment_header(ip: &LaxIpSlice) -> Option<(u32, usize, bool)> {
    let (identification, offset, has_more) = match ip {
        LaxIpSlice::Ipv4(packet) => {
            let header = packet.header();
            let identification = header.identification().into();
            (
                identification,
                header.fragments_offset(),
                header.more_fragments(),
            )
        }
        LaxIpSlice::Ipv6(packet) => {
            let mut extensions = packet.extensions().clone().into_iter();
            extensions.find_map(|extension| match extension {
                Ipv6ExtensionSlice::Fragment(header) => Some((
                    header.identification(),
                    header.fragment_offset(),
                    header.more_fragments(),
                )),
                _ => None,
            })?
        }
    };
    Some((identification, usize::from(offset.value()) * 8, !has_more))
}
