// SPDX-License-Identifier: MPL-2.0

//! A recorder loses no audio that has arrived.

use gst::prelude::*;

use crate::packets::{Packet, l16, ms, tone};
use crate::rig::{Rig, contains, make_element};

const ADAPTIVE: (&str, &str) = ("max-delay", "1000");

/// Plays a call of 12 s, of which 8 s are held up and then come at once.
fn play_stalled(rig: &mut Rig) {
    rig.play((0..600).map(|index| match index {
        100..500 => Packet {
            arrival: ms(10_000),
            ..l16(index)
        },
        _ => l16(index),
    }));
}

fn add_muxer(rig: &Rig) -> gst::Element {
    let muxer = gst::ElementFactory::make("wavenc").build().unwrap();
    let source = rig.element.static_pad("src").unwrap();
    let sink = rig.harness.sinkpad().unwrap();
    source.unlink(&sink).unwrap();
    source.link(&muxer.static_pad("sink").unwrap()).unwrap();
    muxer.static_pad("src").unwrap().link(&sink).unwrap();
    muxer.set_state(gst::State::Playing).unwrap();
    muxer
}

#[test]
fn a_listener_keeps_what_a_stall_has_held_up() {
    let mut rig = Rig::new(&[ADAPTIVE, ("priority", "listening")]);
    play_stalled(&mut rig);
    assert_eq!(rig.count("packets-discarded"), 0);
    assert_eq!(rig.warnings(), [""; 0]);
}

#[test]
fn so_does_an_element_that_feeds_a_muxer() {
    let mut rig = Rig::new(&[ADAPTIVE]);
    let muxer = add_muxer(&rig);
    play_stalled(&mut rig);
    assert_eq!(rig.count("packets-discarded"), 0);
    assert_eq!(rig.warnings(), [""; 0]);
    muxer.set_state(gst::State::Null).unwrap();
}

#[test]
fn the_warning_of_dropped_audio_has_the_cure_for_the_case_at_hand() {
    let listening = [ADAPTIVE, ("priority", "listening"), ("max-backlog", "4000")];
    for (properties, cure) in [
        (&listening[..], ": raise max-backlog"),
        (
            &[ADAPTIVE],
            ": set priority=listening, or raise max-backlog",
        ),
    ] {
        let mut rig = Rig::new(properties);
        play_stalled(&mut rig);
        assert!(rig.count("packets-discarded") > 100);
        let warnings = rig.warnings();
        assert!(
            warnings.len() == 1 && warnings[0].ends_with(cure),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_stream_straight_after_eos_follows_what_was_buffered() {
    let mut rig = Rig::new(&[("catch-up", "false")]);
    let at_once = |index| Packet {
        arrival: ms(0),
        ..l16(index)
    };
    let mut output = rig.play((0..50).map(at_once));
    let caps = rig.harness.srcpad().unwrap().current_caps().unwrap();
    let segment = gst::FormattedSegment::<gst::ClockTime>::new();
    for event in [
        gst::event::Eos::new(),
        gst::event::StreamStart::new("second"),
        gst::event::Caps::new(&caps),
        gst::event::Segment::new(&segment),
    ] {
        assert!(rig.harness.push_event(event));
    }
    output.extend(rig.play((50..100).map(at_once)));
    output.extend(rig.drain());
    let sent: Vec<i16> = (1..100).flat_map(|index| tone(index, 8000)).collect();
    assert!(contains(&output, &sent));
    assert_eq!(rig.count("packets-discarded"), 0);
}

#[test]
fn in_playbin_the_priority_is_listening_unless_it_has_been_set() {
    for (chosen, expected) in [(None, "listening"), (Some("conversation"), "conversation")] {
        let element = make_element();
        if let Some(priority) = chosen {
            element.set_property_from_str("priority", priority);
        }
        let playbin = gst::ElementFactory::make("playbin").build().unwrap();
        playbin
            .downcast_ref::<gst::Bin>()
            .unwrap()
            .add(&element)
            .unwrap();
        element.set_state(gst::State::Paused).unwrap();
        assert_eq!(
            element.property_value("priority").serialize().unwrap(),
            expected
        );
        element.set_state(gst::State::Null).unwrap();
    }
}
