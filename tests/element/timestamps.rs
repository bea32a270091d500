// SPDX-License-Identifier: MPL-2.0

//! The output's events, timestamps and flags.

use gst::EventType;
use gst::prelude::*;

use crate::packets::{l16, ms, tone};
use crate::rig::{Rig, assert_contiguous, contains, is_discont};

#[test]
fn output_starts_at_the_first_arrival_and_is_contiguous() {
    let mut rig = Rig::new(&[]);
    let output = rig.play((0..20).map(|index| l16(index).delayed(ms(1003))));

    assert_eq!(output[0].pts(), Some(ms(1003)));
    assert!(is_discont(&output[0]));
    assert_contiguous(&output);
    assert!(output.iter().all(|out| out.duration() == Some(ms(10))));
    assert!(output.iter().all(|out| out.size() == 160));
    assert!(contains(&output, &tone(10, 8000)));
}

#[test]
fn the_stream_has_its_own_time_segment() {
    let mut rig = Rig::new(&[]);
    let bytes = gst::FormattedSegment::<gst::format::Bytes>::new();
    assert!(rig.harness.push_event(gst::event::Segment::new(&bytes)));
    rig.play((0..2).map(l16));

    let expected = [EventType::StreamStart, EventType::Caps, EventType::Segment];
    assert_eq!(rig.event_types(), expected);
    let sink = rig.harness.sinkpad().unwrap();
    let event = sink.sticky_event::<gst::event::Segment>(0).unwrap();
    let running_time = gst::FormattedSegment::<gst::ClockTime>::new();
    assert_eq!(event.segment(), running_time.upcast_ref());
}

#[test]
fn output_goes_on_without_gap_flags_when_packets_stop() {
    let mut rig = Rig::new(&[]);
    let mut output = rig.play((0..10).map(l16));
    output.extend(rig.run_until(ms(5000)));

    assert_eq!(output.len(), 500);
    assert_contiguous(&output);
    let is_gap = |out: &gst::Buffer| out.flags().contains(gst::BufferFlags::GAP);
    assert!(!output.iter().any(is_gap));
}

#[test]
fn timestamps_follow_the_sample_count_at_11025_hz() {
    let mut rig = Rig::new(&[]);
    rig.harness.set_sink_caps_str("audio/x-raw,rate=11025");
    rig.deliver(&l16(0));
    let output = rig.run_until(ms(2000));

    assert_contiguous(&output);
    let mut played = 0;
    for buffer in &output {
        let expected = gst::ClockTime::SECOND.mul_div_floor(played, 11_025);
        assert_eq!(buffer.pts(), expected);
        played += buffer.size() as u64 / 2;
    }
    assert_eq!(played, 2 * 11_025);
}

#[test]
fn a_longer_buffer_is_made_at_its_last_frame() {
    let mut rig = Rig::new(&[("output-buffer-duration", "40")]);
    rig.deliver(&l16(0));
    assert_eq!(rig.next_tick(), ms(30));

    let output = rig.play((1..20).map(l16));
    assert_eq!(output[0].pts(), Some(ms(0)));
    assert_eq!(output[0].duration(), Some(ms(40)));
    assert_contiguous(&output);
    assert!(contains(&output, &tone(10, 8000)));
}

#[test]
fn serialized_events_go_out_with_the_next_buffer_and_loss_events_do_not() {
    let mut rig = Rig::new(&[]);
    rig.play((0..2).map(l16));
    rig.settle();
    rig.event_types();

    let lost = gst::Structure::new_empty("GstRTPPacketLost");
    for event in [
        gst::event::Tag::new(gst::TagList::new()),
        gst::event::Gap::builder(ms(20)).build(),
        gst::event::CustomDownstream::new(lost),
    ] {
        assert!(rig.harness.push_event(event));
    }
    rig.play((2..4).map(l16));
    assert_eq!(rig.event_types(), [EventType::Tag]);
}

fn position(rig: &Rig, buffer: &gst::Buffer) -> Option<gst::ClockTime> {
    let sink = rig.harness.sinkpad().unwrap();
    let event = sink.sticky_event::<gst::event::Segment>(0).unwrap();
    let segment = event.segment().downcast_ref::<gst::ClockTime>().unwrap();
    assert_eq!(segment.to_running_time(buffer.pts()), buffer.pts());
    segment.to_stream_time(buffer.pts())
}

#[test]
fn the_position_starts_where_rtsp_says() {
    let caps = format!(
        "{},npt-start=(guint64)30000000000",
        crate::packets::L16_CAPS
    );
    let mut rig = Rig::with_caps(&caps, &[]);
    let output = rig.play((0..120).map(|index| l16(index).delayed(ms(700))));
    assert_eq!(position(&rig, &output[200]), Some(ms(32_000)));
}

#[test]
fn the_position_follows_upstreams_segment() {
    let mut rig = Rig::new(&[]);
    let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
    segment.set_time(ms(30_000));
    assert!(rig.harness.push_event(gst::event::Segment::new(&segment)));
    let output = rig.play((0..120).map(l16));
    assert_eq!(position(&rig, &output[200]), Some(ms(32_000)));
}
