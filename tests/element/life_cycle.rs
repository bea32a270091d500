// SPDX-License-Identifier: MPL-2.0

//! State changes, flushes, EOS, clocks and a downstream that fails.

use gst::prelude::*;
use gst::{EventType, FlowError, State, StateChangeSuccess};

use crate::packets::{L16_CAPS, Packet, l16, ms, tone};
use crate::rig::{Rig, assert_contiguous, contains, is_discont, is_loud, make_element, samples};

fn playing() -> Rig {
    let mut rig = Rig::new(&[]);
    rig.play((0..10).map(l16));
    rig.next_tick();
    rig.event_types();
    rig
}

fn send_segment(rig: &mut Rig) {
    rig.discard_early();
    let segment = gst::FormattedSegment::<gst::ClockTime>::new();
    assert!(rig.harness.push_event(gst::event::Segment::new(&segment)));
}

/// The stream's first packets again, from `start_ms` on.
fn replayed(start_ms: u64) -> impl Iterator<Item = Packet> {
    (0..20).map(move |index| l16(index).delayed(ms(start_ms)))
}

#[track_caller]
fn assert_starts_afresh(output: &[gst::Buffer], start_ms: u64) {
    assert_eq!(output[0].pts(), Some(ms(start_ms)));
    assert!(is_discont(&output[0]));
    assert_contiguous(output);
    let stale = samples(&output[..3]).iter().any(|&sample| sample != 0);
    assert!(!stale, "something plays before the first packet is due");
    assert!(contains(output, &tone(5, 8000)));
}

#[test]
fn it_does_not_preroll() {
    let element = make_element();
    let changes = [State::Paused, State::Playing, State::Paused, State::Null];
    let live = StateChangeSuccess::NoPreroll;
    let done = StateChangeSuccess::Success;
    let results = changes.map(|state| element.set_state(state).unwrap());
    assert_eq!(results, [live, done, live, done]);
}

#[test]
fn a_flush_drops_what_is_held_and_starts_again() {
    let mut rig = playing();
    assert!(rig.harness.push_event(gst::event::FlushStart::new()));
    assert_eq!(rig.harness.push(l16(10).buffer()), Err(FlowError::Flushing));
    assert_eq!(rig.clock.peek_id_count(), 0);
    assert!(rig.harness.push_event(gst::event::FlushStop::new(true)));
    send_segment(&mut rig);

    assert_starts_afresh(&rig.play(replayed(1000)), 1000);
    let events = rig.event_types();
    assert_eq!(events[..2], [EventType::FlushStart, EventType::FlushStop]);
    assert_eq!(events.last(), Some(&EventType::Segment));
}

#[test]
fn eos_follows_the_last_packet_closely() {
    let mut rig = playing();
    let tail = rig.drain();
    assert!(contains(&tail, &tone(9, 8000)[..80]));
    assert!((6..=10).contains(&tail.len()), "{} buffers", tail.len());
    assert_eq!(rig.event_types(), [EventType::Eos]);
}

#[test]
fn eos_does_not_wait_for_a_missing_packet() {
    let mut rig = playing();
    rig.deliver(&l16(13));
    assert!(rig.drain().len() <= 20);
}

#[test]
fn eos_without_any_packet_passes() {
    let mut rig = Rig::new(&[]);
    assert!(rig.drain().is_empty());
    let expected = [EventType::StreamStart, EventType::Segment, EventType::Eos];
    assert_eq!(rig.event_types(), expected);
}

#[test]
fn a_new_stream_plays_after_eos() {
    let mut rig = playing();
    rig.drain();
    assert!(rig.harness.push_event(gst::event::StreamStart::new("next")));
    send_segment(&mut rig);
    assert_starts_afresh(&rig.play(replayed(1000)), 1000);
}

#[test]
fn play_resumes_after_a_pause_where_it_stopped() {
    let mut rig = Rig::new(&[]);
    let mut output = rig.play((0..10).map(l16));
    rig.next_tick();

    rig.element.set_state(State::Paused).unwrap();
    assert_eq!(rig.clock.peek_id_count(), 0);
    rig.clock.advance_time(ms(60_000).nseconds() as i64);
    rig.element.set_base_time(ms(60_000));
    rig.element.set_state(State::Playing).unwrap();

    output.extend(rig.run_until(ms(200)));
    output.extend(rig.play((10..20).map(l16)));
    assert_contiguous(&output);
    let across: Vec<i16> = (5..15).flat_map(|index| tone(index, 8000)).collect();
    assert!(contains(&output, &across));
}

fn change_clock(rig: &mut Rig, running_time: gst::ClockTime) {
    rig.element.set_state(State::Paused).unwrap();
    rig.clock = gst_check::TestClock::with_start_time(ms(777_000) + running_time);
    rig.element.set_clock(Some(&rig.clock)).unwrap();
    rig.element.set_base_time(ms(777_000));
    rig.element.set_state(State::Playing).unwrap();
}

#[test]
fn a_new_clock_takes_over_without_a_break() {
    let mut rig = Rig::new(&[]);
    let mut output = rig.play((0..10).map(l16));
    rig.next_tick();
    change_clock(&mut rig, ms(180));

    output.extend(rig.run_until(ms(200)));
    output.extend(rig.play((10..20).map(l16)));
    assert_contiguous(&output);
    assert_eq!(rig.count("concealed-samples"), 0);
}

#[test]
fn a_clock_set_while_playing_is_waited_on_at_once() {
    let mut rig = playing();
    rig.clock = gst_check::TestClock::with_start_time(ms(180));
    rig.element.set_clock(Some(&rig.clock)).unwrap();
    assert_eq!(rig.tick().pts(), Some(ms(180)));
}

#[test]
fn output_follows_a_running_time_that_went_back() {
    let mut rig = Rig::new(&[]);
    rig.play(replayed(60_000));
    rig.next_tick();
    rig.discard_early();
    change_clock(&mut rig, ms(0));

    assert_eq!(rig.next_tick(), ms(10));
    assert_starts_afresh(&rig.play(replayed(0)), 0);
}

#[test]
fn having_no_clock_is_an_error() {
    let mut rig = Rig::new(&[]);
    rig.element.set_clock(gst::Clock::NONE).unwrap();
    assert_eq!(rig.harness.push(l16(0).buffer()), Err(FlowError::Error));
    assert!(rig.wait_for_error().contains("clock"));
}

#[test]
fn a_restart_from_null_forgets_all_but_the_properties() {
    let mut rig = playing();
    rig.element.set_state(State::Null).unwrap();
    assert_eq!(rig.count("packets-received"), 10);
    rig.element.set_state(State::Playing).unwrap();
    assert_eq!(rig.count("packets-received"), 0);

    assert!(rig.harness.push_event(gst::event::StreamStart::new("next")));
    rig.harness.set_src_caps_str(L16_CAPS);
    rig.discard_early();
    assert_starts_afresh(&rig.play(replayed(1000)), 1000);
    assert_eq!(rig.element.property::<u32>("target-delay"), 40);
}

#[test]
fn buffer_lists_are_played() {
    let mut rig = Rig::new(&[]);
    let list: gst::BufferList = (0..3).map(|index| l16(index).buffer()).collect();
    rig.harness.srcpad().unwrap().push_list(list).unwrap();
    assert_eq!(rig.count("packets-received"), 3);
    assert!(contains(&rig.ticks(10), &tone(1, 8000)));
}

#[test]
fn a_short_hold_up_is_caught_up_without_a_jump() {
    let mut rig = Rig::new(&[]);
    let mut output = rig.play((0..10).map(l16));
    rig.next_tick();
    for packet in (10..15).map(l16) {
        rig.deliver(&packet);
    }
    output.extend(rig.play((15..25).map(l16)));
    assert_contiguous(&output);
    assert!(contains(&output, &tone(12, 8000)));
}

#[test]
fn an_unlinked_output_is_reported_upstream_and_can_be_linked_again() {
    let mut rig = playing();
    let src = rig.element.static_pad("src").unwrap();
    let sink = rig.harness.sinkpad().unwrap();
    src.unlink(&sink).unwrap();
    rig.clock.crank();
    rig.settle();
    let flow = rig.harness.push(l16(10).buffer());
    assert_eq!(flow, Err(FlowError::NotLinked));

    rig.settle();
    src.link(&sink).unwrap();
    rig.run_until(ms(290));
    assert!(is_loud(&rig.play((15..25).map(l16))[8..]));
}

#[test]
fn a_clock_younger_than_the_running_time_takes_over() {
    let mut rig = playing();
    rig.element.set_state(State::Paused).unwrap();
    rig.clock = gst_check::TestClock::new();
    rig.element.set_clock(Some(&rig.clock)).unwrap();
    let wrapped = 0u64.wrapping_sub(ms(180).nseconds());
    rig.element
        .set_base_time(gst::ClockTime::from_nseconds(wrapped));
    rig.element.set_state(State::Playing).unwrap();

    let mut output = rig.run_until(ms(200));
    output.extend(rig.play((10..30).map(l16)));
    assert_contiguous(&output);
    assert!(contains(&output, &tone(20, 8000)));
}

#[test]
fn a_flush_in_the_middle_of_a_stop_leaves_the_next_run_whole() {
    let mut rig = playing();
    // The source pad loses its caps as it is deactivated, while the sink pad is still active.
    let sinkpad = rig.element.static_pad("sink").unwrap();
    let srcpad = rig.element.static_pad("src").unwrap();
    let handler = srcpad.connect_notify(Some("caps"), move |_, _| {
        sinkpad.send_event(gst::event::FlushStart::new());
        sinkpad.send_event(gst::event::FlushStop::new(false));
    });
    rig.element.set_state(State::Null).unwrap();
    srcpad.disconnect(handler);

    rig.harness
        .sinkpad()
        .unwrap()
        .send_event(gst::event::FlushStop::new(false));
    rig.element.set_state(State::Playing).unwrap();
    assert!(rig.harness.push_event(gst::event::StreamStart::new("next")));
    rig.harness.set_src_caps_str(L16_CAPS);
    rig.discard_early();
    assert_starts_afresh(&rig.play(replayed(1000)), 1000);
}

#[test]
fn a_packet_that_was_under_way_during_a_restart_is_no_error() {
    let mut rig = Rig::new(&[]);
    rig.play((0..2).map(l16));
    rig.element.set_state(gst::State::Null).unwrap();
    rig.element.set_state(gst::State::Playing).unwrap();
    let sinkpad = rig.element.static_pad("sink").unwrap();
    assert_eq!(sinkpad.chain(l16(2).buffer()), Ok(gst::FlowSuccess::Ok));
    assert_eq!(rig.count("packets-received"), 1);
}
