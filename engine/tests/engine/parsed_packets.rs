// SPDX-License-Identifier: MPL-2.0

//! A caller that has parsed its packets, or never had RTP.

use neteq_engine::{AudioFormat, FRAME, Origin, Outcome, RtpHeader, Stats};

use crate::simulation::*;

#[test]
fn payloads_play_as_their_packets_do() {
    let plain = l16(&talk(RATE, 6000));
    let mut packets = without(&red(&plain, &plain[..], 0), |i| i % 17 == 9);
    jitter(&mut packets, 50);
    packets.sort_by_key(|packet| packet.arrival);
    let mut whole = Call::new(engine(|_| {}), packets.clone());
    whole.run_until(6000);

    let mut engine = engine(|_| {});
    let mut packets = packets.iter().peekable();
    let mut audio = Vec::new();
    for now in (0..600).map(|frame| FRAME * frame) {
        while let Some(packet) = packets.next_if(|packet| packet.arrival <= now) {
            let header = RtpHeader::new(
                packet.payload_type,
                packet.sequence,
                packet.timestamp,
                packet.ssrc,
            );
            engine.insert_payload(header, &packet.payload, packet.arrival, packet.origin);
        }
        if let Some(frame) = engine.pull(now) {
            assert_eq!(Ok(frame.format), AudioFormat::new(16_000, 1));
            audio.extend_from_slice(frame.samples);
        }
    }
    assert!(audio == whole.audio);
    let mut expected: Stats = whole.stats();
    expected.header_bytes_received = 0;
    assert_eq!(engine.stats(), expected);
}

#[test]
fn a_payload_type_beyond_rtp_s_is_unknown() {
    let header = RtpHeader::new(200, 1, 0, 1);
    let insertion = engine(|_| {}).insert_payload(header, &[1, 2], ms(0), Origin::Original);
    assert_eq!(insertion.outcome, Outcome::UnknownPayloadType);
}

#[test]
fn payload_types_with_no_format_are_found_inside_red_too() {
    let engine = engine(|_| {});
    let plain = pcmu(&talk(8000, 40));
    let copies = [plain[0].with(120, &[1]), plain[1].clone()];
    let packet = &red(&plain, &copies, 1)[1];
    let unmapped = |number, payload| {
        engine
            .unmapped_payload_types(number, payload)
            .collect::<Vec<_>>()
    };
    assert_eq!(unmapped(RED, &packet.payload), [120]);
    assert_eq!(unmapped(121, &packet.payload), [121]);
    assert_eq!(unmapped(PCMU, &packet.payload), []);
}
