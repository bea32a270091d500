// SPDX-License-Identifier: MPL-2.0

//! Buffered reading with lookahead, and integers in either byte order.

use std::io::{self, Read};

/// The longest record that is looked into: twice the largest snap length of tcpdump and dumpcap.
pub const MAX_PEEK: usize = 512 * 1024;

/// Unlike `BufReader`, it can show a whole record without copying it out.
pub struct Lookahead<R> {
    source: R,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    is_exhausted: bool,
}

impl<R: Read> Lookahead<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            // With room for two records, no byte is moved to the front more than once.
            buffer: vec![0; 2 * MAX_PEEK],
            start: 0,
            end: 0,
            is_exhausted: false,
        }
    }

    /// The next bytes: at least `wanted` of them, unless the file ends.
    pub fn peek(&mut self, wanted: usize) -> io::Result<&[u8]> {
        debug_assert!(wanted <= MAX_PEEK);
        while self.end - self.start < wanted && !self.is_exhausted {
            if self.start >= MAX_PEEK {
                self.buffer.copy_within(self.start..self.end, 0);
                self.end -= self.start;
                self.start = 0;
            }
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.is_exhausted = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }

    /// Returns whether the file had that many bytes left.
    pub fn skip(&mut self, mut count: usize) -> io::Result<bool> {
        while count > self.end - self.start {
            count -= self.end - self.start;
            self.start = self.end;
            if self.peek(1)?.is_empty() {
                return Ok(false);
            }
        }
        self.start += count;
        Ok(true)
    }
}

/// Reads numbers at offsets that the caller has checked.
#[derive(Debug, Clone, Copy)]
pub enum ByteOrder {
    Big,
    Little,
}

impl ByteOrder {
    pub const BOTH: [Self; 2] = [Self::Little, Self::Big];

    pub fn u16(self, bytes: &[u8], at: usize) -> u16 {
        self.read(&bytes[at..], u16::from_be_bytes, u16::from_le_bytes)
    }

    pub fn u32(self, bytes: &[u8], at: usize) -> u32 {
        self.read(&bytes[at..], u32::from_be_bytes, u32::from_le_bytes)
    }

    pub fn i64(self, bytes: &[u8], at: usize) -> i64 {
        self.read(&bytes[at..], i64::from_be_bytes, i64::from_le_bytes)
    }

    fn read<const N: usize, T>(
        self,
        bytes: &[u8],
        big: impl Fn([u8; N]) -> T,
        little: impl Fn([u8; N]) -> T,
    ) -> T {
        let number = bytes.as_chunks().0[0];
        match self {
            Self::Big => big(number),
            Self::Little => little(number),
        }
    }
}
