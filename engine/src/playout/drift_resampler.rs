// SPDX-License-Identifier: MPL-2.0

//! Follows the sender's clock through sustained sound, by reading it a little fast or slow.

use std::sync::LazyLock;

use super::sync_buffer::SyncBuffer;
use crate::dsp::Layout;
use crate::dsp::resample::{Kernel, TAPS};

/// The samples that are needed beyond a frame.
pub const LOOKAHEAD: usize = TAPS / 2;
/// The change of rate that returns to whole samples, and the fraction of a sample that is ignored.
const WIND_DOWN: f64 = 1e-3;
const NEGLIGIBLE: f64 = 1e-3;

/// The kernel is made when it is first needed, which in a call without music is never.
static KERNEL: LazyLock<Kernel> = LazyLock::new(|| Kernel::new(TAPS, 1.0));

pub struct DriftResampler {
    /// How far past the sync buffer's next sample we are.
    fraction: f64,
    /// The samples read for each one played, less 1.
    rate_correction: f64,
    /// False while the resampler only returns to whole samples.
    is_correcting: bool,
    longest_frame: f64,
    line: Vec<f32>,
}

impl DriftResampler {
    pub fn new(layout: Layout) -> Self {
        let line = Vec::with_capacity(layout.ms(11) + 2 * TAPS);
        Self {
            fraction: 0.0,
            rate_correction: 0.0,
            is_correcting: false,
            longest_frame: layout.rate.div_ceil(100) as f64,
            line,
        }
    }

    pub fn is_active(&self) -> bool {
        self.rate_correction != 0.0 || self.fraction != 0.0
    }

    pub fn set_rate_correction(&mut self, rate_correction: f64) {
        self.rate_correction = rate_correction;
        self.is_correcting = true;
    }

    /// The correction that was last set, or zero once it has been ended.
    pub fn correction(&self) -> f64 {
        f64::from(self.is_correcting) * self.rate_correction
    }

    /// Returns to whole samples over the next frames, with no step.
    pub fn wind_down(&mut self) {
        if self.fraction < NEGLIGIBLE {
            return self.stop();
        }
        let correction = (self.fraction / self.longest_frame).min(WIND_DOWN);
        self.rate_correction = -correction * 0.999;
        self.is_correcting = false;
    }

    /// Returns to whole samples at once. The step is too small to be heard in silence.
    pub fn stop(&mut self) {
        self.rate_correction = 0.0;
        self.fraction = 0.0;
        self.is_correcting = false;
    }

    /// The length that playing `length` uses up.
    pub fn consumed(&self, length: usize) -> usize {
        (self.fraction + length as f64 * (1.0 + self.rate_correction)) as usize
    }

    /// Fills `frame` from `sync`, which must hold what that consumes.
    pub fn read(&mut self, sync: &SyncBuffer, frame: &mut [f32]) {
        let channels = sync.layout().channels;
        let length = frame.len() / channels;
        let wanted = self.consumed(length) + TAPS + 1;
        let around = sync.with_past(LOOKAHEAD - 1);
        for channel in 0..channels {
            self.line.clear();
            self.line
                .extend(around.iter().skip(channel).step_by(channels).take(wanted));
            // Where the next packet has yet to come, the waveform is mirrored through its end.
            let last = self.line.len() - 1;
            for back in 1..wanted - last {
                self.line
                    .push(2.0 * self.line[last] - self.line[last - back]);
            }
            for (i, out) in frame.iter_mut().skip(channel).step_by(channels).enumerate() {
                let position = self.fraction + i as f64 * (1.0 + self.rate_correction);
                let whole = position as usize;
                *out = KERNEL.interpolate(&self.line[whole..], position - whole as f64);
            }
        }
        self.fraction = (self.fraction + length as f64 * (1.0 + self.rate_correction)).fract();
    }
}
