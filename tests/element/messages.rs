// SPDX-License-Identifier: MPL-2.0

//! Statistics, DTMF, news of the sender and warnings on the bus.

use gst::prelude::*;

use crate::packets::{FIRST_TIMESTAMP, Packet, SSRC, l16, l16_at, ms, tone};
use crate::rig::{Rig, contains};

fn posted(rig: &Rig) -> Vec<gst::Structure> {
    rig.next_tick();
    let messages = rig.messages(gst::MessageType::Element).into_iter();
    messages
        .map(|message| message.structure().unwrap().to_owned())
        .collect()
}

#[test]
fn stats_count_what_happened() {
    let mut rig = Rig::new(&[]);
    let output = rig.play((0..50).filter(|&index| index != 20).map(l16));
    assert_eq!(rig.count("packets-received"), 49);
    assert_eq!(rig.stat::<i64>("packets-lost"), 1);
    assert_eq!(rig.count("concealment-events"), 1);
    assert_eq!(rig.stat::<u32>("target-delay"), 40);
    let played = rig.stat::<f64>("total-samples-duration") * 100.0;
    assert!(
        (played - output.len() as f64).abs() < 7.0,
        "{played} frames"
    );
}

#[test]
fn stats_are_posted_at_their_interval() {
    let mut rig = Rig::new(&[]);
    rig.play((0..50).map(l16));
    assert!(posted(&rig).is_empty());

    let mut rig = Rig::new(&[("stats-interval", "300")]);
    rig.play((0..50).map(l16));
    let all = posted(&rig);
    assert!(all.iter().all(|s| s.name() == "application/x-neteq-stats"));
    let received = all.iter().map(|s| s.get("packets-received").unwrap());
    // Frames are made two packets ahead of their time.
    assert_eq!(received.collect::<Vec<u64>>(), [14, 29, 44]);
}

#[test]
fn a_dtmf_digit_is_posted_once() {
    const KEY: u8 = 7;
    const VOLUME: u8 = 10;
    let press = |index: u32| {
        let end = if index >= 14 { 0x80 } else { 0 };
        let [high, low] = (160 * (index.min(14) as u16 - 9)).to_be_bytes();
        let mut packet = Packet::new(index, 101, 8000, &[KEY, end | VOLUME, high, low]);
        packet.bytes[4..8].copy_from_slice(&(FIRST_TIMESTAMP + 1600).to_be_bytes());
        packet
    };
    let mut rig = Rig::new(&[("pt-map", "map,101=telephone-event/8000")]);
    rig.play((0..30).map(|index| match index {
        10..=16 => press(index),
        _ => l16(index),
    }));

    let expected = "dtmf-event,number=7,volume=10,type=1,method=1";
    assert_eq!(posted(&rig), [expected.parse::<gst::Structure>().unwrap()]);
}

#[test]
fn bad_input_is_warned_of_once_and_the_audio_goes_on() {
    let mut rig = Rig::new(&[]);
    rig.play((0..5).map(l16));
    for index in 5..8 {
        for bytes in [vec![], vec![0xff; 5], l16_at(index, 120, 8000, 1).bytes] {
            let arrival = ms(80);
            rig.deliver(&Packet { arrival, bytes });
        }
    }
    let output = rig.play((8..20).map(l16));
    assert!(contains(&output, &tone(15, 8000)));

    let warnings = rig.warnings();
    assert_eq!(warnings.len(), 2, "{warnings:?}");
    assert!(warnings[0].contains("not RTP"));
    assert!(warnings[1].contains("120") && warnings[1].contains("pt-map"));
}

#[test]
fn a_sender_is_reported_when_it_falls_silent_and_when_it_returns() {
    let news = |rig: &Rig| {
        let describe = |message: gst::Structure| {
            assert_eq!(message.get("ssrc"), Ok(SSRC));
            (
                message.name().to_string(),
                message.get::<gst::ClockTime>("duration").unwrap(),
            )
        };
        let of_sender = posted(rig)
            .into_iter()
            .filter(|message| message.name() != "drained");
        of_sender.map(describe).collect::<Vec<_>>()
    };
    let mut rig = Rig::new(&[]);
    rig.play((0..10).map(l16));
    rig.run_until(ms(3100));
    assert_eq!(news(&rig), []);
    rig.run_until(ms(8000));
    assert_eq!(news(&rig), [("sender-silent".into(), ms(3000))]);
    rig.play((400..410).map(l16));
    assert_eq!(news(&rig), [("sender-returned".into(), ms(7820))]);

    rig.element.set_property("silence-timeout", 0u32);
    rig.run_until(ms(20_000));
    assert_eq!(news(&rig), []);
}

#[test]
fn no_packets_is_posted_once_if_none_has_come() {
    let mut rig = Rig::new(&[]);
    assert_eq!(rig.next_tick(), ms(3000));
    assert!(rig.clock.crank());
    let expected = gst::Structure::builder("no-packets").field("duration", ms(3000));
    assert_eq!(rig.wait_for_structure(), expected.build());

    rig.play((500..520).map(l16));
    assert!(posted(&rig).is_empty());
}
