// SPDX-License-Identifier: MPL-2.0

//! What the packets hold, from caps and from `pt-map`.

use std::collections::HashMap;

use rtp_types::RtpPacket;

use crate::engine::{Engine, PayloadFormat, is_rtcp};
use crate::rtp_caps::{CAPS_EXAMPLE, Description};

#[derive(Default)]
pub struct Formats {
    pt_map: Vec<(u8, PayloadFormat)>,
    /// A format from caps without a payload type, until a packet shows which it is.
    unnumbered: Option<PayloadFormat>,
    /// The payload types that have been looked for, a bit each.
    sought: u128,
    is_described: bool,
    /// The latest caps of each payload type. A funnel or a `neteqbypass` repeats them at each switch.
    seen: HashMap<i32, gst::Structure>,
}

/// The payload type of `caps`, and the fields that do not depend on the sender.
fn format_fields(caps: &gst::StructureRef) -> Option<(i32, gst::Structure)> {
    let mut fields = caps.to_owned();
    fields.remove_field("ssrc");
    Some((
        caps.get("payload")
            .ok()
            .filter(|number| (0..128).contains(number))?,
        fields,
    ))
}

impl Formats {
    /// Whether there have been caps, or a `pt-map`.
    pub fn is_described(&self) -> bool {
        self.is_described
    }

    pub fn set_pt_map(&mut self, formats: Vec<(u8, PayloadFormat)>, engine: &mut Engine) {
        for (payload_type, format) in &formats {
            engine.map_payload(*payload_type, format.clone());
            self.is_described = true;
        }
        self.pt_map = formats;
        self.seen.clear();
    }

    pub fn has_seen(&self, caps: &gst::StructureRef) -> bool {
        format_fields(caps).is_some_and(|(number, fields)| self.seen.get(&number) == Some(&fields))
    }

    /// Notes caps that have been taken, even if their packets are to be skipped.
    pub fn remember(&mut self, caps: &gst::StructureRef) {
        self.is_described = true;
        match format_fields(caps) {
            Some((number, fields)) => _ = self.seen.insert(number, fields),
            // Caps without a payload type may redefine any.
            None => self.seen.clear(),
        }
    }

    /// Takes what caps say.
    pub fn describe(
        &mut self,
        description: Description,
        engine: &mut Engine,
    ) -> Result<(), String> {
        let Description {
            payload_type,
            format,
            is_assumed,
        } = description;
        let mapped = self
            .pt_map
            .iter()
            .find(|(number, _)| Some(*number) == payload_type);
        // Caps may refine an entry of `pt-map`, but not name another encoding: `rtpredenc` leaves
        // the inner codec's name on the caps of its RED packets.
        let is_overruled = mapped.is_some_and(|(_, mapped)| {
            is_assumed
                || format
                    .as_ref()
                    .is_some_and(|format| format.encoding_name() != mapped.encoding_name())
        });
        match (payload_type, format) {
            _ if is_overruled => {}
            (Some(number), Some(format)) => engine.map_payload(number, format),
            (None, format) => self.unnumbered = format,
            (Some(number), None) if engine.payload_format(number).is_some() => {}
            (Some(number), None) => {
                return Err(format!(
                    "payload type {number} is unknown: set encoding-name and clock-rate, as in \
                     \"{CAPS_EXAMPLE}\", or name it in pt-map"
                ));
            }
        }
        Ok(())
    }

    /// A payload type of `packet`, or inside it, whose format has yet to be looked for.
    pub fn take_unknown(
        &mut self,
        packet: &RtpPacket,
        bytes: &[u8],
        engine: &mut Engine,
    ) -> Option<u8> {
        let payload_type = packet.payload_type();
        let known = engine.payload_format(payload_type);
        let fits = |format: &mut _| !is_rtcp(bytes) && known.is_none_or(|known| known == format);
        if let Some(format) = self.unnumbered.take_if(fits) {
            engine.map_payload(payload_type, format);
        }
        let unknown = engine
            .unmapped_payload_types(payload_type, packet.payload())
            .find(|number| self.sought & (1 << number) == 0)?;
        self.sought |= 1 << unknown;
        Some(unknown)
    }
}
