// SPDX-License-Identifier: MPL-2.0

//! Vorbis (RFC 5215).

use gst::glib;

use super::{Framing, Reading, Shape, concatenate};

/// The configuration's identity, a byte of types, and a length.
const HEADER: usize = 6;
const FIRST_FRAGMENT: u8 = 1;
const LAST_FRAGMENT: u8 = 3;
const DATA_TYPE: u8 = 0x30;
/// Half of the usual long block's overlap.
const OVERLAP: usize = 512;

/// A comment header with no vendor and no comments.
const EMPTY_COMMENT: &[u8] = b"\x03vorbis\0\0\0\0\0\0\0\0\x01";

/// ffmpeg leaves the comment header out of its configuration, and the decoder wants all three.
fn with_comment(configuration: &[u8]) -> Option<Vec<u8>> {
    // One packed header: its identity, its length, and the sizes of its first two parts (3.2.1).
    let (&[0, 0, 0, 1, a, b, c, high, low, 2, size @ 0..0x80, 0], headers) =
        configuration.split_first_chunk()?
    else {
        return None;
    };
    let (identification, setup) = headers.split_at_checked(size.into())?;
    let added = EMPTY_COMMENT.len() as u8;
    let [high, low] = (u16::from_be_bytes([high, low]).checked_add(added.into())?).to_be_bytes();
    let start = [0, 0, 0, 1, a, b, c, high, low, 2, size, added];
    Some([&start, identification, EMPTY_COMMENT, setup].concat())
}

pub struct Vorbis;

impl Framing for Vorbis {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let types = payload.first_chunk::<HEADER>()?[3];
        let shape = match (types >> 6, (types & DATA_TYPE) >> 4) {
            (1.., _) => return Some(Reading::FRAGMENT),
            (_, 0) => Shape::Unmeasured,
            (_, 1) => Shape::Configuration,
            _ => Shape::Ignored,
        };
        Some(Reading::new(shape, [payload]))
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let mut header = *fragments.first()?.first_chunk::<HEADER>()?;
        let last = fragments.last()?.get(3)?;
        (header[3] >> 6 == FIRST_FRAGMENT && last >> 6 == LAST_FRAGMENT).then_some(())?;
        // The lengths in the headers are not used: that of a configuration leaves out its table of
        // sizes.
        let lengths = fragments
            .iter()
            .map(|fragment| fragment.len().checked_sub(HEADER));
        let length = u16::try_from(lengths.sum::<Option<usize>>()?).ok()?;
        header[3] = header[3] & DATA_TYPE | 1;
        header[4..].copy_from_slice(&length.to_be_bytes());
        concatenate(&header, fragments, HEADER)
    }

    fn adapt_caps(&self, caps: &mut gst::Structure) -> Result<(), String> {
        let named = caps.get("configuration").map(glib::base64_decode);
        if let Some(completed) = named
            .ok()
            .and_then(|configuration| with_comment(&configuration))
        {
            caps.set("configuration", glib::base64_encode(&completed));
        }
        Ok(())
    }

    fn unreliable(&self, _payload: &[u8]) -> usize {
        OVERLAP
    }
}
