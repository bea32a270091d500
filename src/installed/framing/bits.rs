// SPDX-License-Identifier: MPL-2.0

//! Bit fields, most significant bit first.

/// The `count` bits, at most 32, from bit `at` on. `None` beyond the end.
pub fn read(bytes: &[u8], at: usize, count: usize) -> Option<usize> {
    (count <= 32 && at + count <= 8 * bytes.len()).then(|| {
        let bit = |index: usize| usize::from(bytes[index / 8] >> (7 - index % 8) & 1);
        (at..at + count).fold(0, |value, index| value << 1 | bit(index))
    })
}
