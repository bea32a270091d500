// SPDX-License-Identifier: MPL-2.0

//! GStreamer's depayloaders and decoders, for the encodings that the engine has not built in.

mod chain_spec;
mod driven_element;
mod element_chain;
mod error;
mod factories;
mod framing;
mod gst_decoder;
pub(crate) mod playable_caps;

use std::sync::LazyLock;

pub(crate) use error::CodecError;

use self::gst_decoder::GstDecoder;
use crate::engine::{FormatError, FormatName, PayloadFormat};

static CAT: LazyLock<gst::DebugCategory> = LazyLock::new(|| {
    let description = Some("Installed decoders behind neteqsrc");
    gst::DebugCategory::new("neteqdecoders", gst::DebugColorFlags::empty(), description)
});

/// The format named as in `MPEG4-GENERIC/48000/2;config=1190;sizelength=13`. Unless it is built in,
/// this initialises GStreamer and loads the plugins. An error names the package that is missing.
pub fn payload_format(text: &str) -> Result<PayloadFormat, FormatError> {
    resolve(&FormatName::parse(text)?).map_err(|error| FormatError::new(error.to_string()))
}

/// The audio format that RFC 3551 assigns to a payload type, as [`payload_format`] takes it.
pub fn static_name(payload_type: u8) -> Option<&'static str> {
    FormatName::static_text(payload_type)
}

/// As [`payload_format`], for a payload type. A static one plays as RFC 3551 assigns it, if `text`
/// is `None` or names it in a way that nobody knows, such as `G729a/8000`.
pub fn numbered_format(payload_type: u8, text: Option<&str>) -> Result<PayloadFormat, FormatError> {
    let named = text.map(FormatName::parse).transpose()?;
    let found = match named {
        Some(named) => resolve_named(Some(payload_type), &named),
        None => resolve_static(payload_type).unwrap_or_else(|| {
            Err(format!("payload type {payload_type} is not a static one").into())
        }),
    };
    found.map_err(|error| FormatError::new(error.to_string()))
}

pub(crate) fn resolve_named(
    payload_type: Option<u8>,
    named: &FormatName<'_>,
) -> Result<PayloadFormat, CodecError> {
    resolve(named).or_else(|error| {
        let assigned = payload_type.and_then(FormatName::of_static);
        let assigned = assigned
            .filter(|assigned| !error.has_hint() && assigned.clock_rate == named.clock_rate);
        assigned
            .and_then(|assigned| resolve_assigned(&assigned).ok())
            .ok_or(error)
    })
}

/// `None` unless RFC 3551 assigns the payload type.
pub(crate) fn resolve_static(payload_type: u8) -> Option<Result<PayloadFormat, CodecError>> {
    FormatName::of_static(payload_type).map(|assigned| resolve_assigned(&assigned))
}

/// Resolves a format that only a packet's static payload type has chosen. Any sender can do that,
/// so no GStreamer element gets such a payload unless our own framing has checked it.
pub(crate) fn resolve_assigned(assigned: &FormatName<'_>) -> Result<PayloadFormat, CodecError> {
    let format = resolve(assigned)?;
    if assigned.is_built_in() || framing::own(&rtp_structure(assigned)).is_some() {
        Ok(format)
    } else {
        Err(format!("{} is played only if it is named", assigned.encoding).into())
    }
}

fn resolve(named: &FormatName<'_>) -> Result<PayloadFormat, CodecError> {
    if named.is_built_in() {
        return Ok(PayloadFormat::built_in(named)?);
    }
    gst::init().map_err(|error| format!("GStreamer does not start: {error}"))?;
    let named = FormatName {
        parameters: format_parameters(named),
        ..*named
    };
    let chain_spec = chain_spec::find(&named)?;
    let factory = move || Box::new(GstDecoder::new(chain_spec.clone())) as _;
    Ok(PayloadFormat::external(&named, factory)?)
}

/// The parameters of the format. Caps also have fields about the session, which may change while
/// the format stays.
fn format_parameters<'a>(named: &FormatName<'a>) -> Vec<(&'a str, &'a str)> {
    const OTHERS: [&str; 14] = [
        "media",
        "payload",
        "clock-rate",
        "encoding-name",
        "encoding-params",
        "channels",
        "ssrc",
        "timestamp-offset",
        "seqnum-offset",
        "clock-base",
        "seqnum-base",
        "ptime",
        "maxptime",
        "mid",
    ];
    const OTHER_PREFIXES: [&str; 9] = [
        "a-", "x-", "npt-", "play-", "rtcp-", "srtp-", "srtcp-", "ssrc-", "extmap-",
    ];
    let is_own = |name: &str| {
        name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name
                .chars()
                .all(|letter| letter.is_ascii_alphanumeric() || "-_.".contains(letter))
            && !OTHERS.contains(&name)
            && !OTHER_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
    };
    let trimmed = named
        .parameters
        .iter()
        .map(|(name, value)| (name.trim(), value.trim()));
    let mut own: Vec<_> = trimmed
        .filter(|(name, value)| is_own(&name.to_ascii_lowercase()) && !value.contains('\0'))
        .collect();
    own.sort_unstable();
    own
}

/// The caps that `rtspsrc` would make of the same SDP.
fn rtp_structure(named: &FormatName<'_>) -> gst::Structure {
    let name = named.encoding.trim().to_ascii_uppercase();
    let mut structure = gst::Structure::builder("application/x-rtp")
        .field("media", "audio")
        .field("encoding-name", name.escape_default().to_string())
        .field(
            "clock-rate",
            i32::try_from(named.clock_rate).unwrap_or(i32::MAX),
        )
        .field_if_some(
            "encoding-params",
            named.channels.map(|count| count.to_string()),
        )
        .build();
    for (name, value) in &named.parameters {
        structure.set(name.to_ascii_lowercase(), *value);
    }
    structure
}
