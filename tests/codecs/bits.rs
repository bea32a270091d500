// SPDX-License-Identifier: MPL-2.0

//! Builds payloads bit by bit.

#[derive(Default)]
pub struct Bits(Vec<bool>);

impl Bits {
    pub fn number(mut self, value: usize, count: usize) -> Self {
        self.0
            .extend((0..count).rev().map(|bit| value >> bit & 1 == 1));
        self
    }

    /// The first `count` bits of `bytes`.
    pub fn first(self, bytes: &[u8], count: usize) -> Self {
        let end = self.0.len() + count;
        let mut bits = bytes
            .iter()
            .fold(self, |bits, &byte| bits.number(byte.into(), 8));
        bits.0.truncate(end);
        bits
    }

    pub fn all(self, bytes: &[u8]) -> Self {
        self.first(bytes, 8 * bytes.len())
    }

    pub fn finish(self) -> Vec<u8> {
        let byte = |bits: &[bool]| {
            (0..bits.len())
                .map(|at| u8::from(bits[at]) << (7 - at))
                .sum()
        };
        self.0.chunks(8).map(byte).collect()
    }
}
