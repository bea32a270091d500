// SPDX-License-Identifier: MPL-2.0

//! Reads the datagrams of a pcap, pcapng or rtpdump file in one pass and in bounded memory.
//!
//! This module uses nothing else of the program, so that the fuzzer can include it alone.

mod ip_fragments;
mod link;
mod lookahead;
mod network;
mod pcap;
mod pcapng;
mod rtpdump;
mod tcp;
mod tunnel;

use std::io::{self, Read};
use std::net::SocketAddr;
use std::time::Duration;
use std::{error, fmt};

use lookahead::Lookahead;
use network::Network;
pub use tunnel::MAX_DEPTH as MAX_TUNNEL_DEPTH;

/// One direction of a conversation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Flow {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    /// The channel, for packets interleaved in an RTSP connection.
    pub channel: Option<u8>,
}

/// A UDP payload, or a whole SIP message, RTSP message or interleaved packet out of TCP.
#[derive(Debug, Clone, Copy)]
pub struct Datagram<'a> {
    /// The capture time, which is not always in order.
    pub time: Duration,
    pub flow: Flow,
    pub payload: &'a [u8],
    /// Whether the snap length took the payload's end.
    pub is_cut: bool,
}

/// What was wrong with a file that could be read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Flaws {
    /// The file ends inside a record.
    pub is_cut_short: bool,
    /// Bytes skipped for being no valid record.
    pub damaged_bytes: u64,
    /// Packets whose snap length left nothing of the UDP payload.
    pub headers_only: u64,
    /// Some packets lie in more than [`MAX_TUNNEL_DEPTH`] tunnels.
    pub is_nested_too_deeply: bool,
    pub unsupported_link_type: Option<u16>,
}

#[derive(Debug)]
pub enum Error {
    Io(io::Error),
    Empty,
    Compressed,
    UnknownFormat,
    CutInHeader,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Io(error) => return error.fmt(f),
            Self::Empty => "the file is empty",
            Self::Compressed => "the file is compressed: unpack it first",
            Self::UnknownFormat => "this is not a pcap, pcapng or rtpdump file",
            Self::CutInHeader => "the file is cut short inside its header",
        })
    }
}

impl error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// Calls `visit` for each datagram, in the file's order, until it fails.
pub fn read<E: From<Error>>(
    source: impl Read,
    mut visit: impl FnMut(&Datagram) -> Result<(), E>,
) -> Result<Flaws, E> {
    let mut input = Lookahead::new(source);
    let mut container = Container::open(&mut input)?;
    let mut network = Network::default();
    let mut flaws = Flaws::default();
    let mut is_resyncing = false;
    let mut wanted = 1;
    loop {
        let bytes = input.peek(wanted).map_err(Error::Io)?;
        let length = match container.parse(bytes, is_resyncing) {
            Record::Incomplete(length) if bytes.len() >= wanted => {
                wanted = length;
                continue;
            }
            Record::Incomplete(_) if bytes.is_empty() || !is_resyncing => {
                flaws.is_cut_short = !bytes.is_empty();
                break;
            }
            Record::Incomplete(_) | Record::Damaged => {
                flaws.damaged_bytes += 1;
                is_resyncing = true;
                wanted = 1;
                input.skip(1).map_err(Error::Io)?;
                continue;
            }
            Record::LinkFrame(length, frame) => {
                network.receive(&frame, &mut flaws, &mut visit)?;
                length
            }
            Record::Datagram(length, datagram) => {
                visit(&datagram)?;
                length
            }
            Record::Other(length) => length,
        };
        is_resyncing = false;
        wanted = 1;
        if !input.skip(length).map_err(Error::Io)? {
            flaws.is_cut_short = true;
            break;
        }
    }
    Ok(flaws)
}

/// A packet as it was on the link.
struct LinkFrame<'a> {
    time: Duration,
    link_type: u16,
    bytes: &'a [u8],
}

/// The next item in the file, with its length in bytes.
enum Record<'a> {
    LinkFrame(usize, LinkFrame<'a>),
    Datagram(usize, Datagram<'a>),
    Other(usize),
    /// This many bytes are needed to tell: more than were given, at most [`lookahead::MAX_PEEK`].
    Incomplete(usize),
    Damaged,
}

enum Container {
    Pcap(pcap::Parser),
    Pcapng(pcapng::Parser),
    Rtpdump(rtpdump::Parser),
}

impl Container {
    /// Recognises the format and consumes its file header.
    fn open(input: &mut Lookahead<impl Read>) -> Result<Self, Error> {
        const LONGEST_HEADER: usize = 512;
        const GZIP_ZIP_ZSTD_LZ4_XZ: [&[u8]; 5] = [
            b"\x1f\x8b",
            b"PK\x03\x04",
            b"\x28\xb5\x2f\xfd",
            b"\x04\x22\x4d\x18",
            b"\xfd7zXZ",
        ];

        let start = input.peek(LONGEST_HEADER)?;
        let start = &start[..start.len().min(LONGEST_HEADER)];
        let (container, length) = if let Some((parser, length)) = pcap::Parser::open(start)? {
            (Self::Pcap(parser), length)
        } else if let Some(parser) = pcapng::Parser::open(start)? {
            (Self::Pcapng(parser), 0)
        } else if let Some((parser, length)) = rtpdump::Parser::open(start)? {
            (Self::Rtpdump(parser), length)
        } else if start.is_empty() {
            return Err(Error::Empty);
        } else if GZIP_ZIP_ZSTD_LZ4_XZ.iter().any(|m| start.starts_with(m)) {
            return Err(Error::Compressed);
        } else {
            return Err(Error::UnknownFormat);
        };
        input.skip(length)?;
        Ok(container)
    }

    /// After damage (`is_resyncing`) any byte is tried as a record's start, so parsers are stricter.
    fn parse<'a>(&mut self, bytes: &'a [u8], is_resyncing: bool) -> Record<'a> {
        match self {
            Self::Pcap(parser) => parser.parse(bytes, is_resyncing),
            Self::Pcapng(parser) => parser.parse(bytes, is_resyncing),
            Self::Rtpdump(parser) => parser.parse(bytes, is_resyncing),
        }
    }
}
