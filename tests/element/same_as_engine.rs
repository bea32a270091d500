// SPDX-License-Identifier: MPL-2.0

//! The element adds nothing to the audio and takes nothing from it.

use gstneteq::engine::{Engine, FRAME, Origin, Settings};

use crate::packets::{OPUS_CAPS, Packet, ms, opus};
use crate::rig::{Rig, bytes};

/// Six seconds with jitter, reordering, loss and a delay spike.
fn bad_network() -> Vec<Packet> {
    let travel = |(index, packet): (u64, Packet)| {
        let stall = (100..115).contains(&index).then(|| (115 - index) * 20);
        let delay = stall.unwrap_or(index * index * 7 % 47);
        (index % 23 != 22).then(|| packet.delayed(ms(delay)))
    };
    let mut packets: Vec<Packet> = (0..).zip(opus(300)).filter_map(travel).collect();
    packets.sort_by_key(|packet| packet.arrival);
    packets
}

#[test]
fn element_and_engine_give_the_same_samples() {
    let packets = bad_network();
    let properties = [
        ("min-delay", "0"),
        ("max-delay", "1000"),
        ("start-delay", "60"),
    ];
    let mut rig = Rig::with_caps(OPUS_CAPS, &properties);
    rig.harness.set_sink_caps_str("audio/x-raw,format=F32LE");
    // Input that is not live is let in frame by frame, so no frame is made ahead of a packet.
    let output = rig.play_stored(packets.iter().map(Packet::buffer));

    let mut engine = Engine::new(Settings::default());
    engine.map_payload(111, "opus/48000/2".parse().unwrap());
    let mut packets = packets.iter().peekable();
    for (index, buffer) in (0..590).zip(output.chunks(1)) {
        let now = FRAME * index;
        while let Some(packet) = packets.next_if(|packet| now >= packet.arrival.into()) {
            engine.insert(&packet.bytes, packet.arrival.into(), Origin::Original);
        }
        let samples = engine.pull(now).unwrap().samples.iter();
        let expected: Vec<u8> = samples.flat_map(|sample| sample.to_le_bytes()).collect();
        assert!(bytes(buffer) == expected, "frame {index} differs");
    }

    let stats = engine.stats();
    assert!(output.len() > 590 && stats.total_audio_energy > 0.1);
    assert!(stats.concealment_events > 5);
}
