// SPDX-License-Identifier: MPL-2.0

//! Why a format cannot be played, and what to install or to set.

use std::fmt;

use gst::prelude::*;

use super::factories;
use crate::engine::FormatError;

#[derive(Debug)]
pub struct CodecError {
    text: String,
    missing: Option<MissingPlugin>,
    is_unknown: bool,
}

#[derive(Debug)]
enum MissingPlugin {
    /// A decoder for these caps.
    Decoder(gst::Caps),
    Element(&'static str),
}

/// The Debian and Ubuntu packages that decode an encoding.
fn packages(encoding: &str) -> &'static str {
    match encoding {
        "MPEG4-GENERIC" | "MP4A-LATM" => "gstreamer1.0-libav, or gstreamer1.0-plugins-bad",
        "AMR" | "AMR-WB" if gst::version() < (1, 24, 0, 0) => "gstreamer1.0-plugins-ugly",
        "AMR" | "AMR-WB" | "SPEEX" | "MPA" => "gstreamer1.0-plugins-good",
        "AC3" => "gstreamer1.0-plugins-ugly, or gstreamer1.0-libav",
        "GSM" => "gstreamer1.0-plugins-bad, or gstreamer1.0-libav",
        "SIREN" | "SBC" | "ISAC" => "gstreamer1.0-plugins-bad",
        "VORBIS" => "gstreamer1.0-plugins-base",
        _ if encoding.contains("G726") || encoding.starts_with("X-MP3") => "gstreamer1.0-libav",
        "G729" | "MPA-ROBUST" | "QCELP" => "gstreamer1.0-libav",
        "ILBC" => "a gstreamer1.0-libav that has avdec_ilbc (1.22 has, 1.28 has not)",
        _ => "a plugin that decodes it (Debian has none)",
    }
}

fn encoding(format: &gst::StructureRef) -> &str {
    format.get("encoding-name").unwrap_or_default()
}

impl CodecError {
    pub(super) fn no_depayloader(format: gst::Structure) -> Self {
        let name = encoding(&format);
        let is_unknown = gst::Registry::get().find_plugin("rtp").is_some();
        let hint = if is_unknown {
            "check the name, or use OPUS, PCMU, PCMA, G722, L16 or L24"
        } else {
            "install gstreamer1.0-plugins-good"
        };
        Self {
            text: format!(
                "the encoding {name} is not supported, since GStreamer has no depayloader for it: \
                 {hint}"
            ),
            missing: Some(MissingPlugin::Decoder(format.into())),
            is_unknown,
        }
    }

    pub(super) fn no_decoder(format: &gst::StructureRef, caps: gst::Caps) -> Self {
        let name = encoding(format);
        Self {
            text: format!(
                "GStreamer has no decoder for {name}: install {}",
                packages(name)
            ),
            missing: Some(MissingPlugin::Decoder(caps)),
            is_unknown: false,
        }
    }

    pub(super) fn no_converter(name: &'static str) -> Self {
        Self {
            text: format!("GStreamer has no {name}: install gstreamer1.0-plugins-base"),
            missing: Some(MissingPlugin::Element(name)),
            is_unknown: false,
        }
    }

    pub(super) fn parameters(caps: &gst::Caps, depayloader: &gst::ElementFactory) -> Self {
        let name = caps.structure(0).map(encoding).unwrap_or_default();
        let template = factories::template(depayloader, gst::PadDirection::Sink);
        let depayloader = depayloader.name();
        format!("{depayloader} cannot read {name} with these parameters: it takes {template}")
            .into()
    }

    /// Tells the application what is missing, if anything, so that it can offer to install it. The
    /// message is the one of `gst_missing_decoder_message_new`, whose library is not linked.
    pub fn post_missing_plugin(&self, element: &gst::Element) {
        let message = gst::Structure::builder("missing-plugin");
        let message = match &self.missing {
            None => return,
            Some(MissingPlugin::Decoder(caps)) => {
                let mut caps = caps.clone();
                caps.fixate();
                let name =
                    caps.structure(0)
                        .map_or("audio", |structure| match encoding(structure) {
                            "" => structure.name().as_str(),
                            name => name,
                        });
                let message = message.field("name", format!("{name} decoder"));
                message.field("type", "decoder").field("detail", caps)
            }
            Some(MissingPlugin::Element(name)) => {
                let message = message.field("name", format!("GStreamer element {name}"));
                message.field("type", "element").field("detail", name)
            }
        };
        let message = gst::message::Element::builder(message.build()).src(element);
        let _ = element.post_message(message.build());
    }

    /// Whether the error says what to install or set. It cannot for an encoding that GStreamer does
    /// not know, such as FEC or that of a stray packet.
    pub fn has_hint(&self) -> bool {
        !self.is_unknown
    }

    /// This error, with `context` before its text.
    pub fn of(self, context: impl fmt::Display) -> Self {
        Self {
            text: format!("{context}: {}", self.text),
            ..self
        }
    }
}

impl From<String> for CodecError {
    fn from(text: String) -> Self {
        Self {
            text,
            missing: None,
            is_unknown: false,
        }
    }
}

impl From<FormatError> for CodecError {
    fn from(error: FormatError) -> Self {
        error.to_string().into()
    }
}

impl fmt::Display for CodecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
