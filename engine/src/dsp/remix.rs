// SPDX-License-Identifier: MPL-2.0

//! Changes the number of channels.

use std::f32::consts::FRAC_1_SQRT_2;

/// More channels than this have no positions.
const MAX_POSITIONED: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Speaker {
    Left,
    Right,
    Centre,
    Bass,
    RearLeft,
    RearRight,
    RearCentre,
    SideLeft,
    SideRight,
}

/// The usual speakers for a channel count, in the order of WAV files.
fn speakers(channels: usize) -> &'static [Speaker] {
    use Speaker::*;
    match channels {
        1 => &[Centre],
        2 => &[Left, Right],
        3 => &[Left, Right, Centre],
        4 => &[Left, Right, RearLeft, RearRight],
        5 => &[Left, Right, Centre, RearLeft, RearRight],
        6 => &[Left, Right, Centre, Bass, RearLeft, RearRight],
        7 => &[Left, Right, Centre, Bass, RearCentre, SideLeft, SideRight],
        _ => &[
            Left, Right, Centre, Bass, RearLeft, RearRight, SideLeft, SideRight,
        ],
    }
}

pub struct Remixer {
    from: usize,
    to: usize,
    /// A row of input weights for each output.
    weights: [[f32; MAX_POSITIONED]; MAX_POSITIONED],
}

impl Remixer {
    pub fn new(from: usize, to: usize) -> Self {
        use Speaker::*;
        let (inputs, outputs) = (speakers(from), speakers(to));
        let weight = |input: Speaker, output: Speaker| match (input, output) {
            _ if to == 1 => 1.0,
            (_, Left | Right) if from == 1 => 1.0,
            _ if from == 1 => 0.0,
            _ if outputs.contains(&input) => f32::from(input == output),
            (Centre | RearCentre | Bass, Left | Right)
            | (RearLeft | SideLeft, Left)
            | (RearRight | SideRight, Right) => FRAC_1_SQRT_2,
            _ => 0.0,
        };
        let mut weights = [[0.0; MAX_POSITIONED]; MAX_POSITIONED];
        for (row, &output) in weights.iter_mut().zip(outputs) {
            for (cell, &input) in row.iter_mut().zip(inputs) {
                *cell = weight(input, output);
            }
            let unclipped = row.iter().sum::<f32>().max(1.0);
            row.iter_mut().for_each(|cell| *cell /= unclipped);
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
        Remixer::new(instant.len(), to).process(instant, &mut out);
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
