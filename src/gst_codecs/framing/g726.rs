// SPDX-License-Identifier: MPL-2.0

//! G.726 in the bit order of RFC 3551 (4.5.4), and in that of AAL2.
//!
//! Many senders, GStreamer's among them, use AAL2's order under RFC 3551's name. So the name counts
//! only until the packets clearly show the other order.

use std::borrow::Cow;

use super::{Framing, Reading, Shape};

#[derive(Clone, Copy, PartialEq)]
enum BitOrder {
    /// The first code is in the lowest bits.
    Rfc3551,
    Aal2,
}

/// The order is settled after this many codes: a minute.
const MAX_EXAMINED: usize = 480_000;
/// The lead in unevenness that decides the order: four standard deviations of what chance gives.
const CLEAR_LEAD: f64 = 45.0;

pub struct G726 {
    bits: usize,
    used: CodeCounts,
    other: CodeCounts,
    examined: usize,
}

impl G726 {
    pub fn named(name: &str) -> Option<Self> {
        let (order, other, name) = match name.strip_prefix("AAL2-") {
            Some(name) => (BitOrder::Aal2, BitOrder::Rfc3551, name),
            None => (BitOrder::Rfc3551, BitOrder::Aal2, name),
        };
        let bits = match name {
            "G726-16" => 2,
            "G726-24" => 3,
            "G726-32" | "G726" => 4,
            "G726-40" => 5,
            _ => return None,
        };
        Some(Self {
            bits,
            used: CodeCounts::new(order, bits),
            other: CodeCounts::new(other, bits),
            examined: 0,
        })
    }

    fn in_aal2_order<'a>(&self, payload: &'a [u8]) -> Cow<'a, [u8]> {
        if self.used.order == BitOrder::Aal2 {
            return payload.into();
        }
        let mut repacked = Vec::with_capacity(payload.len());
        for group in payload.chunks(self.bits) {
            let codes = codes(group, self.bits, self.used.order).zip(1..);
            let word = codes.fold(0, |word, (code, place)| {
                word | code << (64 - self.bits * place)
            });
            repacked.extend(&word.to_be_bytes()[..group.len()]);
        }
        repacked.into()
    }
}

/// Each `bits` bytes hold eight codes.
fn codes(payload: &[u8], bits: usize, order: BitOrder) -> impl Iterator<Item = u64> {
    payload.chunks(bits).flat_map(move |group| {
        let (count, append) = (8 * group.len() / bits, |word, &byte| {
            word << 8 | u64::from(byte)
        });
        let word: u64 = match order {
            BitOrder::Rfc3551 => group.iter().rev().fold(0, append),
            BitOrder::Aal2 => group.iter().fold(0, append),
        };
        (0..count).map(move |index| match order {
            BitOrder::Rfc3551 => word >> (bits * index) & ((1 << bits) - 1),
            BitOrder::Aal2 => word >> (8 * group.len() - bits * (index + 1)) & ((1 << bits) - 1),
        })
    })
}

/// How often each code has stood at each place in the bytes, if they are read in one order.
///
/// Read in the right order, codes behave alike at every place. Codes of 2 or 4 bits are only
/// shuffled by the wrong order, so each is counted together with the next.
struct CodeCounts {
    order: BitOrder,
    places: Vec<Vec<u32>>,
}

impl CodeCounts {
    fn new(order: BitOrder, bits: usize) -> Self {
        let places = match bits {
            2 | 4 => vec![vec![0; 1 << (2 * bits)]; 8 / bits],
            _ => vec![vec![0; 1 << bits]; 8],
        };
        Self { order, places }
    }

    fn add(&mut self, payload: &[u8], bits: usize) {
        let codes = || codes(payload, bits, self.order);
        let places = self.places.len();
        let cells = self.places[0].len();
        for (index, (code, next)) in codes().zip(codes().skip(1)).enumerate() {
            self.places[index % places][(next << bits | code) as usize % cells] += 1;
        }
    }

    /// How much more the places differ than by chance: half of a G-test's statistic.
    fn unevenness(&self) -> f64 {
        let cells = self.places[0].len();
        let total = |cell| self.places.iter().map(|place| place[cell]).sum();
        let together = log_likelihood(&(0..cells).map(total).collect::<Vec<_>>());
        let apart: f64 = self
            .places
            .iter()
            .map(|counts| log_likelihood(counts))
            .sum();
        let by_chance = ((self.places.len() - 1) * (cells - 1)) as f64 / 2.0;
        (apart - together - by_chance).max(0.0)
    }
}

fn log_likelihood(counts: &[u32]) -> f64 {
    let total = f64::from(counts.iter().sum::<u32>());
    let seen = counts
        .iter()
        .filter(|&&count| count > 0)
        .map(|&count| f64::from(count));
    seen.map(|count| count * (count / total).ln()).sum()
}

impl Framing for G726 {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let shape = Shape::Samples {
            count: 8 * payload.len() / self.bits,
            rate: 8000,
        };
        Some(Reading::new(shape, [self.in_aal2_order(payload)]))
    }

    /// Under this name the depayloader leaves the order alone, whatever its `force-aal2`.
    fn adapt_caps(&self, caps: &mut gst::Structure) -> Result<(), String> {
        caps.set("encoding-name", format!("AAL2-G726-{}", 8 * self.bits));
        Ok(())
    }

    fn learn(&mut self, payload: &[u8]) -> bool {
        if self.examined >= MAX_EXAMINED {
            return false;
        }
        self.examined += 8 * payload.len() / self.bits;
        self.used.add(payload, self.bits);
        self.other.add(payload, self.bits);
        // A tone in step with the bytes is uneven in both orders.
        if self.used.unevenness() > 2.0 * self.other.unevenness() + CLEAR_LEAD {
            std::mem::swap(&mut self.used, &mut self.other);
        }
        false
    }
}
