// SPDX-License-Identifier: MPL-2.0

//! A caller's decoder that does whatever the first bytes of a payload say.

use neteq_engine::{AudioFormat, Decoder, Payload, Undecodable};

pub struct OddDecoder;

fn length(payload: &[u8]) -> usize {
    usize::from(payload.get(1).copied().unwrap_or(0)) * 4
}

impl Decoder for OddDecoder {
    fn format(&self) -> Option<AudioFormat> {
        AudioFormat::new(16_000, 1).ok()
    }

    fn inspect(&mut self, payload: &[u8]) -> Result<Payload, Undecodable> {
        let length = length(payload);
        match payload.first().ok_or(Undecodable)? % 8 {
            0..=2 => Ok(Payload::Audio { length }),
            3 => Ok(Payload::AudioThenSilence { length }),
            4 => Ok(Payload::Fragment),
            5 => Ok(Payload::Silence),
            6 => Ok(Payload::NoAudio),
            _ => Err(Undecodable),
        }
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        let length = match payload.first().ok_or(Undecodable)? % 8 {
            0 | 3 => length(payload),
            // Not the length that it promised.
            1 => payload.len().min(2000),
            5 => 0,
            _ => return Err(Undecodable),
        };
        out.extend(
            payload
                .iter()
                .cycle()
                .take(length)
                .map(|&byte| f32::from(byte as i8) / 128.0),
        );
        Ok(())
    }

    fn fec_length(&self, payload: &[u8]) -> usize {
        payload.get(3).map_or(0, |&length| usize::from(length) * 4)
    }

    fn decode_fec(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        self.decode(&payload[3..], out)
    }

    fn deinterleave(&mut self, payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        let [0xF0..=0xFF, _, frames @ ..] = payload else {
            return Vec::new();
        };
        let frame = |&[high, low, kind, length]: &[u8; 4]| {
            (i16::from_be_bytes([high, low]), vec![kind, length])
        };
        frames.as_chunks().0.iter().take(16).map(frame).collect()
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        (fragments.len() > 1).then(|| fragments.concat().split_off(1))
    }

    fn unreliable_after_gap(&self, payload: &[u8]) -> usize {
        payload.get(2).map_or(0, |&length| usize::from(length))
    }
}
