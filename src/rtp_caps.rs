// SPDX-License-Identifier: MPL-2.0

//! Payload formats from caps and from the `pt-map` property. Errors say what to set.

use crate::engine::{FormatName, PayloadFormat};
use crate::gst_codecs::{self, CodecError};

pub const CAPS_EXAMPLE: &str =
    "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111";
pub const PT_MAP_EXAMPLE: &str = "map,111=opus/48000/2,101=telephone-event/8000";

const FIRST_UNASSIGNED: u8 = 35;

/// What RTP caps say. Either half may be missing.
#[derive(Debug)]
pub struct Description {
    pub payload_type: Option<u8>,
    pub format: Option<PayloadFormat>,
    /// The format, if any, rests on a static payload type, or on AAC's `rtpmap` alone.
    pub is_assumed: bool,
}

/// Caps from SDP hold numbers as strings, and caps typed by hand hold them as integers.
fn text(value: &gst::glib::SendValue) -> Option<String> {
    let signed = || value.get::<i32>().map(|number| number.to_string());
    let unsigned = || value.get::<u32>().map(|number| number.to_string());
    let string = value.get::<String>().ok();
    string.or_else(|| signed().or_else(|_| unsigned()).ok())
}

fn payload_type(text: &str) -> Result<u8, String> {
    let number = text.parse().ok().filter(|&number| number < 128);
    number.ok_or_else(|| format!("{text:?} is not a payload type: use 0 to 127"))
}

pub fn from_caps(caps: &gst::StructureRef) -> Result<Description, CodecError> {
    let fields: Vec<(&str, String)> = caps
        .iter()
        .filter_map(|(name, value)| Some((name.as_str(), text(value)?)))
        .collect();
    let fields = || fields.iter().map(|(name, value)| (*name, value.as_str()));
    let field = |wanted| fields().find_map(|(name, value)| (name == wanted).then_some(value));
    let number = |name| {
        let parse = |text: &str| {
            let number = text.parse::<u32>();
            number.map_err(|_| format!("{name}={text} is not valid: set a positive number"))
        };
        field(name).map(parse).transpose()
    };

    let payload_type = field("payload").map(payload_type).transpose()?;
    // Caps may give a static payload type another rate or channel count than its own.
    let assigned = match field("encoding-name") {
        Some(_) => None,
        None => payload_type.and_then(FormatName::of_static),
    };
    let assigned_name = assigned.as_ref().map(|format| format.encoding);
    let Some(name) = field("encoding-name").or(assigned_name) else {
        return Ok(Description {
            payload_type,
            format: None,
            is_assumed: true,
        });
    };
    let clock_rate =
        match number("clock-rate")?.or(assigned.as_ref().map(|format| format.clock_rate)) {
            Some(rate) => rate,
            None => FormatName::fixed_clock_rate(name)
                .ok_or_else(|| format!("the caps give no clock-rate for {name}: set one"))?,
        };
    let channels = number("encoding-params")?.or(number("channels")?);
    let channels = channels.or(assigned.as_ref().and_then(|format| format.channels));
    let named = FormatName {
        encoding: name,
        clock_rate,
        channels,
        parameters: fields().collect(),
    };
    let is_aac = matches!(&*name.to_ascii_uppercase(), "MPEG4-GENERIC" | "MP4A-LATM");
    Ok(Description {
        payload_type,
        format: Some(match assigned {
            Some(_) => gst_codecs::resolve_assigned(&named)?,
            None => gst_codecs::resolve_named(payload_type, &named)?,
        }),
        is_assumed: assigned.is_some() || (is_aac && field("config").is_none()),
    })
}

/// Whether `neteqsrc` can play `payload_type`, which has these caps if any. Autopluggers choose by it.
pub fn is_playable(caps: Option<&gst::StructureRef>, payload_type: u8) -> bool {
    let is_static = || gst_codecs::resolve_static(payload_type).is_some_and(|found| found.is_ok());
    let Some(caps) = caps else {
        return is_static();
    };
    let media = caps.get::<&str>("media").ok();
    match from_caps(caps).map(|found| found.format) {
        _ if media.is_some_and(|media| media != "audio") => false,
        Err(_) => false,
        Ok(Some(_)) => true,
        // A nameless type that RFC 3551 does not assign is left to `pt-map`.
        Ok(None) => is_static() || (payload_type >= FIRST_UNASSIGNED && media.is_some()),
    }
}

pub fn from_pt_map(map: &gst::StructureRef) -> Result<Vec<(u8, PayloadFormat)>, CodecError> {
    let entry = |name: &str, value| {
        let number = payload_type(name)?;
        let text = text(value).unwrap_or_default();
        let format = FormatName::parse(&text)
            .map_err(CodecError::from)
            .and_then(|named| gst_codecs::resolve_named(Some(number), &named));
        let format = format.map_err(|error| error.of(format_args!("payload type {name}")));
        Ok((number, format?))
    };
    map.iter().map(|(name, value)| entry(name, value)).collect()
}
