// SPDX-License-Identifier: MPL-2.0

//! L16 and L24: big-endian linear samples (RFC 3551, RFC 3190).
//!
//! Some senders forget to swap their bytes. Read in the wrong order, audio is loud noise, so the
//! order changes if a packet is plainly audio only the other way round.

use super::ChannelOrder;
use super::sample_based::SampleCodec;
use crate::dsp::remix::Speakers;

/// How many samples of a packet's first channel are examined. Fewer prove nothing.
const EXAMINED: std::ops::RangeInclusive<usize> = 32..=256;
/// Audio is smooth if its steps have less than `SMOOTH` of its power. In the wrong byte order they
/// have `ROUGHER` times as much.
const SMOOTH: f32 = 0.2;
const ROUGHER: f32 = 4.0;
/// The byte order is settled once this many packets have shown it.
const CONFIRMATIONS: u8 = 50;

#[derive(Clone)]
pub struct Linear<const BYTES: usize> {
    is_swapped: bool,
    confirmations: u8,
    channel_order: Option<&'static ChannelOrder>,
}

impl<const BYTES: usize> Linear<BYTES> {
    pub fn new(channel_order: Option<&'static ChannelOrder>) -> Self {
        Self {
            channel_order,
            is_swapped: false,
            confirmations: 0,
        }
    }

    fn sample(mut bytes: [u8; BYTES], is_swapped: bool) -> f32 {
        if is_swapped {
            bytes.reverse();
        }
        let mut word = [0; 4];
        word[..BYTES].copy_from_slice(&bytes);
        i32::from_be_bytes(word) as f32 / 2_147_483_648.0
    }

    /// Whether the payload is plainly audio as it is, and with its bytes swapped.
    fn plain_orders(payload: &[u8], channels: usize) -> [bool; 2] {
        let samples = |is_swapped| {
            let first_channel = payload.as_chunks().0.iter().step_by(channels);
            (first_channel.take(*EXAMINED.end())).map(move |&bytes| Self::sample(bytes, is_swapped))
        };
        if !EXAMINED.contains(&samples(false).len()) {
            return [false; 2];
        }
        // Samples that fit into one byte are as smooth in both orders, but far louder in the wrong.
        let step = 2_f32.powi(1 - 8 * BYTES as i32);
        let is_faint = |is_swapped| {
            samples(is_swapped).all(|sample| sample.abs() < 128.0 * step)
                && samples(is_swapped).any(|sample| sample > step)
                && samples(is_swapped).any(|sample| sample < -step)
        };
        let is_smoother = |this: f32, other: f32| this < SMOOTH && this * ROUGHER < other;
        let [straight, swapped] = [false, true].map(|is_swapped| roughness(samples(is_swapped)));
        [
            is_smoother(straight, swapped) || is_faint(false),
            is_smoother(swapped, straight) || is_faint(true),
        ]
    }
}

/// The power of the steps between samples, as a share of the samples' own. NaN if they are constant.
fn roughness(samples: impl ExactSizeIterator<Item = f32> + Clone) -> f32 {
    let mean = samples.clone().map(f64::from).sum::<f64>() / samples.len() as f64;
    let power: f32 = samples
        .clone()
        .map(|sample| (sample - mean as f32).powi(2))
        .sum();
    let pairs = samples.clone().zip(samples.skip(1));
    pairs
        .map(|(sample, next)| (next - sample).powi(2))
        .sum::<f32>()
        / power
}

impl<const BYTES: usize> SampleCodec for Linear<BYTES> {
    const BYTES_TO_SAMPLES: (usize, usize) = (BYTES, 1);

    fn is_byte_swapped(&mut self, payload: &[u8], channels: usize) -> bool {
        if self.confirmations < CONFIRMATIONS {
            let is_plain = Self::plain_orders(payload, channels);
            if is_plain[usize::from(self.is_swapped)] {
                self.confirmations += 1;
            } else if is_plain[usize::from(!self.is_swapped)] {
                self.is_swapped = !self.is_swapped;
                self.confirmations = 0;
            }
        }
        self.is_swapped
    }

    fn speakers(&self) -> Option<Speakers> {
        self.channel_order?.speakers()
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) {
        let start = out.len();
        let samples = payload.as_chunks().0.iter();
        out.extend(samples.map(|&bytes| Self::sample(bytes, self.is_swapped)));
        if let Some(order) = self.channel_order {
            order.reorder(&mut out[start..]);
        }
    }
}
