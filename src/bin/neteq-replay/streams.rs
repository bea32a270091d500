// SPDX-License-Identifier: MPL-2.0

//! Chooses the stream to play, and tells the user about streams.

use std::io::{self, Write};

use anyhow::{Context, Result, bail};

use crate::capture::{Flaws, MAX_TUNNEL_DEPTH};
use crate::console;
use crate::scan::{PayloadKind, Stream, Unplayable, short_name};

/// The stream numbered `wanted`, else the longest that can be played. With `is_call` it is to be
/// played with its other direction.
pub fn choose(streams: &[Stream], wanted: Option<usize>, is_call: bool) -> Result<&Stream> {
    let longest_of = |is_candidate: fn(&Stream) -> bool| {
        let candidates = streams.iter().filter(|stream| is_candidate(stream));
        candidates.rev().max_by_key(|stream| {
            (
                stream.obstacle().is_some() || stream.has_codec(),
                stream.duration,
                stream.packets,
            )
        })
    };
    let longest_audio = longest_of(Stream::can_carry_audio);
    let stream = match wanted {
        Some(number) => streams
            .get(number.wrapping_sub(1))
            .with_context(|| format!("there is no stream {number}: give 1 to {}", streams.len()))?,
        None => longest_of(|stream| stream.obstacle().is_none())
            .or(longest_audio)
            .or(longest_of(|stream| {
                stream.obstacle() == Some(Unplayable::LikeVideo)
            }))
            .context("the capture has RTP, but no audio: --list shows its streams")?,
    };
    if let Some(reason) = why_unplayable(stream) {
        bail!("cannot play {}: {reason}", title(stream));
    }

    if wanted.is_none() && streams.len() > 1 + usize::from(is_call) {
        let passed_over =
            longest_audio.and_then(|stream| Some((title(stream), why_unplayable(stream)?)));
        if let Some((title, reason)) = &passed_over {
            console::warn(format_args!("cannot play {title}: {reason}"));
        }
        console::say(format_args!(
            "The capture has {} streams. Playing the longest{}, {}. --list shows all; {}\
             --stream picks another.",
            streams.len(),
            passed_over.map_or("", |_| " playable one"),
            title(stream),
            if is_call { "" } else { "--ssrc or " },
        ));
    }
    warn_of_problems(stream);
    Ok(stream)
}

/// Warns of what is wrong with a stream that is played all the same.
pub fn warn_of_problems(stream: &Stream) {
    if stream.obstacle() == Some(Unplayable::LikeVideo) {
        let title = title(stream);
        console::warn(format_args!("playing {title} as named, but {LIKE_VIDEO}"));
    }
    for problem in payload_problems(stream) {
        console::warn(format_args!("skipping some packets: {problem}"));
    }
    if stream.cut_packets > 0 {
        let count = stream.cut_packets;
        console::warn(format_args!(
            "skipping {count} packets cut by {SNAP_LENGTH}"
        ));
    }
}

const LIKE_VIDEO: &str = "its clock runs at 90 kHz, as that of video does";
const SNAP_LENGTH: &str = "the snap length: capture whole packets (tcpdump -s 0)";

pub fn why_unplayable(stream: &Stream) -> Option<String> {
    Some(match stream.obstacle()? {
        Unplayable::NotAudio => "it is not audio".into(),
        Unplayable::Encrypted => "it is encrypted (SRTP): capture it unencrypted, or decrypt it \
                                first. If it is plain RTP, its payload type is named wrongly"
            .into(),
        Unplayable::SnapLength => format!("its packets are cut by {SNAP_LENGTH}"),
        Unplayable::LikeVideo if stream.has_codec() => return None,
        Unplayable::NoKnownCodec | Unplayable::LikeVideo => {
            match payload_problems(stream).as_slice() {
                [] => "it has only comfort noise or retransmissions".into(),
                problems => problems.join("; "),
            }
        }
    })
}

fn payload_problems(stream: &Stream) -> Vec<String> {
    let problem = |(number, content, _): &(u8, PayloadKind, u64)| match content {
        PayloadKind::Playable(_) | PayloadKind::LikeVideo(Some(_)) => None,
        PayloadKind::LikeVideo(None) => Some(format!(
            "payload type {number} is unknown, and {LIKE_VIDEO}. If it is audio, name it with \
             --sdp FILE or --pt {number}=CODEC/90000"
        )),
        PayloadKind::Unsupported { name, reason } => {
            Some(format!("payload type {number} is {name}: {reason}"))
        }
        PayloadKind::NotAudio(name) => Some(format!(
            "payload type {number} is {name}, which is not supported"
        )),
        PayloadKind::Unknown { guess } => Some(format!(
            "payload type {number} is unknown: name it with --sdp FILE or, for instance, \
             {guess}"
        )),
    };
    stream.contents.iter().filter_map(problem).collect()
}

/// The error for a capture in which no stream was found.
pub fn why_none(flaws: &Flaws, ssrc: Option<u32>) -> String {
    if let Some(link_type) = flaws.unsupported_link_type {
        format!(
            "no RTP found: link type {link_type} is not supported. Capture on an Ethernet, \
             loopback or IP interface, or on \"any\""
        )
    } else if flaws.headers_only > 0 {
        format!("no RTP found: the packets are cut by {SNAP_LENGTH}")
    } else if flaws.is_nested_too_deeply {
        format!("no RTP found: only {MAX_TUNNEL_DEPTH} tunnels inside each other are opened")
    } else if let Some(ssrc) = ssrc {
        format!("no RTP with SSRC 0x{ssrc:08X} found: --list without --ssrc shows the streams")
    } else {
        "no RTP stream found: no SSRC has packets in sequence".into()
    }
}

pub fn title(stream: &Stream) -> String {
    let seconds = stream.duration.as_secs_f64();
    format!("SSRC {} ({seconds:.1} s)", ssrcs(stream))
}

fn ssrcs(stream: &Stream) -> String {
    const SHOWN: usize = 4;
    let shown = stream.ssrcs.iter().take(SHOWN);
    let mut names: Vec<String> = shown.map(|ssrc| format!("0x{ssrc:08X}")).collect();
    if stream.ssrcs.len() > SHOWN {
        names.push(format!("{} more", stream.ssrcs.len() - SHOWN));
    }
    names.join(", ")
}

pub fn payloads(stream: &Stream) -> String {
    let name = |(number, content, _): &(u8, PayloadKind, u64)| match content {
        PayloadKind::Playable(format) => format!("{number}={}", short_name(&format.to_string())),
        PayloadKind::Unsupported { name, .. } => format!("{number}={name} (unsupported)"),
        PayloadKind::NotAudio(name) => format!("{number}={name}"),
        PayloadKind::LikeVideo(_) => format!("{number}=video?"),
        PayloadKind::Unknown { .. } => format!("{number}=unknown"),
    };
    let names: Vec<String> = stream.contents.iter().map(name).collect();
    let remark = match stream.obstacle() {
        Some(Unplayable::Encrypted) => " (SRTP)",
        Some(Unplayable::SnapLength) => " (cut by the snap length)",
        _ => "",
    };
    names.join(" ") + remark
}

pub fn list(streams: &[Stream], mut out: impl Write) -> io::Result<()> {
    const HEADINGS: [&str; 9] = [
        "#",
        "SSRC",
        "from",
        "to",
        "start",
        "length",
        "packets",
        "lost",
        "payload types",
    ];
    let earliest = streams
        .iter()
        .map(|stream| stream.start)
        .min()
        .unwrap_or_default();
    let mut rows = vec![HEADINGS.map(String::from)];
    rows.extend(streams.iter().zip(1..).map(|(stream, number)| {
        let transport = stream.flow.channel.map_or("", |_| " (TCP)");
        [
            format!("{number}"),
            ssrcs(stream),
            stream.flow.source.to_string(),
            format!("{}{transport}", stream.flow.destination),
            format!("{:.1} s", (stream.start - earliest).as_secs_f64()),
            format!("{:.1} s", stream.duration.as_secs_f64()),
            stream.packets.to_string(),
            stream.lost_packets.to_string(),
            payloads(stream),
        ]
    }));
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max();
    let widths: Vec<usize> = (0..HEADINGS.len()).filter_map(width).collect();
    for row in &rows {
        let cells = row.iter().zip(&widths);
        let line: String = cells.map(|(cell, w)| format!("{cell:w$}  ")).collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}
