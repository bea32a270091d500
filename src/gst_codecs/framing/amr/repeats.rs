// SPDX-License-Identifier: MPL-2.0

//! Finds the frames that a sender repeats ahead of its new ones (RFC 4867, 3.7.1 and 4.1).
//!
//! Nothing marks them: the packet's timestamp only lies before the end of the packet before it.

use super::payload::AmrFrame;
use crate::engine::RtpHeader;

struct Previous {
    header: RtpHeader,
    count: usize,
    last: AmrFrame,
}

pub struct Repeats {
    frame_ticks: u32,
    /// The format announces repeats, so they may be in another mode than their originals.
    are_announced: bool,
    previous: Option<Previous>,
    /// The new frames in each packet, once there have been repeats.
    new_frames: Option<usize>,
}

impl Repeats {
    pub fn new(frame_ticks: u32, are_announced: bool) -> Self {
        Self {
            frame_ticks,
            are_announced,
            previous: None,
            new_frames: None,
        }
    }

    /// The frames as they were first sent, with their timestamps and oldest first. Empty if all are
    /// new.
    pub fn split<'a>(
        &mut self,
        header: &RtpHeader,
        frames: &'a [AmrFrame],
    ) -> Vec<(u32, &'a [AmrFrame])> {
        self.learn(header, frames);
        let Some(new) = self.new_frames.filter(|&new| new < frames.len()) else {
            return Vec::new();
        };
        let mut start = frames.len();
        let stamp = |part: &'a [AmrFrame]| {
            start -= part.len();
            let ticks = self.frame_ticks.wrapping_mul(start as u32);
            (header.timestamp.wrapping_add(ticks), part)
        };
        let mut parts: Vec<_> = frames.rchunks(new).map(stamp).collect();
        let own = parts.remove(0);
        // Frames with no data stand in for those that are not repeated.
        parts.retain(|(_, part)| part.iter().any(AmrFrame::has_data));
        parts.into_iter().rev().chain([own]).collect()
    }

    fn learn(&mut self, header: &RtpHeader, frames: &[AmrFrame]) {
        let latest = frames.last().map(|last| Previous {
            header: *header,
            count: frames.len(),
            last: last.clone(),
        });
        let Some(previous) = std::mem::replace(&mut self.previous, latest).filter(|previous| {
            previous.header.ssrc == header.ssrc
                && previous.header.sequence_number.wrapping_add(1) == header.sequence_number
        }) else {
            return;
        };
        let step = header.timestamp.wrapping_sub(previous.header.timestamp) as i32;
        let overlap = previous.count as i64 - i64::from(step) / i64::from(self.frame_ticks);
        let overlap = usize::try_from(overlap).unwrap_or(0);
        // Timestamps that run too slowly look the same, so the frames must agree.
        let is_repeat =
            |frame: &AmrFrame| self.are_announced || !frame.has_data() || *frame == previous.last;
        if (1..frames.len()).contains(&overlap) && is_repeat(&frames[overlap - 1]) {
            self.new_frames = Some(frames.len() - overlap);
        } else {
            self.new_frames.take_if(|new| *new < frames.len());
        }
    }
}
