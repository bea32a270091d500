// SPDX-License-Identifier: MPL-2.0

//! Mixes channels for other speakers.

use std::f32::consts::FRAC_1_SQRT_2;

/// More channels than this have no positions.
const MAX_POSITIONED: usize = 8;

/// Each speaker's value is its bit in the channel mask of a WAV file.
#[derive(Clone, Copy, PartialEq)]
enum Speaker {
    Left = 0x1,
    Right = 0x2,
    Centre = 0x4,
    Bass = 0x8,
    RearLeft = 0x10,
    RearRight = 0x20,
    RearCentre = 0x100,
    SideLeft = 0x200,
    SideRight = 0x400,
}

/// The masks of mono, stereo, 3.0, quadraphony, 5.0, 5.1, 6.1 and 7.1.
const USUAL_MASKS: [u16; MAX_POSITIONED] = [0x4, 0x3, 0x7, 0x33, 0x37, 0x3F, 0x70F, 0x63F];

/// The speakers of an audio format. Its channels are in the order of their bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Speakers {
    count: u8,
    mask: u16,
}

impl Speakers {
    pub fn usual(count: usize) -> Self {
        Self {
            count: count as u8,
            mask: USUAL_MASKS.get(count.wrapping_sub(1)).copied().unwrap_or(0),
        }
    }

    /// `None` for speakers that cannot be mixed for.
    pub fn of_mask(mask: u32) -> Option<Self> {
        let speakers = Self {
            count: mask.count_ones() as u8,
            mask: mask.try_into().ok()?,
        };
        let is_known = speakers.each().count() == speakers.count()
            && speakers.count() <= MAX_POSITIONED
            && speakers.has(Speaker::Left)
            && speakers.has(Speaker::Right);
        (is_known || speakers == Self::usual(1)).then_some(speakers)
    }

    pub fn count(self) -> usize {
        self.count.into()
    }

    pub fn mask(self) -> u32 {
        self.mask.into()
    }

    fn has(self, speaker: Speaker) -> bool {
        self.mask & speaker as u16 != 0
    }

    fn each(self) -> impl Iterator<Item = Speaker> {
        use Speaker::*;
        let all = [
            Left, Right, Centre, Bass, RearLeft, RearRight, RearCentre, SideLeft, SideRight,
        ];
        all.into_iter().filter(move |&speaker| self.has(speaker))
    }
}

pub struct Remixer {
    from: usize,
    to: usize,
    /// A row of input weights for each output.
    weights: [[f32; MAX_POSITIONED]; MAX_POSITIONED],
}

impl Remixer {
    pub fn new(inputs: Speakers, outputs: Speakers) -> Self {
        use Speaker::*;
        let from = inputs.count();
        let to = outputs.count();
        let weight = |input: Speaker, output: Speaker| match (input, output) {
            _ if to == 1 => 1.0,
            (_, Left | Right) if from == 1 => 1.0,
            _ if from == 1 => 0.0,
            _ if outputs.has(input) => f32::from(input == output),
            (Centre | RearCentre | Bass, Left | Right)
            | (RearLeft | SideLeft, Left)
            | (RearRight | SideRight, Right) => FRAC_1_SQRT_2,
            _ => 0.0,
        };
        let mut weights = [[0.0; MAX_POSITIONED]; MAX_POSITIONED];
        for (row, output) in weights.iter_mut().zip(outputs.each()) {
            for (cell, input) in row.iter_mut().zip(inputs.each()) {
                *cell = weight(input, output);
            }
            let unclipped = row.iter().sum::<f32>().max(1.0);
            for cell in row.iter_mut() {
                *cell /= unclipped;
            }
        }
        Self { from, to, weights }
    }

    pub fn process(&self, input: &[f32], out: &mut Vec<f32>) {
        if self.from.max(self.to) > MAX_POSITIONED {
            return self.process_unpositioned(input, out);
        }
        for instant in input.chunks_exact(self.from) {
            let mix = |row: &[f32; MAX_POSITIONED]| -> f32 {
                instant
                    .iter()
                    .zip(row)
                    .map(|(sample, weight)| sample * weight)
                    .sum()
            };
            out.extend(self.weights[..self.to].iter().map(mix));
        }
    }

    /// Channels keep their numbers. Those that have no output are mixed in by turns, so that pairs
    /// stay left and right and none goes unheard.
    #[cold]
    fn process_unpositioned(&self, input: &[f32], out: &mut Vec<f32>) {
        for instant in input.chunks_exact(self.from) {
            out.extend((0..self.to).map(|channel| {
                let own = instant.iter().skip(channel).step_by(self.to);
                own.clone().sum::<f32>() / own.len().max(1) as f32
            }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn remix(instant: &[f32], to: usize) -> Vec<f32> {
        let mut out = Vec::new();
        Remixer::new(Speakers::usual(instant.len()), Speakers::usual(to))
            .process(instant, &mut out);
        out
    }

    #[test]
    fn channels_without_positions_keep_their_numbers() {
        let sixteen: Vec<f32> = (0..16).map(|index| index as f32).collect();
        assert_eq!(remix(&sixteen, 2), [7.0, 8.0]);
        assert_eq!(remix(&sixteen, 17)[14..], [14.0, 15.0, 0.0]);
    }

    #[test]
    fn each_side_stays_on_its_side() {
        assert_eq!(remix(&[0.5], 2), [0.5, 0.5]);
        assert_eq!(remix(&[0.5, 0.25], 1), [0.375]);
        assert_eq!(remix(&[0.5, 0.25], 4), [0.5, 0.25, 0.0, 0.0]);
        let rear_left = remix(&[0.0, 0.0, 0.0, 0.0, 1.0, 0.0], 2);
        assert!(rear_left[0] > 0.2 && rear_left[1] == 0.0);
    }
}
