// SPDX-License-Identifier: MPL-2.0

//! Senders whose oddities reach the element's caps and messages.

use crate::packets::{Packet, l16, l16_at, ms, tone};
use crate::rig::{Rig, contains};

#[test]
fn marked_packets_of_a_type_from_64_to_95_are_played() {
    let unnumbered = "application/x-rtp,media=audio,encoding-name=L16,clock-rate=8000";
    for caps in [unnumbered.into(), format!("{unnumbered},payload=72")] {
        let mut rig = Rig::with_caps(&caps, &[]);
        let output = rig.play((0..10).map(|index| {
            let mut packet = l16_at(index, 72, 8000, 1);
            packet.bytes[1] |= 0x80;
            packet
        }));
        assert!(contains(&output, &tone(0, 8000)));
        assert_eq!(rig.count("packets-ignored"), 0);
    }
}

#[test]
fn events_from_16_up_are_not_dtmf_and_may_have_their_own_ssrc() {
    let event = |index: u32, code: u8| {
        let mut packet = Packet::new(index, 101, 8000, &[code, 0x8A, 3, 32]);
        packet.bytes[8] = 0;
        packet
    };
    let mut packets: Vec<Packet> = (0..30)
        .map(l16)
        .chain([event(10, 15), event(20, 16)])
        .collect();
    packets.sort_by_key(|packet| packet.arrival);
    let mut rig = Rig::new(&[("pt-map", "map,101=telephone-event/8000")]);
    rig.play(packets);
    let messages = rig.messages(gst::MessageType::Element);
    let posted: Vec<_> = messages
        .iter()
        .map(|message| message.structure().unwrap().to_owned())
        .collect();
    let expected = ["dtmf-event,number=15", "telephone-event,number=16"].map(|start| {
        format!("{start},volume=10,type=1,method=1")
            .parse::<gst::Structure>()
            .unwrap()
    });
    assert_eq!(posted, expected);
}

#[test]
fn a_stale_packet_of_another_codec_does_not_choose_the_output() {
    let mut stale = Packet::new(0, 0, 8000, &[0xFF; 160]);
    stale.bytes[8] = 0;
    let mut rig = Rig::new(&[("pt-map", "map,97=L16/48000")]);
    let stream = (0..20).map(|index| l16_at(index, 97, 48_000, 1).delayed(ms(5)));
    let output = rig.play([stale].into_iter().chain(stream));
    assert_eq!(rig.output_format().rate(), 48_000);
    assert!(contains(&output, &tone(1, 48_000)));
}
