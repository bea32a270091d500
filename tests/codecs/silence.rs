// SPDX-License-Identifier: MPL-2.0

//! The silence frames of AMR and of G.729's Annex B.

use gstneteq::engine::Settings;

use crate::encoded::Encoded;
use crate::playback::{arrivals, engine_for, fixed_delay, play, power};

/// AMR with a pause of a second: a descriptor every eighth frame, and no data between.
fn amr_with_a_pause() -> Encoded {
    let mut stream = Encoded::by("amrnbenc ! rtpamrpay", 8_000, 1);
    for (index, packet) in stream.packets[25..75].iter_mut().enumerate() {
        packet.payload = match index % 8 {
            0 => vec![0xF0, 8 << 3 | 4, 0x26, 0xC7, 0x83, 0x69, 0x1E],
            _ => vec![0xF0, 15 << 3 | 4],
        };
    }
    stream
}

#[test]
fn amr_has_its_own_comfort_noise_whether_or_not_empty_frames_are_sent() {
    let mut stream = amr_with_a_pause();
    let stock = stream.stock("rtpamrdepay ! amrnbdec");
    play(engine_for(&stream, fixed_delay(40)), arrivals(&stream)).assert_has(&stock, 0.1, 5.5);

    let mut packets = arrivals(&stream);
    let mut is_sent = stream.packets.iter().map(|packet| packet.payload.len() > 2);
    packets.retain(|_| is_sent.next().unwrap());
    stream.packets.retain(|packet| packet.payload.len() > 2);
    for (index, (_, bytes)) in packets.iter_mut().enumerate() {
        *bytes = stream.packets[index].to_bytes(index);
    }
    let played = play(engine_for(&stream, fixed_delay(40)), packets);
    played.assert_has(&stock, 0.1, 5.5);
    assert_eq!(played.stats.concealed_samples, 0);
    assert_eq!(played.stats.comfort_noise_samples, 43 * 160);
}

#[test]
fn g729_pauses_after_a_descriptor_alone_or_behind_speech() {
    const DESCRIPTOR: [u8; 2] = [0x34, 0x40];
    let mut stream = Encoded::g729();
    stream.packets[0].payload = DESCRIPTOR.into();
    stream.packets[100].payload.splice(10.., DESCRIPTOR);
    stream.packets[120].payload = DESCRIPTOR.into();
    stream.packets[200].payload = DESCRIPTOR.into();
    let mut packets = arrivals(&stream);
    for pause in [201..230, 121..150, 101..120] {
        stream.packets.drain(pause.clone());
        packets.drain(pause);
    }
    for (index, (time, bytes)) in packets.iter_mut().enumerate() {
        *time = std::time::Duration::from_micros(125 * u64::from(stream.packets[index].timestamp));
        *bytes = stream.packets[index].to_bytes(index);
    }
    let played = play(engine_for(&stream, Settings::default()), packets);
    let stats = &played.stats;
    assert_eq!(
        (
            stats.concealed_samples,
            stats.packets_invalid,
            stats.packets_lost
        ),
        (0, 0, 0)
    );
    assert!(stats.comfort_noise_samples >= 78 * 160, "{stats:?}");
    let level = |from, to| power(&played.samples[played.count(from)..played.count(to)]);
    assert!(level(2.5, 2.9) > 0.0 && level(2.5, 2.9) < level(3.2, 3.9) / 10.0);
}
