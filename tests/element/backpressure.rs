// SPDX-License-Identifier: MPL-2.0

//! A downstream that blocks, and then is quick or slow.

use std::ops::Range;
use std::sync::mpsc;

use gst::prelude::*;

use crate::packets::{l16, ms, tone};
use crate::rig::{Rig, assert_contiguous, contains, is_discont, is_loud};

/// Holds the task in the push that the packet at `index` causes, until the probe is removed.
fn block_downstream(rig: &mut Rig, index: u32) -> (gst::Pad, gst::PadProbeId) {
    rig.settle();
    let (blocked, wait) = mpsc::channel();
    let pad = rig.element.static_pad("src").unwrap();
    let probe = pad.add_probe(gst::PadProbeType::BLOCK_DOWNSTREAM, move |_, _| {
        let _ = blocked.send(());
        gst::PadProbeReturn::Ok
    });
    rig.deliver(&l16(index));
    while wait.try_recv().is_err() {
        let timer = rig.clock.peek_next_pending_id();
        if timer.is_some_and(|timer| timer.time() < rig.clock.time() + ms(10)) {
            rig.clock.crank();
        }
        std::thread::yield_now();
    }
    (pad, probe.unwrap())
}

/// Plays packets up to `end`, with downstream blocked while those in `blocked` arrive.
fn play_blocked(rig: &mut Rig, blocked: Range<u32>, end: u32) -> Vec<gst::Buffer> {
    let mut output = rig.play((0..blocked.start).map(l16));
    let (pad, probe) = block_downstream(rig, blocked.start);
    for packet in blocked.clone().skip(1).map(l16) {
        rig.deliver(&packet);
    }
    let sink = rig.harness.srcpad().unwrap();
    assert!(sink.peer_query(&mut gst::query::Drain::new()));
    pad.remove_probe(probe);
    output.extend(rig.run_until(l16(blocked.end).arrival));
    output.extend(rig.play((blocked.end..end).map(l16)));
    output
}

#[test]
fn a_downstream_that_blocks_and_then_is_quick_gets_everything() {
    for blocked in [10..60, 150..340] {
        let mut rig = Rig::new(&[]);
        let output = play_blocked(&mut rig, blocked, 400);
        assert_contiguous(&output);
        let sent: Vec<i16> = (1..390).flat_map(|index| tone(index, 8000)).collect();
        assert!(contains(&output, &sent));
        assert_eq!(rig.count("late-frames"), 0);
        assert!(rig.warnings().is_empty());
    }
}

#[test]
fn after_a_block_beyond_max_backlog_play_resumes_at_the_target_delay_with_a_warning() {
    let mut rig = Rig::new(&[]);
    let output = play_blocked(&mut rig, 150..450, 470);
    let resumed = &output[output.iter().rposition(is_discont).unwrap()..];
    assert_eq!(resumed[0].pts(), Some(ms(8980)));
    assert_contiguous(resumed);
    assert!(is_loud(&resumed[6..]));
    let delay = rig.element.property::<u32>("current-delay");
    assert!((30..=60).contains(&delay), "a delay of {delay} ms");

    let played = output.len() as u64 + rig.count("skipped-frames");
    assert_eq!(played, 938);
    let is_ours = |text: &&String| text.contains("held up") && text.contains("max-backlog");
    assert_eq!(rig.warnings().iter().filter(is_ours).count(), 1);
}

/// Plays 8 s into a downstream that stalls for a second at each of `stalls`, and then takes 10 ms
/// for each buffer until it is given one that is up to date.
fn play_into_slow_sink(rig: &mut Rig, stalls: &'static [u64]) -> Vec<gst::Buffer> {
    let clock = rig.clock.clone();
    let source = rig.harness.srcpad().unwrap();
    let next = std::sync::Arc::new(std::sync::atomic::AtomicU32::new(0));
    let send_due = {
        let clock = clock.clone();
        let next = next.clone();
        move || {
            use std::sync::atomic::Ordering::SeqCst;
            while l16(next.load(SeqCst)).arrival <= clock.time() {
                source
                    .push(l16(next.fetch_add(1, SeqCst)).buffer())
                    .unwrap();
            }
        }
    };
    let send_meanwhile = send_due.clone();
    let sink = rig.harness.sinkpad().unwrap();
    sink.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        let pts = info.buffer().unwrap().pts().unwrap();
        let is_behind = pts + ms(10) < clock.time();
        let frames = if stalls.contains(&pts.mseconds()) {
            100
        } else {
            u32::from(is_behind && pts < ms(8000))
        };
        for _ in 0..frames {
            clock.set_time(clock.time() + ms(10));
            send_meanwhile();
        }
        gst::PadProbeReturn::Ok
    });
    while rig.now() < ms(8000) {
        send_due();
        rig.settle();
        rig.advance_to(rig.now() + ms(10));
    }
    rig.early.drain(..).collect()
}

#[test]
fn a_sink_that_stalls_and_then_plays_in_real_time_resumes_at_the_target_delay() {
    let mut rig = Rig::new(&[]);
    let output = play_into_slow_sink(&mut rig, &[3000]);
    let resumed = &output[output.iter().rposition(is_discont).unwrap()..];
    assert!((ms(4200)..ms(4400)).contains(&resumed[0].pts().unwrap()));
    assert!(is_loud(&resumed[6..]));
    assert!((30..=60).contains(&rig.element.property::<u32>("current-delay")));
    assert!(rig.warnings()[0].contains("no faster than it plays"));
}

#[test]
fn a_sink_that_is_slow_to_start_gets_two_seconds_unbroken() {
    let output = play_into_slow_sink(&mut Rig::new(&[]), &[100]);
    assert_contiguous(&output[..200]);
}

#[test]
fn skipping_is_warned_of_once_in_ten_seconds() {
    let mut rig = Rig::new(&[]);
    let output = play_into_slow_sink(&mut rig, &[2100, 6000]);
    assert_eq!(output.iter().filter(|buffer| is_discont(buffer)).count(), 3);
    assert_eq!(rig.warnings().len(), 1);
}

#[test]
fn it_flushes_and_stops_while_downstream_blocks() {
    let blocked = || {
        let mut rig = Rig::new(&[]);
        rig.play((0..10).map(l16));
        block_downstream(&mut rig, 10);
        rig.event_types();
        rig
    };
    let mut rig = blocked();
    assert!(rig.harness.push_event(gst::event::FlushStart::new()));
    assert_eq!(rig.event_types(), [gst::EventType::FlushStart]);
    assert!(blocked().element.set_state(gst::State::Null).is_ok());
}
