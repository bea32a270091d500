// SPDX-License-Identifier: MPL-2.0

//! Reads the fuzzer's bytes as a format and its packets.

use gstneteq::engine::RtpHeader;

const FORMATS: [&str; 28] = [
    "MPEG4-GENERIC/16000;config=1408;sizelength=13;indexlength=3;indexdeltalength=3",
    "MPEG4-GENERIC/48000/2;config=1190;sizelength=6;indexlength=2;indexdeltalength=2",
    "MPEG4-GENERIC/16000;config=1408;sizelength=32;ctsdeltalength=9;auxiliarydatasizelength=32",
    "MPEG4-GENERIC/16000;config=1408",
    "MP4A-LATM/16000",
    "MP4A-LATM/16000;cpresent=0;config=400028103FC0",
    "AC3/48000",
    "AMR/8000",
    "AMR/8000;crc=1",
    "AMR-WB/16000;octet-align=1;max-red=100",
    "G723/8000",
    "G726-16/8000",
    "G726-24/8000",
    "AAL2-G726-40/8000",
    "G729/8000",
    "GSM/8000",
    "ILBC/8000",
    "ILBC/8000;mode=20",
    "MPA/90000",
    "MPA-ROBUST/90000",
    "QCELP/8000",
    "SIREN/16000",
    "SPEEX/16000",
    "VORBIS/44100",
    "SBC/48000",
    "L8/8000/2",
    "MPEG4-GENERIC/16000;config=1408;sizelength=13;indexlength=3;indexdeltalength=3;maxdisplacement=9",
    "X-MP3-DRAFT-00/90000",
];

/// The first byte picks the format. Each packet has a byte of flags, one for the step of its
/// timestamp, and a length.
pub fn read(mut bytes: &[u8]) -> Option<(&'static str, Vec<(RtpHeader, &[u8])>)> {
    let format = FORMATS[usize::from(*bytes.split_off_first()?) % FORMATS.len()];
    let mut header = RtpHeader::new(96, 0, 0, 1);
    let packet = || {
        let &[flags, step, length] = bytes.split_off(..3)? else {
            return None;
        };
        header.marker = flags & 1 == 1;
        let ahead = [1, 1, 2, -1][usize::from(flags >> 1 & 3)];
        header.sequence_number = header.sequence_number.wrapping_add_signed(ahead);
        header.timestamp = header
            .timestamp
            .wrapping_add_signed(32 * i32::from(step as i8));
        let length = usize::from(flags >> 5) << 8 | usize::from(length);
        Some((header, bytes.split_off(..length.min(bytes.len()))?))
    };
    Some((format, std::iter::from_fn(packet).take(64).collect()))
}
