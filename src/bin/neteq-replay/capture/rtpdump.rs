// SPDX-License-Identifier: MPL-2.0

//! The binary format of rtptools' `rtpdump`, which Wireshark and libwebrtc also write.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::lookahead::ByteOrder::Big;
use super::{Datagram, Error, Flow, Record};

const MAGIC: &[u8] = b"#!rtpplay1.0";
/// After the first line: the start time, the sender's address and port, and padding.
const FILE_HEADER: usize = 16;
/// The record's length, the packet's original length (0 for RTCP), and milliseconds.
const RECORD_HEADER: usize = 8;
/// After damage, a record is accepted only if it comes this soon after the last good one.
const RESYNC_MILLISECONDS: u32 = 60_000;

pub struct Parser {
    flow: Flow,
    last_milliseconds: u32,
}

impl Parser {
    /// The parser and the length of the file header, if this is an rtpdump file.
    pub fn open(start: &[u8]) -> Result<Option<(Self, usize)>, Error> {
        if !start.starts_with(MAGIC) {
            return Ok(None);
        }
        let newline = start.iter().position(|&byte| byte == b'\n');
        let (line, rest) = start.split_at(newline.ok_or(Error::CutInHeader)? + 1);
        let header = rest.get(..FILE_HEADER).ok_or(Error::CutInHeader)?;
        let destination = || {
            let (address, port) = str::from_utf8(&line[MAGIC.len()..]).ok()?.split_once('/')?;
            let port = port.trim().parse().ok()?;
            Some(SocketAddr::new(address.trim().parse().ok()?, port))
        };
        let flow = Flow {
            source: (Ipv4Addr::from(Big.u32(header, 8)), Big.u16(header, 12)).into(),
            destination: destination().unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into()),
            channel: None,
        };
        let parser = Self {
            flow,
            last_milliseconds: 0,
        };
        Ok(Some((parser, line.len() + FILE_HEADER)))
    }

    pub fn parse<'a>(&mut self, bytes: &'a [u8], is_resyncing: bool) -> Record<'a> {
        if bytes.len() < RECORD_HEADER {
            return Record::Incomplete(RECORD_HEADER);
        }
        let [length, original] = [0, 2].map(|at| usize::from(Big.u16(bytes, at)));
        let milliseconds = Big.u32(bytes, 4);
        let is_convincing = length == RECORD_HEADER + original
            && milliseconds.wrapping_sub(self.last_milliseconds) < RESYNC_MILLISECONDS;
        if length <= RECORD_HEADER || is_resyncing && !is_convincing {
            return Record::Damaged;
        }
        let Some(payload) = bytes.get(RECORD_HEADER..length) else {
            return Record::Incomplete(length);
        };
        self.last_milliseconds = milliseconds;
        if original == 0 {
            return Record::Other(length);
        }
        let datagram = Datagram {
            time: Duration::from_millis(milliseconds.into()),
            flow: self.flow,
            payload: &payload[..payload.len().min(original)],
            is_cut: payload.len() < original,
        };
        Record::Datagram(length, datagram)
    }
}
