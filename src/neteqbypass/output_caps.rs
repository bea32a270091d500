// SPDX-License-Identifier: MPL-2.0

//! What a bypass tells downstream of its packets: the caps of each payload type.

use crate::engine::PayloadFormat;
use crate::util::rtp_header::Header;

#[derive(Default)]
pub struct OutputCaps {
    input_caps: Option<gst::Caps>,
    /// The payload type that the source pad's caps describe, and its clock rate if it is known.
    described: Option<(u8, Option<u32>)>,
    /// The segment waits for the first caps, which wait for the first packet.
    segment: Option<gst::Event>,
}

impl OutputCaps {
    pub fn set_input_caps(&mut self, caps: gst::Caps) {
        self.input_caps = Some(caps);
        self.described = None;
    }

    pub fn hold_segment(&mut self, segment: gst::Event) {
        self.segment = Some(segment);
    }

    /// The next packet gets its caps anew.
    pub fn forget_caps(&mut self) {
        self.described = None;
    }

    pub fn is_announced(&self, payload_type: u8) -> bool {
        self.described
            .is_some_and(|(described, _)| described == payload_type)
    }

    pub fn clock_rate(&self) -> Option<u32> {
        self.described?.1
    }

    /// The events to send ahead of a packet of another payload type, for which the host has
    /// `mapped` these caps. One that nobody describes gets bare caps: `neteqsrc` may know it.
    pub fn events_for(&mut self, header: Header, mapped: Option<gst::Caps>) -> Vec<gst::Event> {
        let payload_type = i32::from(header.payload_type);
        let caps = mapped.or_else(|| self.input_caps_of(payload_type));
        let described = caps.as_ref().and_then(|caps| caps.structure(0));
        let mut caps = described.map_or_else(
            || gst::Structure::new_empty("application/x-rtp"),
            ToOwned::to_owned,
        );
        if !caps.has_field("media") {
            caps.set("media", "audio");
        }
        caps.set("payload", payload_type);
        caps.set("ssrc", header.ssrc);

        let named_rate = caps
            .get::<i32>("clock-rate")
            .ok()
            .and_then(|rate| rate.try_into().ok());
        let static_rate =
            || PayloadFormat::from_static(header.payload_type).map(|format| format.clock_rate());
        self.described = Some((header.payload_type, named_rate.or_else(static_rate)));
        std::iter::once(gst::event::Caps::new(&caps.into()))
            .chain(self.segment.take())
            .collect()
    }

    fn input_caps_of(&mut self, payload_type: i32) -> Option<gst::Caps> {
        let caps = self.input_caps.as_mut()?;
        // Caps without a payload type describe the first one only.
        if !caps.structure(0)?.has_field("payload") {
            caps.make_mut().set("payload", payload_type);
        }
        (caps.structure(0)?.get("payload") == Ok(payload_type)).then(|| caps.clone())
    }
}
