// SPDX-License-Identifier: MPL-2.0

//! `MP4A-LATM` (RFC 6416): a row of `audioMuxElement`s, which may carry their configuration.

use super::super::bits::Reader;
use super::super::{Framing, Reading, Wholeness};
use super::mux_config::MuxConfig;
use super::{NO_CONFIG, assumed_config, config, frame_caps};

/// The whole elements that a payload starts with.
#[derive(Default)]
struct Elements {
    frames: Vec<Vec<u8>>,
    /// The last configuration in the elements.
    config: Option<MuxConfig>,
    is_whole_payload: bool,
}

pub struct Latm {
    config: Option<MuxConfig>,
    /// The configuration is only assumed, and so counts only for payloads that fit it exactly.
    is_assumed: bool,
    /// The format allows for a configuration in the stream, and one has been seen there.
    may_be_in_band: bool,
    is_in_band: bool,
}

impl Latm {
    pub fn new(format: &gst::StructureRef) -> Self {
        let assumed = assumed_config(format).map(MuxConfig::of_audio);
        Self {
            is_assumed: assumed.is_some(),
            config: assumed.or_else(|| MuxConfig::of_sdp(&config(format)?)),
            may_be_in_band: format.get("cpresent") != Ok("0"),
            is_in_band: false,
        }
    }

    /// Many senders leave `cpresent` at its default and send no configuration, so the payload decides.
    fn elements(&self, payload: &[u8]) -> Elements {
        let in_band = self.parse(payload, true);
        if self.is_in_band || (in_band.is_whole_payload && in_band.config.is_some()) {
            return in_band;
        }
        let plain = self.parse(payload, false);
        match plain.is_whole_payload {
            false if self.is_assumed => Elements::default(),
            false if self.may_be_in_band && in_band.is_whole_payload => in_band,
            _ => plain,
        }
    }

    fn parse(&self, payload: &[u8], is_in_band: bool) -> Elements {
        let mut reader = Reader::new(payload);
        let mut found = Elements::default();
        let mut read_element = |found: &mut Elements| {
            let new = if is_in_band && !reader.flag()? {
                Some(MuxConfig::read(&mut reader)?)
            } else {
                None
            };
            let config = new
                .as_ref()
                .or(found.config.as_ref())
                .or(self.config.as_ref())?;
            let frames = (0..config.frames_per_element).map(|_| read_frame(&mut reader));
            let frames: Vec<_> = frames.collect::<Option<_>>()?;
            reader.skip(config.other_bits)?;
            reader.align();
            found.frames.extend(frames);
            found.config = new.or(found.config.take());
            found.is_whole_payload = reader.remaining() == 0;
            Some(())
        };
        while read_element(&mut found).is_some() {}
        found
    }
}

/// A frame's length is a sum of bytes, the last of which is under 255.
fn read_frame(reader: &mut Reader<'_>) -> Option<Vec<u8>> {
    let mut length = 0;
    loop {
        let part = reader.read(8)?;
        length += part;
        if part < 255 {
            // A fragment of padding must not read as empty frames.
            if length == 0 {
                return None;
            }
            return reader.take(8 * length);
        }
    }
}

impl Framing for Latm {
    fn read<'a>(&self, payload: &'a [u8]) -> Option<Reading<'a>> {
        let elements = self.elements(payload);
        let Some(mut reading) = Reading::of_frames(elements.frames) else {
            return Some(Reading::FRAGMENT);
        };
        if !elements.is_whole_payload {
            reading.wholeness = Wholeness::Doubtful;
        }
        Some(reading)
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        (fragments.len() > 1).then(|| fragments.concat())
    }

    fn learn(&mut self, payload: &[u8]) -> bool {
        let elements = self.elements(payload);
        if !elements.is_whole_payload {
            return false;
        }
        let Some(new) = elements.config else {
            return false;
        };
        let is_new = self
            .config
            .as_ref()
            .is_none_or(|old| old.audio != new.audio);
        self.config = Some(new);
        self.is_in_band = true;
        is_new
    }

    fn frame_caps(&self) -> Option<gst::Caps> {
        Some(frame_caps(
            self.config.as_ref().map(|config| &config.audio[..]),
        ))
    }

    fn adapt_caps(&self, _caps: &mut gst::Structure) -> Result<(), String> {
        if self.may_be_in_band || self.config.is_some() {
            Ok(())
        } else {
            Err(NO_CONFIG.into())
        }
    }

    fn overlap(&self, frame_length: usize) -> usize {
        frame_length
    }
}
