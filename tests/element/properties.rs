// SPDX-License-Identifier: MPL-2.0

//! Setting properties, also while playing.

use gst::glib;
use gst::prelude::*;

use crate::packets::{l16, ms};
use crate::rig::{Rig, assert_contiguous, is_loud, make_element};

const CHANGES: [(&str, &str); 20] = [
    ("min-delay", "31"),
    ("max-delay", "320"),
    ("start-delay", "33"),
    ("priority", "listening"),
    ("content", "music"),
    ("delay-policy", "stable"),
    ("delay-quantile", "0.5"),
    ("forget-factor", "0.25"),
    ("history-window", "3400"),
    ("loss-cost", "35"),
    ("round-trip-time", "36"),
    ("do-retransmission", "true"),
    ("rtx-max-retries", "3"),
    ("concealment", "classic"),
    ("max-backlog", "37000"),
    ("catch-up", "false"),
    ("output-buffer-duration", "20"),
    ("adaptive-output-latency", "true"),
    ("play-dtmf", "false"),
    ("stats-interval", "3800"),
];

#[test]
fn each_is_kept_when_set_while_playing_and_the_audio_goes_on() {
    let mut rig = Rig::new(&[]);
    let mut output = rig.play((0..10).map(l16));
    for (index, (name, value)) in (10..).zip(CHANGES) {
        output.extend(rig.run_until(l16(index).arrival));
        rig.element.set_property_from_str(name, value);
        rig.deliver(&l16(index));
    }
    assert_contiguous(&output);
    assert!(is_loud(&output[6..]));

    for (name, expected) in CHANGES {
        let value = rig.element.property_value(name);
        let expected = glib::Value::deserialize(expected, value.type_()).unwrap();
        assert!(value.eq(&expected), "{name} is {value:?}");
    }
}

#[test]
fn the_buffer_duration_is_a_multiple_of_ten() {
    let element = make_element();
    element.set_property("output-buffer-duration", 29u32);
    assert_eq!(element.property::<u32>("output-buffer-duration"), 20);
}

#[test]
fn the_delay_follows_its_bounds_up_and_down() {
    let mut rig = Rig::new(&[]);
    let mut next = 0;
    for delay in [40u32, 200, 60] {
        rig.element.set_property("max-delay", delay);
        rig.element.set_property("min-delay", delay);
        rig.play((next..next + 400).map(l16));
        next += 400;
        rig.run_until(ms(20) * u64::from(next));

        assert_eq!(rig.element.property::<u32>("target-delay"), delay);
        let current = rig.element.property::<u32>("current-delay");
        assert!(current.abs_diff(delay) <= 20, "{current} for {delay} ms");
    }
    assert_eq!(rig.reported_latency(), ms(5));
}
