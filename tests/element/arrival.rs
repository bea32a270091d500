// SPDX-License-Identifier: MPL-2.0

//! Which time a packet is taken to have arrived at.

use gst::ClockTime;

use crate::packets::{l16, ms};
use crate::rig::Rig;

/// The arrival, in ms, of a packet with these stamps that is pushed at a running time of 5 s.
fn arrival(rig: &mut Rig, dts: Option<u64>, pts: Option<u64>) -> f64 {
    let mut buffer = l16(0).buffer();
    buffer.make_mut().set_dts(dts.map(ms));
    buffer.make_mut().set_pts(pts.map(ms));
    rig.advance_to(ms(5000));
    rig.harness.push(buffer).unwrap();
    rig.stat::<f64>("last-packet-received-timestamp").round()
}

#[test]
fn it_is_the_dts_else_the_pts_else_now() {
    assert_eq!(arrival(&mut Rig::new(&[]), Some(4997), Some(4999)), 4997.0);
    assert_eq!(arrival(&mut Rig::new(&[]), None, Some(4999)), 4999.0);
    assert_eq!(arrival(&mut Rig::new(&[]), None, None), 5000.0);
}

#[test]
fn it_is_read_through_the_segment() {
    let mut rig = Rig::new(&[]);
    let mut segment = gst::FormattedSegment::<ClockTime>::new();
    segment.set_start(ms(60_000));
    assert!(rig.harness.push_event(gst::event::Segment::new(&segment)));
    assert_eq!(arrival(&mut rig, Some(64_996), None), 4996.0);
}

#[test]
fn a_packet_held_up_after_its_stamp_arrives_now() {
    assert_eq!(arrival(&mut Rig::new(&[]), Some(4900), None), 5000.0);
}

#[test]
fn a_stamp_from_another_time_base_is_ignored() {
    assert_eq!(arrival(&mut Rig::new(&[]), Some(1 << 40), None), 5000.0);
}

#[test]
fn a_stamp_within_the_upstream_latency_is_believed() {
    let mut rig = Rig::new(&[]);
    rig.harness.set_upstream_latency(ms(200));
    assert_eq!(arrival(&mut rig, Some(4850), None), 4850.0);
}
