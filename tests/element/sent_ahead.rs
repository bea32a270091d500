// SPDX-License-Identifier: MPL-2.0

//! Speech that is sent faster than it is spoken.

use gst::prelude::*;

use crate::packets::{Packet, SSRC, l16, ms, tone};
use crate::rig::{Rig, assert_contiguous, contains, is_loud, samples};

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

fn drained_messages(rig: &Rig) -> usize {
    rig.next_tick();
    let messages = rig.messages(gst::MessageType::Element);
    let is_drained = |message: &&gst::Message| {
        let fields = message.structure().unwrap();
        fields.name() == "drained" && fields.get("ssrc") == Ok(SSRC)
    };
    messages.iter().filter(is_drained).count()
}

#[test]
fn drained_is_posted_once_when_each_answer_has_been_heard() {
    let mut rig = Rig::new(&SENT_AHEAD);
    for (indexes, start) in [(0..100, 0), (100..200, 5000)] {
        rig.play(answer(indexes, start));
        rig.run_until(ms(start + 2040));
        assert_eq!(drained_messages(&rig), 0);
        rig.run_until(ms(start + 2300));
        assert_eq!(drained_messages(&rig), 1);
        rig.run_until(ms(start + 5000));
        assert_eq!(drained_messages(&rig), 0);
    }
}

#[test]
fn drained_is_not_posted_for_a_loss() {
    let mut rig = Rig::new(&[]);
    rig.play((0..100).filter(|index| !(40..45).contains(index)).map(l16));
    assert_eq!(drained_messages(&rig), 0);
}

#[test]
fn the_flush_signal_drops_what_is_waiting_and_the_output_runs_on() {
    let mut rig = Rig::new(&SENT_AHEAD);
    rig.play(answer(0..650, 0));
    let mut output = rig.run_until(ms(1000));
    rig.element.emit_by_name::<()>("flush", &[]);
    output.extend(rig.run_until(ms(2000)));
    assert!(
        samples(&output[125..])
            .iter()
            .all(|sample| sample.abs() < 1000)
    );
    assert!((590..=605).contains(&rig.count("packets-discarded")));
    assert_eq!(drained_messages(&rig), 0);

    output.extend(rig.play(answer(650..700, 2000)));
    output.extend(rig.run_until(ms(3500)));
    assert!(is_loud(&output[206..300]));
    assert_contiguous(&output);
    assert_eq!(drained_messages(&rig), 1);
    assert!(!rig.event_types().contains(&gst::EventType::FlushStart));
}

#[test]
fn shedding_is_warned_of_once_with_its_cure() {
    let mut rig = Rig::new(&[]);
    rig.play(answer(0..650, 0));
    let warnings = rig.warnings();
    assert_eq!(warnings.len(), 1, "{warnings:?}");
    assert!(warnings[0].contains("catch-up") && warnings[0].contains("max-backlog"));
}
