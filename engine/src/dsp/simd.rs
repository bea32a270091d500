// SPDX-License-Identifier: MPL-2.0

//! Vector kernels: the correlation, which every search and filter here is built on, and the peak
//! search.

/// Independent sums, so that the compiler may keep them in vector registers.
const LANES: usize = 8;
type Block = [f32; LANES];

/// Runs `kernel` with the widest vectors that the CPU has. Mark it `#[inline(always)]`: only code that
/// is inlined here is compiled for them.
#[inline(always)]
#[allow(unsafe_code)]
pub fn vectorised<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    if std::arch::is_x86_feature_detected!("avx2") {
        // SAFETY: the CPU has AVX2, which is all that `with_avx2` requires.
        return unsafe { with_avx2(kernel) };
    }
    kernel()
}

#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
#[target_feature(enable = "avx2")]
fn with_avx2<T>(kernel: impl FnOnce() -> T) -> T {
    kernel()
}

/// The dot product over the shorter slice. Every CPU gives the same bits: the lanes are summed
/// in one order and nothing is fused.
#[inline]
#[allow(unsafe_code)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    if std::arch::is_x86_feature_detected!("avx") {
        // SAFETY: the CPU has AVX, which is all that `dot_avx` requires.
        return unsafe { dot_avx(a, b) };
    }
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    // SAFETY: NEON is enabled for the whole build.
    return dot_by(a, b, |a, b| unsafe { lane_sums_neon(a, b) });
    #[allow(unreachable_code)]
    dot_portable(a, b)
}

/// Written with intrinsics, so that it does not depend on how the compiler vectorises the portable
/// loop.
#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
#[target_feature(enable = "neon")]
#[allow(unsafe_code)]
fn lane_sums_neon(a: &[Block], b: &[Block]) -> Block {
    use std::arch::aarch64::{float32x4_t, vaddq_f32, vdupq_n_f32, vmulq_f32};
    use std::mem::transmute;

    let mut sums = [vdupq_n_f32(0.0); 2];
    for (&a, &b) in a.iter().zip(b) {
        // SAFETY: both types are sixteen floats, for which any bits are valid.
        let [a, b] = unsafe { transmute::<[Block; 2], [[float32x4_t; 2]; 2]>([a, b]) };
        sums = [0, 1].map(|half| vaddq_f32(sums[half], vmulq_f32(a[half], b[half])));
    }
    // SAFETY: both types are eight floats.
    unsafe { transmute::<[float32x4_t; 2], Block>(sums) }
}

#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
#[target_feature(enable = "avx")]
fn dot_avx(a: &[f32], b: &[f32]) -> f32 {
    dot_portable(a, b)
}

#[inline(always)]
fn dot_portable(a: &[f32], b: &[f32]) -> f32 {
    dot_by(a, b, lane_sums)
}

#[inline(always)]
fn lane_sums(a: &[Block], b: &[Block]) -> Block {
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums
}

#[inline(always)]
fn dot_by(a: &[f32], b: &[f32], lane_sums: impl Fn(&[Block], &[Block]) -> Block) -> f32 {
    let shared = a.len().min(b.len());
    let (a_blocks, a_rest) = a[..shared].as_chunks::<LANES>();
    let (b_blocks, b_rest) = b[..shared].as_chunks::<LANES>();
    let sums = lane_sums(a_blocks, b_blocks);
    let rest: f32 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    sums.iter().sum::<f32>() + rest
}

/// Whether a sample lies beyond ±1.
pub fn is_over_full_scale(samples: &[f32]) -> bool {
    vectorised(
        #[inline(always)]
        || is_over_portable(samples),
    )
}

#[inline(always)]
fn is_over_portable(samples: &[f32]) -> bool {
    let (blocks, rest) = samples.as_chunks::<LANES>();
    let mut peaks = [0.0; LANES];
    for block in blocks {
        for (peak, sample) in peaks.iter_mut().zip(block) {
            // Unlike `max`, this is one instruction.
            *peak = if *peak > sample.abs() {
                *peak
            } else {
                sample.abs()
            };
        }
    }
    peaks
        .iter()
        .chain(rest)
        .fold(false, |is_over, sample| is_over | (sample.abs() > 1.0))
}

/// Brings samples within ±1, and returns their mean square.
pub fn limit(samples: &mut [f32]) -> f32 {
    let energy = dot(samples, samples);
    // With so little energy, no sample can be out of range, and none is NaN.
    if energy <= 1.0 || (energy.is_finite() && !is_over_full_scale(samples)) {
        return energy / samples.len().max(1) as f32;
    }
    for sample in samples.iter_mut() {
        *sample = if sample.is_nan() {
            0.0
        } else {
            sample.clamp(-1.0, 1.0)
        };
    }
    super::power(samples)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::test_signals::white;

    #[test]
    fn a_sample_beyond_full_scale_is_found_anywhere() {
        assert!(!is_over_full_scale(&[-1.0; 21]));
        for index in 0..21 {
            let mut samples = [1.0; 21];
            samples[index] = -1.01;
            assert!(is_over_full_scale(&samples) && is_over_portable(&samples));
        }
    }

    #[test]
    fn every_path_gives_the_same_exact_sum() {
        let noise = white(200, 1.0);
        for length in 0..100 {
            let a = &noise[..length];
            let b = &noise[100..];
            let exact: f64 = a.iter().zip(b).map(|(&a, &b)| f64::from(a * b)).sum();
            assert_eq!(dot(a, b).to_bits(), dot_portable(a, b).to_bits());
            assert!((f64::from(dot(a, b)) - exact).abs() < 1e-4);
        }
    }
}
