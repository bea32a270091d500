// SPDX-License-Identifier: MPL-2.0

//! Payload formats from caps and from the `pt-map` property. Errors say what to set.

use crate::engine::PayloadFormat;

pub const CAPS_EXAMPLE: &str =
    "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111";
pub const PT_MAP_EXAMPLE: &str = "map,111=opus/48000/2,101=telephone-event/8000";

/// What RTP caps say. Either half may be missing.
#[derive(Debug)]
pub struct Description {
    pub payload_type: Option<u8>,
    pub format: Option<PayloadFormat>,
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

pub fn from_caps(caps: &gst::StructureRef) -> Result<Description, String> {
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
    let Some(name) = field("encoding-name") else {
        return Ok(Description {
            payload_type,
            format: None,
        });
    };
    let clock_rate = match number("clock-rate")? {
        Some(rate) => rate,
        None => usual_clock_rate(name)
            .ok_or_else(|| format!("the caps give no clock-rate for {name}: set one"))?,
    };
    let channels = number("encoding-params")?.or(number("channels")?);
    let format = PayloadFormat::new(name, clock_rate, channels, fields());
    Ok(Description {
        payload_type,
        format: Some(format.map_err(|error| error.to_string())?),
    })
}

fn usual_clock_rate(name: &str) -> Option<u32> {
    match name.to_ascii_uppercase().as_str() {
        "OPUS" | "X-GST-OPUS-DRAFT-SPITTKA-00" | "MULTIOPUS" => Some(48_000),
        "PCMU" | "PCMA" | "G722" => Some(8_000),
        _ => None,
    }
}

pub fn from_pt_map(map: &gst::StructureRef) -> Result<Vec<(u8, PayloadFormat)>, String> {
    let entry = |name: &str, value| {
        let format = text(value).unwrap_or_default().parse::<PayloadFormat>();
        let format = format.map_err(|error| format!("payload type {name}: {error}"));
        Ok((payload_type(name)?, format?))
    };
    map.iter().map(|(name, value)| entry(name, value)).collect()
}
