// SPDX-License-Identifier: MPL-2.0

//! AAC as `MPEG4-GENERIC` (RFC 3640) and as `MP4A-LATM` (RFC 6416).

mod audio_config;
mod generic;
mod latm;
mod mux_config;

pub use generic::Generic;
pub use latm::Latm;

use self::audio_config::{CHANNELS, Header, RATES};
use super::bits::Reader;
use super::number;

const NO_CONFIG: &str = "AAC needs the hexadecimal config of the sender's SDP, as a string: config=(string)1210 in caps";

/// The bytes of the format's `config`.
fn config(format: &gst::StructureRef) -> Option<Vec<u8>> {
    let digits = format.get::<&str>("config").ok()?.as_bytes();
    let (pairs @ [_, _, ..], []) = digits.as_chunks::<2>() else {
        return None;
    };
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let byte = |&[high, low]: &[u8; 2]| Some((digit(high)? << 4 | digit(low)?) as u8);
    pairs.iter().map(byte).collect()
}

/// The configuration of a format with no `fmtp` line: AAC-LC as its `rtpmap` has it. Cameras give
/// that line the wrong number, and `rtspsrc` and `sdpdemux` then leave it out of their caps.
fn assumed_config(format: &gst::StructureRef) -> Option<Vec<u8>> {
    const PARAMETERS: [&str; 4] = ["config", "mode", "sizelength", "cpresent"];
    const LOW_COMPLEXITY: usize = 2;
    if PARAMETERS.iter().any(|name| format.has_field(*name)) {
        return None;
    }
    let rate = format.get::<i32>("clock-rate").ok()?;
    let channels = number(format, "encoding-params");
    let rate_index = RATES.iter().position(|&known| known == rate)?;
    let layout = 1 + CHANNELS
        .iter()
        .position(|&known| known == channels.max(1))?;
    let config = LOW_COMPLEXITY << 11 | rate_index << 7 | layout << 3;
    Some((config as u16).to_be_bytes().into())
}

/// The caps of raw frames with this `AudioSpecificConfig`.
fn frame_caps(audio_config: Option<&[u8]>) -> gst::Caps {
    let codec_data = audio_config.map(|config| gst::Buffer::from_slice(config.to_vec()));
    // For the low-delay profiles, `avdec_aac` does not take these from the configuration.
    let header = audio_config.and_then(|config| Header::read(&mut Reader::new(config)));
    gst::Caps::builder("audio/mpeg")
        .field_if_some("rate", header.as_ref().map(|header| header.rate))
        .field_if_some("channels", header.map(|header| header.channels as i32))
        .field("mpegversion", 4)
        .field("stream-format", "raw")
        .field_if_some("codec_data", codec_data)
        .build()
}
