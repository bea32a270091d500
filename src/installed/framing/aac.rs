// SPDX-License-Identifier: MPL-2.0

//! AAC as `MPEG4-GENERIC` (RFC 3640) and as `MP4A-LATM` (RFC 6416).

use super::{Framing, Shape, bits, concatenate, number};

fn require_config(caps: &gst::StructureRef) -> Result<(), String> {
    let config: &str = caps.get("config").unwrap_or_default();
    let is_hex = config.bytes().all(|digit| digit.is_ascii_hexdigit());
    match config.len() >= 4 && config.len().is_multiple_of(2) && is_hex {
        true => Ok(()),
        false => Err(
            "AAC needs the hexadecimal config of the sender's SDP, as a string: \
                      config=(string)1210 in caps. A configuration inside the stream is not read"
                .into(),
        ),
    }
}

pub struct Generic {
    size_bits: usize,
}

impl Generic {
    /// The only length of AU header that the depayloader counts correctly.
    const HEADER_BITS: usize = 16;

    pub fn new(format: &gst::StructureRef) -> Self {
        Self {
            size_bits: number(format, "sizelength"),
        }
    }
}

impl Framing for Generic {
    fn shape(&self, payload: &[u8]) -> Option<Shape> {
        if self.size_bits == 0 {
            return Some(Shape::Frames(1));
        }
        let header_bits = bits::read(payload, 0, 16)?;
        let data = payload.get(2 + header_bits.div_ceil(8)..)?;
        match header_bits / Self::HEADER_BITS {
            0 => None,
            // A fragment's header has the size of the whole frame.
            1 if bits::read(payload, 16, self.size_bits)? > data.len() => Some(Shape::Fragment),
            count => Some(Shape::Frames(count)),
        }
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let first = fragments.first()?;
        let header = first.get(..2 + bits::read(first, 0, 16)?.div_ceil(8))?;
        let joined = concatenate(header, fragments, header.len())?;
        (self.shape(&joined)? != Shape::Fragment).then_some(joined)
    }

    fn adapt_caps(&self, caps: &mut gst::Structure) -> Result<(), String> {
        if number(caps, "maxdisplacement") > 0 {
            return Err(
                "interleaved AAC (maxdisplacement) cannot be played: turn interleaving \
                        off at the sender"
                    .into(),
            );
        }
        // The depayloader does not read the mode, but refuses it in another letter case.
        caps.set("mode", "generic");
        // It would hold this against timestamps, and is not given the sender's.
        caps.remove_field("constantduration");
        require_config(caps)
    }

    fn marks_frames(&self) -> bool {
        true
    }

    fn overlap(&self, frame_length: usize) -> usize {
        frame_length
    }
}

pub struct Latm {
    frames_per_element: usize,
}

impl Latm {
    pub fn new(format: &gst::StructureRef) -> Self {
        let config: &str = format.get("config").unwrap_or_default();
        let first_byte = config
            .get(..2)
            .and_then(|it| u8::from_str_radix(it, 16).ok());
        Self {
            frames_per_element: 1 + usize::from(first_byte.unwrap_or(0) & 0x3F),
        }
    }

    /// The length of the `audioMuxElement` that `bytes` start with, if all of it is there.
    fn element_length(&self, bytes: &[u8]) -> Option<usize> {
        let mut end = 0;
        for _ in 0..self.frames_per_element {
            // A frame's length is a sum of bytes, the last of which is under 255.
            let full = bytes.get(end..)?.iter().position(|&byte| byte != 0xFF)?;
            let length = 255 * full + usize::from(bytes[end + full]);
            // Else a fragment of padding would read as empty frames.
            (length > 0).then_some(())?;
            end += full + 1 + length;
        }
        (end <= bytes.len()).then_some(end)
    }

    /// The payload's elements, if it holds only whole ones.
    fn elements<'a>(&self, mut payload: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        let mut elements = Vec::new();
        while !payload.is_empty() {
            let element;
            (element, payload) = payload.split_at(self.element_length(payload)?);
            elements.push(element);
        }
        (!elements.is_empty()).then_some(elements)
    }
}

impl Framing for Latm {
    fn shape(&self, payload: &[u8]) -> Option<Shape> {
        Some(self.elements(payload).map_or(Shape::Fragment, |elements| {
            Shape::Frames(elements.len() * self.frames_per_element)
        }))
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        let joined = fragments.concat();
        (self.element_length(&joined)? == joined.len()).then_some(joined)
    }

    /// The depayloader reads only a packet's first element.
    fn repack<'a>(&self, payload: &'a [u8]) -> Vec<std::borrow::Cow<'a, [u8]>> {
        let elements = self.elements(payload).unwrap_or_default();
        elements.into_iter().map(Into::into).collect()
    }

    fn adapt_caps(&self, caps: &mut gst::Structure) -> Result<(), String> {
        require_config(caps)
    }

    fn marks_frames(&self) -> bool {
        true
    }

    fn overlap(&self, frame_length: usize) -> usize {
        frame_length
    }
}
