// SPDX-License-Identifier: MPL-2.0

//! AAC as `MPEG4-GENERIC` (RFC 3640) and as `MP4A-LATM` (RFC 6416).

mod generic;
mod latm;
mod mux_config;

pub use generic::Generic;
pub use latm::Latm;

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

/// The caps of raw frames with this `AudioSpecificConfig`.
fn frame_caps(audio_config: Option<&[u8]>) -> gst::Caps {
    let codec_data = audio_config.map(|it| gst::Buffer::from_slice(it.to_vec()));
    gst::Caps::builder("audio/mpeg")
        .field("mpegversion", 4)
        .field("stream-format", "raw")
        .field_if_some("codec_data", codec_data)
        .build()
}
