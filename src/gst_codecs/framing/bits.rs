// SPDX-License-Identifier: MPL-2.0

//! Bit fields, most significant bit first.

/// The `count` bits, at most 32, from bit `at` on. `None` beyond the end.
pub fn read(bytes: &[u8], at: usize, count: usize) -> Option<usize> {
    (count <= 32 && at + count <= 8 * bytes.len()).then(|| {
        let bit = |index: usize| usize::from(bytes[index / 8] >> (7 - index % 8) & 1);
        (at..at + count).fold(0, |value, index| value << 1 | bit(index))
    })
}

/// Reads fields one after the other. Each read gives `None` beyond the end.
#[derive(Clone)]
pub struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    /// The bits that have been read.
    pub fn position(&self) -> usize {
        self.at
    }

    pub fn remaining(&self) -> usize {
        8 * self.bytes.len() - self.at
    }

    pub fn read(&mut self, count: usize) -> Option<usize> {
        let value = read(self.bytes, self.at, count)?;
        self.at += count;
        Some(value)
    }

    pub fn flag(&mut self) -> Option<bool> {
        Some(self.read(1)? == 1)
    }

    pub fn skip(&mut self, count: usize) -> Option<()> {
        (count <= self.remaining()).then(|| self.at += count)
    }

    /// Goes on to the start of a byte.
    pub fn align(&mut self) {
        self.at = self.at.next_multiple_of(8);
    }

    /// The next `count` bits as bytes, the last of which is filled up with zeros.
    pub fn take(&mut self, count: usize) -> Option<Vec<u8>> {
        let source = self.bytes.get(self.at / 8..)?;
        let shift = self.at % 8;
        self.skip(count)?;
        let byte = |index: usize| {
            let pair = [source[index], source.get(index + 1).copied().unwrap_or(0)];
            (u16::from_be_bytes(pair) << shift >> 8) as u8
        };
        let mut taken: Vec<u8> = (0..count.div_ceil(8)).map(byte).collect();
        if let Some(last) = taken.last_mut() {
            *last &= 0xFF << (count.next_multiple_of(8) - count);
        }
        Some(taken)
    }
}
