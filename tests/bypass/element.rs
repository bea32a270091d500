// SPDX-License-Identifier: MPL-2.0

use gst::prelude::*;
use gst::{ClockTime, ReferenceTimestampMeta};
use gst_check::Harness;

use crate::{SSRC, caps, init, packet, sender_report, sequence};

fn harness(description: &str) -> (Harness, gst::Element) {
    init();
    let mut harness = Harness::new_parse(description);
    harness.use_testclock();
    harness.set_src_caps(caps("media=audio,encoding-name=PCMU,clock-rate=8000"));
    let bypass = harness.find_element("neteqbypass").unwrap();
    (harness, bypass)
}

#[test]
fn packets_pass_at_once_in_their_order_and_with_their_times() {
    let (mut harness, _) = harness("neteqbypass latency=500");
    for (number, arrival) in [(1, 0), (3, 41), (2, 47), (2, 90)] {
        let mut buffer = packet(SSRC, 0, number);
        let arrival = Some(ClockTime::from_mseconds(arrival));
        buffer.make_mut().set_dts(arrival);
        harness.push(buffer).unwrap();
        let passed = harness.try_pull().unwrap();
        assert_eq!((sequence(&passed), passed.dts()), (number, arrival));
    }
    assert_eq!(harness.query_latency(), Some(ClockTime::ZERO));
}

#[test]
fn a_buffer_too_short_for_rtp_is_dropped() {
    let (mut harness, _) = harness("neteqbypass");
    harness.push(gst::Buffer::from_slice([0x80; 5])).unwrap();
    harness.push(packet(SSRC, 0, 7)).unwrap();
    assert_eq!(sequence(&harness.try_pull().unwrap()), 7);
}

#[test]
fn each_payload_type_comes_behind_its_own_caps() {
    let (mut harness, bypass) = harness("neteqbypass");
    bypass.connect("request-pt-map", false, |arguments| {
        let is_known = arguments[1].get() == Ok(101u32);
        let events = is_known.then(|| caps("encoding-name=TELEPHONE-EVENT,clock-rate=8000"));
        Some(events.into())
    });
    let cases = [
        (0, Some("PCMU")),
        (101, Some("TELEPHONE-EVENT")),
        (120, None),
        (0, Some("PCMU")),
    ];
    for (payload_type, name) in cases {
        harness.push(packet(SSRC, payload_type, 1)).unwrap();
        let caps = harness.sinkpad().unwrap().current_caps().unwrap();
        let caps = caps.structure(0).unwrap();
        assert_eq!(caps.get("encoding-name").ok(), name);
        assert_eq!(caps.get("payload"), Ok(i32::from(payload_type)));
        assert_eq!(caps.get("media"), Ok("audio"));
    }
}

#[test]
fn sender_reports_date_the_packets_on_request() {
    let (mut harness, bypass) = harness("neteqbypass");
    let mut rtcp = Harness::with_element(&bypass, Some("sink_rtcp"), None);
    rtcp.set_src_caps_str("application/x-rtcp");
    let mut sender_time = |number| {
        let passed = harness.push_and_pull(packet(SSRC, 0, number)).unwrap();
        let meta = passed.meta::<ReferenceTimestampMeta>();
        meta.map(|meta| meta.timestamp().mseconds())
    };

    rtcp.push(sender_report(SSRC, 1600)).unwrap();
    assert_eq!(sender_time(10), None);
    bypass.set_property("add-reference-timestamp-meta", true);
    assert_eq!(sender_time(11), Some(1_000_520));
    assert_eq!(sender_time(9), Some(1_000_480));
}

#[test]
fn the_statistics_are_those_of_the_neteqsrc_downstream() {
    let (mut harness, bypass) = harness("neteqbypass ! identity ! neteqsrc");
    for number in [1, 2, 2, 6, 7] {
        harness.push(packet(SSRC, 0, number)).unwrap();
    }
    let stats: gst::Structure = bypass.property("stats");
    let names = [
        "num-lost",
        "num-duplicates",
        "num-late",
        "rtx-success-count",
    ];
    assert_eq!(
        names.map(|name| stats.get::<u64>(name).unwrap()),
        [3, 1, 0, 0]
    );
}
