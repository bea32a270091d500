// SPDX-License-Identifier: MPL-2.0

//! Retransmission requests, and the flags on what comes back.

use std::sync::mpsc;

use gst::prelude::*;
use gst_rtp::RTPBufferFlags;

use crate::packets::{FIRST_SEQNUM, SSRC, l16, ms, tone};
use crate::rig::{Rig, contains};

const LOST: u32 = 20;

/// Has played up to the packet that shows the gap.
fn with_gap(properties: &[(&str, &str)]) -> Rig {
    let patient = [
        ("min-delay", "200"),
        ("max-delay", "200"),
        ("round-trip-time", "40"),
    ];
    let mut rig = Rig::new(&[&patient, properties].concat());
    rig.play((0..LOST).chain([LOST + 1]).map(l16));
    rig
}

fn requests(rig: &mut Rig) -> Vec<gst::Structure> {
    rig.next_tick();
    std::iter::from_fn(|| rig.harness.try_pull_upstream_event())
        .filter(|event| event.has_name("GstRTPRetransmissionRequest"))
        .map(|event| event.structure().unwrap().to_owned())
        .collect()
}

fn field(request: &gst::Structure, name: &str) -> u32 {
    request.get(name).unwrap()
}

#[test]
fn a_gap_is_requested_at_once_in_the_form_that_rtpsession_reads() {
    let found = requests(&mut with_gap(&[("do-retransmission", "true")]));
    let [request] = &found[..] else {
        panic!("requests: {found:?}");
    };
    let expected = [
        ("seqnum", u32::from(FIRST_SEQNUM) + LOST),
        ("ssrc", SSRC),
        ("retry", 0),
        ("delay", 0),
        ("avg-rtt", 40),
        ("frequency", 40),
    ];
    for (name, value) in expected {
        assert_eq!(field(request, name), value, "{name}");
    }
    assert!((100..=220).contains(&field(request, "deadline")));
    assert_eq!(field(request, "period"), field(request, "deadline"));
    assert_eq!(request.get("running-time"), Ok(ms(420)));
    assert_eq!(request.get("packet-spacing"), Ok(ms(20)));
}

#[test]
fn it_is_repeated_on_the_clock_and_signalled() {
    let mut rig = with_gap(&[("do-retransmission", "true"), ("rtx-max-retries", "3")]);
    let (sender, signals) = mpsc::channel();
    rig.element.connect("nack", false, move |arguments| {
        let numbers = [1, 2, 3].map(|index| arguments[index].get::<u32>().unwrap());
        sender.send(numbers).unwrap();
        None
    });
    rig.run_until(ms(700));

    let found = requests(&mut rig);
    let retries: Vec<u32> = found.iter().map(|found| field(found, "retry")).collect();
    assert_eq!(retries, [0, 1, 2]);
    for request in &found {
        let spent = field(request, "delay") + field(request, "avg-rtt");
        assert!(field(request, "deadline") >= spent, "{request}");
    }
    let seqnum = u32::from(FIRST_SEQNUM) + LOST;
    let signalled: Vec<[u32; 3]> = signals.try_iter().collect();
    assert_eq!(signalled, [[SSRC, seqnum, 1], [SSRC, seqnum, 2]]);
    assert_eq!(rig.count("nack-count"), 3);
}

#[test]
fn nothing_is_requested_until_it_is_switched_on() {
    let mut rig = with_gap(&[]);
    rig.play((LOST + 2..40).map(l16));
    assert!(requests(&mut rig).is_empty());

    rig.element.set_property("do-retransmission", true);
    rig.play([40, 42].map(l16));
    let found = requests(&mut rig);
    assert_eq!(field(&found[0], "seqnum"), u32::from(FIRST_SEQNUM) + 41);
}

#[test]
fn buffer_flags_tell_where_a_recovered_packet_came_from() {
    for (flag, counter) in [
        (
            RTPBufferFlags::RETRANSMISSION,
            "recovered-by-retransmission",
        ),
        (RTPBufferFlags::REDUNDANT, "recovered-by-red"),
    ] {
        let mut rig = with_gap(&[]);
        let mut restored = l16(LOST).delayed(ms(20)).buffer();
        let flag = gst::BufferFlags::from_bits_retain(flag.bits());
        restored.make_mut().set_flags(flag);
        rig.harness.push(restored).unwrap();

        let output = rig.play((LOST + 2..40).map(l16));
        assert!(contains(&output, &tone(LOST, 8000)));
        assert_eq!(rig.count(counter), 1, "{counter}");
    }
}
