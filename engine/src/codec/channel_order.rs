// SPDX-License-Identifier: MPL-2.0

//! The `channel-order` parameter of L16 and L24 (RFC 3190, 7).

use crate::dsp::remix::Speakers;

#[derive(Debug, PartialEq, Eq)]
pub struct ChannelOrder {
    pub name: &'static str,
    /// The speakers, as the channel mask of a WAV file.
    mask: u32,
    /// For each of those speakers, its channel in the packet.
    sources: &'static [usize],
}

const fn order(name: &'static str, mask: u32, sources: &'static [usize]) -> ChannelOrder {
    ChannelOrder {
        name,
        mask,
        sources,
    }
}

/// The speakers are those that GStreamer's payloaders mean: they send the bass as "S", and the rear
/// pair of 7.1 last.
static ORDERS: [ChannelOrder; 9] = [
    order("DV.LRLsRs", 0x33, &[0, 1, 2, 3]),
    order("DV.LRCS", 0xF, &[0, 1, 2, 3]),
    order("DV.LRCWo", 0xF, &[0, 1, 2, 3]),
    order("DV.LRLsRsC", 0x37, &[0, 1, 4, 2, 3]),
    order("DV.LRLsRsCS", 0x3F, &[0, 1, 4, 5, 2, 3]),
    order("DV.LmixRmixTWoQ1Q2", 0x3F, &[0, 1, 2, 3, 4, 5]),
    order("DV.LRCWoLsRsLmixRmix", 0x63F, &[0, 1, 2, 3, 6, 7, 4, 5]),
    order("DV.LRCWoLs1Rs1Ls2Rs2", 0x63F, &[0, 1, 2, 3, 6, 7, 4, 5]),
    order("DV.LRCWoLsRsLcRc", 0x63F, &[0, 1, 2, 3, 6, 7, 4, 5]),
];

impl ChannelOrder {
    /// `None` for an unknown name, or one for another number of channels.
    pub fn find(name: &str, channels: u32) -> Option<&'static Self> {
        ORDERS.iter().find(|order| {
            order.name.eq_ignore_ascii_case(name) && order.sources.len() == channels as usize
        })
    }

    pub fn speakers(&self) -> Option<Speakers> {
        Speakers::of_mask(self.mask)
    }

    /// Puts interleaved audio into the order of its speakers.
    pub fn reorder(&self, audio: &mut [f32]) {
        let mut sent = [0.0; 8];
        for instant in audio.chunks_exact_mut(self.sources.len()) {
            sent[..instant.len()].copy_from_slice(instant);
            for (sample, &source) in instant.iter_mut().zip(self.sources) {
                *sample = sent[source];
            }
        }
    }
}
