// SPDX-License-Identifier: MPL-2.0

//! AMR and AMR-WB in the octet-aligned mode (RFC 4867, 4.4).

use super::{Framing, Shape, number};

/// The bytes of each frame type, up to the silence descriptor's.
pub const NARROWBAND: [usize; 9] = [12, 13, 15, 17, 19, 20, 26, 31, 5];
pub const WIDEBAND: [usize; 10] = [17, 23, 32, 36, 40, 46, 50, 58, 60, 5];
const SPEECH_LOST: u8 = 14;
const NO_DATA: u8 = 15;
const NO_MODE_REQUEST: u8 = 0xF0;
/// In an entry of the table of contents.
const MORE_FOLLOW: u8 = 0x80;
const UNDAMAGED: u8 = 0x04;

pub struct Amr {
    frame_bytes: &'static [usize],
    crc_bytes: usize,
}

impl Amr {
    pub fn new(frame_bytes: &'static [usize], format: &gst::StructureRef) -> Self {
        Self {
            frame_bytes,
            crc_bytes: number(format, "crc").min(1),
        }
    }
}

fn table_of_contents(payload: &[u8]) -> Option<&[u8]> {
    let entries = payload.get(1..)?;
    Some(&entries[..=entries.iter().position(|it| it & MORE_FOLLOW == 0)?])
}

fn frame_type(entry: u8) -> u8 {
    entry >> 3 & 15
}

impl Framing for Amr {
    fn shape(&self, payload: &[u8]) -> Option<Shape> {
        let entries = table_of_contents(payload)?;
        let bytes = |&entry: &u8| match frame_type(entry) {
            SPEECH_LOST | NO_DATA => Some(0),
            other => Some(self.frame_bytes.get(usize::from(other))? + self.crc_bytes),
        };
        let data: usize = entries.iter().map(bytes).sum::<Option<_>>()?;
        (1 + entries.len() + data <= payload.len()).then_some(Shape::Frames(entries.len()))
    }

    /// The depayloader drops a packet that has a `SPEECH_LOST` frame. `NO_DATA` is concealed alike.
    fn repack<'a>(&self, payload: &'a [u8]) -> Vec<std::borrow::Cow<'a, [u8]>> {
        let mut repacked = std::borrow::Cow::from(payload);
        for (index, &entry) in table_of_contents(payload)
            .unwrap_or_default()
            .iter()
            .enumerate()
        {
            if frame_type(entry) == SPEECH_LOST {
                repacked.to_mut()[1 + index] |= NO_DATA << 3;
            }
        }
        vec![repacked]
    }

    fn adapt_caps(&self, caps: &mut gst::Structure) -> Result<(), String> {
        let mode = if number(caps, "interleaving") > 0 {
            "interleaved AMR"
        } else if number(caps, "robust-sorting") == 1 {
            "AMR with robust sorting"
        } else if number(caps, "encoding-params") > 1 {
            "AMR with several channels"
        } else if number(caps, "octet-align") != 1 && self.crc_bytes == 0 {
            "bandwidth-efficient AMR"
        } else {
            caps.set("octet-align", "1");
            return Ok(());
        };
        Err(format!(
            "GStreamer's depayloader cannot read {mode}: negotiate mono with octet-align=1 and no \
             other mode"
        ))
    }

    fn ends_in_silence(&self, payload: &[u8]) -> Option<bool> {
        let mut types = table_of_contents(payload)?.iter().map(|&it| frame_type(it));
        let last = types.rfind(|&it| it != NO_DATA)?;
        Some(usize::from(last) + 1 == self.frame_bytes.len())
    }

    /// After a silence descriptor, the decoder gives comfort noise for it.
    fn noise_frame(&self) -> Option<&'static [u8]> {
        Some(&[NO_MODE_REQUEST, NO_DATA << 3 | UNDAMAGED])
    }
}
