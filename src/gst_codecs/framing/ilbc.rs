// SPDX-License-Identifier: MPL-2.0

//! iLBC (RFC 3952), whose `mode` many senders leave out. The size of a payload tells it too.

use super::{Framing, Reading, Shape, mono_caps, number};

/// The duration in ms and the size of a frame. The first is the default.
const MODES: [(usize, usize); 2] = [(30, 50), (20, 38)];

pub struct Ilbc {
    mode: (usize, usize),
}

impl Ilbc {
    pub fn new(format: &gst::StructureRef) -> Self {
        let named = MODES
            .into_iter()
            .find(|mode| mode.0 == number(format, "mode"));
        Self {
            mode: named.unwrap_or(MODES[0]),
        }
    }

    fn mode_of(&self, payload: &[u8]) -> Option<(usize, usize)> {
        let mut modes = [self.mode].into_iter().chain(MODES);
        modes.find(|&(_, bytes)| !payload.is_empty() && payload.len().is_multiple_of(bytes))
    }
}

impl Framing for Ilbc {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let mode = self.mode_of(payload)?;
        // After a change of mode, the decoder cannot take the old one's frames.
        let decodable = if mode == self.mode { payload } else { &[] };
        let frames = decodable.chunks(mode.1);
        Some(Reading::new(Shape::Frames(payload.len() / mode.1), frames))
    }

    fn learn(&mut self, payload: &[u8]) -> bool {
        let mode = self.mode_of(payload).unwrap_or(self.mode);
        std::mem::replace(&mut self.mode, mode) != mode
    }

    fn frame_caps(&self) -> Option<gst::Caps> {
        let (ms, bytes) = self.mode;
        let caps = mono_caps("audio/x-iLBC", 8000).field("mode", ms as i32);
        Some(caps.field("block_align", bytes as i32).build())
    }
}
