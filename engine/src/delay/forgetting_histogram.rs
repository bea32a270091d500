// SPDX-License-Identifier: MPL-2.0

//! A histogram whose past fades.

pub struct ForgettingHistogram<const BUCKETS: usize> {
    /// Each addition weighs more than the last, which saves fading all the old weights.
    weights: [f64; BUCKETS],
    total: f64,
    added: u32,
}

impl<const BUCKETS: usize> ForgettingHistogram<BUCKETS> {
    pub fn new() -> Self {
        Self {
            weights: [0.0; BUCKETS],
            total: 1.0,
            added: 0,
        }
    }

    /// The past keeps `factor` of the whole; less at first, so that the start is learnt fast.
    pub fn add(&mut self, bucket: usize, factor: f64) {
        self.added = self.added.saturating_add(1);
        let kept = factor
            .min(1.0 - 2.0 / (f64::from(self.added) + 1.0))
            .max(1e-9);
        self.total /= kept;
        self.weights[bucket.min(BUCKETS - 1)] += self.total * (1.0 - kept);
        if self.total > 1e100 {
            for weight in self.weights.iter_mut() {
                *weight /= self.total;
            }
            self.total = 1.0;
        }
    }

    /// Each bucket with the share that lies beyond it.
    pub fn tails(&self) -> impl Iterator<Item = (usize, f64)> {
        let whole = if self.added == 0 { 0.0 } else { 1.0 };
        let tails = self.weights.iter().scan(whole, |beyond, weight| {
            *beyond -= weight / self.total;
            Some(*beyond)
        });
        tails.enumerate()
    }

    /// The first bucket at which `share` is covered.
    pub fn quantile(&self, share: f64) -> usize {
        let found = self
            .tails()
            .find(|&(_, beyond)| beyond <= 1.0 - share + 1e-6);
        found.map_or(BUCKETS - 1, |(bucket, _)| bucket)
    }
}
