// SPDX-License-Identifier: MPL-2.0

//! Codecs whose frames tell their size in their first byte: G.723.1 and QCELP.

use super::{Framing, Reading, Shape, mono_caps};

/// `None` unless `data` is a row of whole frames.
fn frames(mut data: &[u8], size: fn(u8) -> Option<usize>) -> Option<Vec<&[u8]>> {
    let mut frames = Vec::new();
    while let Some(&first) = data.first() {
        frames.push(data.split_off(..size(first)?)?);
    }
    (!frames.is_empty()).then_some(frames)
}

/// G.723.1 (RFC 3551, 4.5.3).
pub struct G723;

impl Framing for G723 {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let size = |first: u8| Some([24, 20, 4, 1][usize::from(first & 3)]);
        let shape = Shape::Frames(frames(payload, size)?.len());
        Some(Reading::new(shape, [payload]))
    }
}

/// QCELP (RFC 2658). `rtpqcelpdepay` aborts on some payloads, so it is not used.
pub struct Qcelp;

impl Qcelp {
    /// The count of packets in the payload's interleave group, and its frames.
    fn parse(payload: &[u8]) -> Option<(i16, Vec<&[u8]>)> {
        const LARGEST_GROUP: u8 = 6;
        const ERASURE: u8 = 14;
        let size = |rate: u8| match rate {
            ERASURE => Some(1),
            _ => [1, 4, 8, 17, 35].get(usize::from(rate)).copied(),
        };
        let (header, data) = payload.split_first()?;
        let group = (header >> 3 & 7) + 1;
        let index = header & 7;
        (group <= LARGEST_GROUP && index < group).then_some((group.into(), frames(data, size)?))
    }
}

impl Framing for Qcelp {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        Reading::of_frames(Self::parse(payload)?.1)
    }

    fn deinterleave(&mut self, payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        let Some((group @ 2.., frames)) = Self::parse(payload) else {
            return Vec::new();
        };
        let payloads = frames.into_iter().map(|frame| [&[0], frame].concat());
        (0..=i16::MAX)
            .step_by(group as usize)
            .zip(payloads)
            .collect()
    }

    fn frame_caps(&self) -> Option<gst::Caps> {
        Some(mono_caps("audio/qcelp", 8000).build())
    }
}
