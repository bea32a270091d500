// SPDX-License-Identifier: MPL-2.0

//! The layouts of AMR, and frames that are sent twice.

use crate::bits::Bits;
use crate::encoded::{Encoded, Packet};
use crate::playback::{arrivals, assert_is_flawless, engine_for, fixed_delay, play};

const NARROWBAND: &str = "encoding-name=AMR,clock-rate=8000";
const WIDEBAND: &str = "encoding-name=AMR-WB,clock-rate=16000";

/// An octet-aligned frame in each packet, and the stock chain's audio.
fn sent(name: &str, mode: usize) -> (Encoded, Vec<f32>) {
    let (encoder, rate, decoder) = match name {
        NARROWBAND => ("amrnbenc", 8000, "amrnbdec"),
        _ => ("voamrwbenc", 16_000, "amrwbdec"),
    };
    let stream = Encoded::by(&format!("{encoder} band-mode={mode} ! rtpamrpay"), rate, 1);
    let stock = stream.stock(&format!("rtpamrdepay ! {decoder}"));
    (stream, stock)
}

/// The frames of `packets` in one bandwidth-efficient payload. Each has so many bits.
fn efficient(packets: &[Packet], frame_bits: usize) -> Packet {
    let mut bits = Bits::default().number(15, 4);
    for (index, packet) in packets.iter().enumerate() {
        let has_more = usize::from(index + 1 < packets.len());
        bits = bits
            .number(has_more, 1)
            .number(usize::from(packet.payload[1] >> 2), 5);
    }
    let bits = packets.iter().fold(bits, |bits, packet| {
        bits.first(&packet.payload[2..], frame_bits)
    });
    Packet::new(packets[0].timestamp, bits.finish())
}

#[test]
fn both_layouts_play_in_every_mode_whichever_is_named() {
    let sizes: [(_, &[usize]); 2] = [
        (NARROWBAND, &[95, 103, 118, 134, 148, 159, 204, 244]),
        (WIDEBAND, &[132, 177, 253, 285, 317, 365, 397, 461, 477]),
    ];
    for (name, sizes) in sizes {
        for (mode, &frame_bits) in sizes.iter().enumerate() {
            let (aligned, stock) = sent(name, mode);
            assert_is_flawless(&aligned.clone().named(name), &stock);
            for frames in [1, 3] {
                let packets = aligned.packets.chunks(frames);
                let stream = Encoded {
                    caps: aligned.caps.clone(),
                    packets: packets
                        .map(|packet| efficient(packet, frame_bits))
                        .collect(),
                };
                assert_is_flawless(&stream, &stock);
                assert_is_flawless(&stream.named(name), &stock);
            }
        }
    }
}

#[test]
fn checksums_are_not_taken_for_audio() {
    let (stream, stock) = sent(WIDEBAND, 2);
    let stream = stream.map(|_, payload| [&payload[..2], &[0xA5], &payload[2..]].concat());
    assert_is_flawless(&stream.named(&format!("{WIDEBAND},crc=(string)1")), &stock);
}

#[test]
fn repeated_frames_are_played_once_and_repair_loss() {
    let (plain, stock) = sent(WIDEBAND, 2);
    for (new, repeated, fields) in [(1, 1, ",max-red=(string)20"), (1, 2, ""), (2, 2, "")] {
        let ends = (new..=plain.packets.len()).step_by(new);
        let frames = |end: usize| &plain.packets[end.saturating_sub(new + repeated)..end];
        let stream = Encoded {
            caps: plain.caps.clone(),
            packets: ends.map(|end| efficient(frames(end), 253)).collect(),
        };
        let stream = stream.named(&format!("{WIDEBAND}{fields}"));
        let mut packets = arrivals(&stream);
        for (index, (time, _)) in packets.iter_mut().enumerate() {
            *time = std::time::Duration::from_millis(20 * (new * index) as u64);
        }
        let lost = repeated / new;
        for first in [120, 80, 40] {
            packets.drain(first..first + lost);
        }
        packets.swap(20, 21);
        packets.push(packets[30].clone());
        let played = play(engine_for(&stream, fixed_delay(100)), packets);
        played.assert_has(&stock, 0.05, 5.9);
        let stats = &played.stats;
        assert_eq!(
            (
                stats.recovered_by_red,
                stats.packets_duplicated,
                stats.concealed_samples
            ),
            (3 * lost as u64, 1, 0)
        );
    }
}

#[test]
fn timestamps_that_run_too_slowly_are_not_taken_for_repeats() {
    let (mut stream, stock) = sent(WIDEBAND, 2);
    stream.packets = stream
        .packets
        .chunks(2)
        .map(|packet| efficient(packet, 253))
        .collect();
    let mut packets = arrivals(&stream);
    for (index, (_, bytes)) in packets.iter_mut().enumerate() {
        stream.packets[index].timestamp /= 2;
        *bytes = stream.packets[index].to_bytes(index);
    }
    play(engine_for(&stream, fixed_delay(100)), packets).assert_has(&stock, 0.05, 5.9);
}
