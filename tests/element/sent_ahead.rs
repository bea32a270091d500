// SPDX-License-Identifier: MPL-2.0

//! Speech that is sent faster than it is spoken.

use crate::packets::{Packet, l16, ms, tone};
use crate::rig::{Rig, contains, is_loud, samples};

const SENT_AHEAD: [(&str, &str); 2] = [("catch-up", "false"), ("max-backlog", "120000")];

fn answer(indexes: std::ops::Range<u32>, at_ms: u64) -> impl Iterator<Item = Packet> {
    indexes.map(move |index| Packet {
        arrival: ms(at_ms),
        ..l16(index)
    })
}

#[test]
fn all_of_it_plays_at_its_own_speed() {
    let mut rig = Rig::new(&SENT_AHEAD);
    let mut output = rig.play(answer(0..650, 0));
    output.extend(rig.drain());
    let sent: Vec<i16> = (0..650).flat_map(|index| tone(index, 8000)).collect();
    assert!(contains(&output, &sent));
    assert_eq!(rig.warnings(), [""; 0]);
}

#[test]
fn a_flush_drops_what_is_waiting_and_the_next_answer_plays_at_once() {
    let mut rig = Rig::new(&SENT_AHEAD);
    rig.play(answer(0..650, 0));
    rig.run_until(ms(1000));
    assert!(rig.harness.push_event(gst::event::FlushStart::new()));
    assert!(rig.harness.push_event(gst::event::FlushStop::new(false)));
    let segment = gst::FormattedSegment::<gst::ClockTime>::new();
    assert!(rig.harness.push_event(gst::event::Segment::new(&segment)));
    rig.discard_early();

    let mut output = rig.play(answer(650..700, 2000));
    output.extend(rig.drain());
    assert!(is_loud(&output[5..100]));
    assert!(samples(&output).len() <= 8400);
}

#[test]
fn shedding_is_warned_of_once_with_its_cure() {
    let mut rig = Rig::new(&[]);
    rig.play(answer(0..650, 0));
    let warnings = rig.warnings();
    assert_eq!(warnings.len(), 1, "{warnings:?}");
    assert!(warnings[0].contains("catch-up") && warnings[0].contains("max-backlog"));
}
