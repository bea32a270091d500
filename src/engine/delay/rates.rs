// SPDX-License-Identifier: MPL-2.0

//! How often each delay has been needed, in bins that are fine where delays are short.

use super::Time;

/// Steps of 1 ms up to `FINE_MS`, and as many steps for each doubling from there to 16 s.
const FINE_MS: usize = 16;
pub const BINS: usize = FINE_MS * 11;

pub fn bin_of(delay: Time) -> usize {
    let ms = delay.as_ms().ceil().max(0.0) as usize;
    let doublings = (ms / FINE_MS).checked_ilog2().unwrap_or(0) as usize;
    (doublings * FINE_MS + ms.div_ceil(1 << doublings)).min(BINS - 1)
}

/// The delay that covers a bin.
pub fn bin_ms(bin: usize) -> f32 {
    let doublings = (bin / FINE_MS).saturating_sub(1);
    ((bin - doublings * FINE_MS) << doublings) as f32
}

/// How often something has needed each delay, with a fading memory.
pub struct Rates {
    counts: [f32; BINS],
    /// The time watched, faded like the counts, in seconds.
    watched: f32,
    memory: f32,
}

impl Rates {
    /// Starts as if `calm` seconds had passed with nothing seen.
    pub fn new((memory, calm): (f32, f32)) -> Self {
        Self {
            counts: [0.0; BINS],
            watched: calm,
            memory,
        }
    }

    pub fn age(&mut self, seconds: f32) {
        let kept = 1.0 - seconds / self.memory;
        // The cut-off keeps the counts from becoming denormal, which is slow.
        self.counts
            .iter_mut()
            .for_each(|count| *count = if *count > 1e-6 { *count * kept } else { 0.0 });
        self.watched = self.watched * kept + seconds;
    }

    pub fn add(&mut self, delay: Time, weight: f32) {
        self.counts[bin_of(delay)] += weight;
    }

    /// The highest bin that holds anything.
    pub fn top(&self) -> usize {
        self.counts
            .iter()
            .rposition(|&count| count > 0.0)
            .unwrap_or(0)
    }

    pub fn per_second(&self, bin: usize) -> f32 {
        self.counts[bin] / self.watched
    }
}
