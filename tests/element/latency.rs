// SPDX-License-Identifier: MPL-2.0

//! The latency query, and `adaptive-output-latency`.

use gst::MessageType;
use gst::prelude::*;

use crate::packets::{l16, ms, tone};
use crate::rig::{Rig, assert_contiguous, contains};

#[test]
fn it_is_live_small_and_apart_from_the_delay() {
    let rig = Rig::new(&[("min-delay", "300"), ("max-delay", "300")]);
    let mut query = gst::query::Latency::new();
    assert!(rig.harness.sinkpad().unwrap().peer_query(&mut query));
    assert_eq!(query.result(), (true, ms(5), None));
}

#[test]
fn a_longer_buffer_raises_it_and_says_so() {
    let rig = Rig::new(&[]);
    rig.element.set_property("output-buffer-duration", 40u32);
    assert_eq!(rig.messages(MessageType::Latency).len(), 1);
    assert_eq!(rig.reported_latency(), ms(35));
}

#[test]
fn packets_may_take_all_of_the_upstream_latency() {
    let mut rig = Rig::new(&[]);
    rig.harness.set_upstream_latency(ms(200));
    assert_eq!(rig.reported_latency(), ms(205));

    let mut output = Vec::new();
    rig.advance_to(ms(200));
    for packet in (0..30).map(l16) {
        rig.harness.push(packet.buffer()).unwrap();
        output.extend(rig.run_until(packet.arrival + ms(220)));
    }
    assert_eq!(output[0].pts(), Some(ms(0)));
    assert!(contains(&output, &tone(20, 8000)));
    assert_eq!(rig.count("concealed-samples"), 0);
}

/// Plays `count` frames, of which every `nth` is woken 8 ms late.
fn wake_late(rig: &mut Rig, count: usize, nth: usize) -> Vec<gst::Buffer> {
    let play = |index| {
        if index % nth == 0 {
            rig.advance_to(rig.next_tick() + ms(8));
        }
        rig.tick()
    };
    let output = (1..=count).map(play).collect();
    rig.next_tick();
    output
}

fn started(adaptive: &str) -> Rig {
    let mut rig = Rig::new(&[("adaptive-output-latency", adaptive)]);
    rig.deliver(&l16(0));
    rig
}

#[test]
fn frequent_late_frames_raise_it_and_punctual_ones_lower_it_slowly() {
    let mut rig = started("true");
    assert_contiguous(&wake_late(&mut rig, 200, 10));
    assert_eq!(rig.reported_latency(), ms(15));
    assert_eq!(rig.messages(MessageType::Latency).len(), 1);

    rig.run_until(ms(9000));
    assert_eq!(rig.reported_latency(), ms(15));
    rig.run_until(ms(12_000));
    assert_eq!(rig.reported_latency(), ms(10));
    rig.run_until(ms(35_000));
    assert_eq!(rig.reported_latency(), ms(5));
    assert_eq!(rig.messages(MessageType::Latency).len(), 2);
}

#[test]
fn rare_late_frames_leave_it_alone() {
    let mut rig = started("true");
    wake_late(&mut rig, 3000, 300);
    assert_eq!(rig.count("late-frames"), 10);
    assert_eq!(rig.reported_latency(), ms(5));
}

#[test]
fn it_is_fixed_unless_asked_to_adapt() {
    let mut rig = started("false");
    wake_late(&mut rig, 200, 10);
    assert_eq!(rig.count("late-frames"), 20);
    assert_eq!(rig.reported_latency(), ms(5));
}

#[test]
fn waiting_in_a_synchronised_sink_is_neither_late_nor_a_stall() {
    let mut rig = started("true");
    let latency = ms(500);
    rig.harness
        .push_upstream_event(gst::event::Latency::new(latency));
    let clock = rig.clock.clone();
    let sink = rig.harness.sinkpad().unwrap();
    sink.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        clock.set_time(info.buffer().unwrap().pts().unwrap() + latency);
        gst::PadProbeReturn::Ok
    });

    assert_contiguous(&rig.ticks(100));
    assert_eq!(rig.count("late-frames"), 0);
}

#[test]
fn behind_a_jitter_buffer_the_jitter_is_not_paid_for_twice() {
    let mut rig = Rig::new(&[("min-delay", "0"), ("max-delay", "1000")]);
    rig.harness.set_upstream_latency(ms(200));
    for index in 0..250 {
        // As `rtprecv` does it: the PTS is smooth, the DTS is the arrival, and the packet is held.
        let packet = l16(index);
        let mut buffer = packet
            .clone()
            .delayed(ms((index * 67 % 150).into()))
            .buffer();
        buffer.make_mut().set_pts(packet.arrival);
        match index {
            0 => rig.advance_to(ms(200)),
            _ => _ = rig.run_until(packet.arrival + ms(200)),
        }
        rig.harness.push(buffer).unwrap();
    }
    assert!(rig.element.property::<u32>("current-delay") <= 20);
    assert_eq!(rig.count("concealed-samples"), 0);
}

#[test]
fn a_call_starts_at_the_start_delay_unless_a_jitter_buffer_is_upstream() {
    let first_target = |upstream_ms, start_delay: Option<u32>| {
        let mut rig = Rig::new(&[("min-delay", "0"), ("max-delay", "1000")]);
        if let Some(start_delay) = start_delay {
            rig.element.set_property("start-delay", start_delay);
        }
        rig.harness.set_upstream_latency(ms(upstream_ms));
        rig.reported_latency();
        rig.advance_to(ms(upstream_ms));
        rig.harness.push(l16(0).buffer()).unwrap();
        rig.tick();
        rig.element.property::<u32>("target-delay")
    };
    assert_eq!(first_target(0, None), 60);
    assert_eq!(first_target(200, None), 10);
    assert_eq!(first_target(200, Some(90)), 90);
}
