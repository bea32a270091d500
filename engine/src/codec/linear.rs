// SPDX-License-Identifier: MPL-2.0

//! L16 and L24: big-endian linear samples (RFC 3551, RFC 3190).

use super::sample_based::SampleCodec;

#[derive(Clone)]
pub struct Linear<const BYTES: usize>;

impl<const BYTES: usize> SampleCodec for Linear<BYTES> {
    const BYTES_TO_SAMPLES: (usize, usize) = (BYTES, 1);

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) {
        out.extend(payload.as_chunks::<BYTES>().0.iter().map(|sample| {
            let mut word = [0; 4];
            word[..BYTES].copy_from_slice(sample);
            i32::from_be_bytes(word) as f32 / 2_147_483_648.0
        }));
    }
}
