// SPDX-License-Identifier: MPL-2.0

//! PCMU and PCMA (ITU-T G.711).

use super::sample_based::SampleCodec;

/// A companding law: the sample for each byte.
#[derive(Clone)]
pub struct G711(&'static [f32; 256]);

pub const MU_LAW: G711 = G711(&table(true));
pub const A_LAW: G711 = G711(&table(false));

const fn table(mu_law: bool) -> [f32; 256] {
    let mut table = [0.0; 256];
    let mut byte = 0;
    while byte < 256 {
        // Both laws invert bits on the line, so that silence is no run of zeros.
        let code = byte ^ if mu_law { 0xFF } else { 0xD5 };
        let segment = code >> 4 & 7;
        let step = code & 15;
        let magnitude = match (mu_law, segment) {
            (true, _) => ((2 * step + 33) << (segment + 2)) - 132,
            (false, 0) => (2 * step + 1) << 3,
            (false, _) => (2 * step + 33) << (segment + 2),
        };
        let sign = if code & 0x80 == 0 { 1.0 } else { -1.0 };
        table[byte] = sign * magnitude as f32 / 32768.0;
        byte += 1;
    }
    table
}

impl SampleCodec for G711 {
    const BYTES_TO_SAMPLES: (usize, usize) = (1, 1);

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) {
        let table = self.0;
        out.extend(payload.iter().map(|&byte| table[usize::from(byte)]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_of_each_law_have_their_standard_values() {
        let values = |law: G711, bytes: [usize; 4]| bytes.map(|byte| law.0[byte] * 32768.0);
        assert_eq!(
            values(MU_LAW, [0xFF, 0xFE, 0x80, 0x00]),
            [0.0, 8.0, 32124.0, -32124.0]
        );
        assert_eq!(
            values(A_LAW, [0xD5, 0x55, 0xAA, 0x2A]),
            [8.0, -8.0, 32256.0, -32256.0]
        );
    }
}
