// SPDX-License-Identifier: MPL-2.0

//! Bins of delay: fine where delays are short, and coarser as they grow.

use crate::time::Time;

/// Steps of 1 ms up to `FINE_MS`, and as many steps for each doubling from there to 16 s.
const FINE_MS: usize = 16;
pub const BINS: usize = FINE_MS * 11;

/// The delay that covers each bin, in ms, and one more for the width of the last.
pub static BIN_MS: [f32; BINS + 1] = {
    let mut table = [0.0; BINS + 1];
    let mut bin = 0;
    while bin <= BINS {
        let doublings = (bin / FINE_MS).saturating_sub(1);
        table[bin] = ((bin - doublings * FINE_MS) << doublings) as f32;
        bin += 1;
    }
    table
};

/// The first bin that covers `delay`.
pub fn bin_of(delay: Time) -> usize {
    let ms = (delay.ceil_to(Time::ms(1)) / Time::ms(1)).max(0) as usize;
    let doublings = (ms / FINE_MS).checked_ilog2().unwrap_or(0) as usize;
    (doublings * FINE_MS + ms.div_ceil(1 << doublings)).min(BINS - 1)
}
