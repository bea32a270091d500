// SPDX-License-Identifier: MPL-2.0

//! Retransmission streams (RFC 4588).

use crate::simulation::*;

const RTX: u8 = 97;

fn resent(packet: &Packet, number: usize, ssrc: u32) -> Packet {
    let payload = [&packet.sequence.to_be_bytes()[..], &packet.payload].concat();
    Packet {
        sequence: number as u16,
        ssrc,
        ..packet.with(RTX, &payload).delayed(55)
    }
}

fn play_rtx(packets: Vec<Packet>) -> Call {
    let mut engine = engine(fixed(100));
    engine.map_payload(RTX, format!("rtx/16000;apt={L16}").parse().unwrap());
    Call::new(engine, packets).finish()
}

#[test]
fn lost_packets_are_restored_from_any_ssrc() {
    let sent = talk(RATE, 4000);
    let packets = l16(&sent);
    let is_lost = |i: usize| i % 20 > 17;
    for ssrc in [0x555, SSRC] {
        let repeats = (0..200).filter(|&i| is_lost(i)).enumerate();
        let repeats = repeats.map(|(number, i)| resent(&packets[i], number, ssrc));
        let call = play_rtx(
            without(&packets, is_lost)
                .into_iter()
                .chain(repeats)
                .collect(),
        );
        assert_eq!(find(&call.audio, &sent), Some(samples(100)));
        let stats = call.stats();
        assert_eq!(
            (stats.recovered_by_retransmission, stats.packets_lost),
            (20, 0)
        );
        assert_eq!((stats.ssrc, call.events.len()), (SSRC.into(), 0));
    }
}

#[test]
fn probes_needless_repeats_and_strays_are_only_counted() {
    let sent = talk(RATE, 4000);
    let mut packets = l16(&sent);
    let needless = resent(&packets[50], 1, 0x555);
    let before_the_stream = Packet {
        arrival: ms(0),
        ..needless.clone()
    };
    packets.extend([
        needless.with(RTX, &[]),
        needless.with(RTX, &[7]),
        before_the_stream,
        needless,
    ]);
    let call = play_rtx(packets);
    assert_eq!(find(&call.audio, &sent), Some(samples(100)));
    let stats = call.stats();
    assert_eq!(
        (
            stats.packets_ignored,
            stats.packets_duplicated,
            call.events.len()
        ),
        (3, 1, 0)
    );
}
