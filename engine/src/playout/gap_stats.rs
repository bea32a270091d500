// SPDX-License-Identifier: MPL-2.0

//! Counts made-up audio as concealment or as comfort noise.
//!
//! Only the packet after a gap shows which of the two it was, and counters must not fall. So the
//! start of a gap is counted as it plays, and the rest when it ends.

use crate::Stats;
use crate::dsp::Layout;

/// PLC has faded to the background after this long.
const AUDIBLE_MS: usize = 120;
/// A longer concealment counts towards `stall-rate`.
const STALL_MS: usize = 200;

#[derive(Default)]
pub struct GapStats {
    concealed: u64,
    unclassified: u64,
}

impl GapStats {
    /// Takes made-up audio that is not known to be DTX, though it may be.
    pub fn add(&mut self, length: usize, may_be_dtx: bool, layout: Layout, stats: &mut Stats) {
        self.unclassified += length as u64;
        if !may_be_dtx {
            self.conceal(self.audible(layout), layout, stats);
        }
    }

    /// Ends the gap, of which at most `missed` samples were audio that the sender sent. Returns the
    /// samples that count towards `stall-rate`.
    pub fn finish(&mut self, missed: usize, layout: Layout, stats: &mut Stats) -> u64 {
        self.conceal(
            (missed as u64).saturating_sub(self.concealed),
            layout,
            stats,
        );
        let Self {
            concealed,
            unclassified,
        } = std::mem::take(self);
        stats.comfort_noise_samples += unclassified;
        if concealed > layout.ms(STALL_MS) as u64 {
            concealed
        } else {
            0
        }
    }

    fn audible(&self, layout: Layout) -> u64 {
        (layout.ms(AUDIBLE_MS) as u64).saturating_sub(self.concealed)
    }

    fn conceal(&mut self, most: u64, layout: Layout, stats: &mut Stats) {
        let length = most.min(self.unclassified);
        stats.concealment_events += u64::from(self.concealed == 0 && length > 0);
        stats.concealed_samples += length;
        stats.silent_concealed_samples += length.saturating_sub(self.audible(layout));
        self.concealed += length;
        self.unclassified -= length;
    }
}
