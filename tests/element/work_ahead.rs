// SPDX-License-Identifier: MPL-2.0

//! Audio that is here goes out early, so that the delay absorbs a late thread too.

use gst::prelude::*;

use crate::packets::{FIRST_TIMESTAMP, Packet, l16, ms, tone};
use crate::rig::{Rig, assert_contiguous, contains};

const DELAY_100: [(&str, &str); 2] = [("min-delay", "100"), ("max-delay", "100")];
const ADAPTIVE: [(&str, &str); 2] = [("min-delay", "0"), ("max-delay", "1000")];

fn last_early(rig: &mut Rig) -> Option<gst::ClockTime> {
    rig.advance_to(rig.now() + ms(5));
    rig.settle();
    rig.early.back().and_then(|buffer| buffer.pts())
}

#[test]
fn a_packet_is_played_out_as_it_arrives_and_the_task_sleeps_until_the_next_is_due() {
    let mut rig = Rig::new(&DELAY_100);
    rig.play((0..=50).map(l16));
    assert_eq!(last_early(&mut rig), Some(ms(1110)));
    assert_eq!(rig.next_tick(), ms(1025));
    assert!(
        rig.early
            .iter()
            .all(|buffer| buffer.duration() == Some(ms(10)))
    );
    assert_eq!(rig.reported_latency(), ms(5));
}

#[test]
fn a_missing_packet_is_waited_for_until_its_deadline() {
    let mut rig = Rig::new(&DELAY_100);
    let mut output = rig.play((0..50).chain(51..55).map(l16));
    assert_eq!(last_early(&mut rig), Some(ms(1090)));
    assert_eq!(rig.next_tick(), ms(1100));
    output.extend(rig.play([l16(50).delayed(ms(95)), l16(55), l16(56), l16(70)]));
    assert!(contains(&output, &tone(50, 8000)));
}

/// Plays 12 s. Each second the process stops for 60 ms, so that packets wait in the socket.
fn play_with_stops(rig: &mut Rig, stops: std::ops::Range<u32>) -> Vec<gst::Buffer> {
    let mut output = rig.play([l16(0)]);
    for index in 1..600 {
        let mut packet = l16(index);
        match index % 50 {
            waiting @ 0..3 if stops.contains(&(index / 50)) => {
                packet = packet.delayed(ms(59 - 20 * u64::from(waiting)));
            }
            _ => output.extend(rig.run_until(packet.arrival)),
        }
        rig.deliver(&packet);
        rig.next_tick();
    }
    output
}

#[test]
fn a_stopped_process_makes_no_late_frame_within_the_delay() {
    let mut rig = Rig::new(&DELAY_100);
    assert_contiguous(&play_with_stops(&mut rig, 1..12));
    assert_eq!(rig.count("late-frames"), 0);
    assert_eq!(rig.count("concealed-samples"), 0);
}

#[test]
fn a_stop_of_the_process_is_not_learnt_as_jitter() {
    let mut rig = Rig::new(&ADAPTIVE);
    play_with_stops(&mut rig, 10..11);
    assert_eq!(rig.count("concealed-samples"), 0);
    assert!(rig.element.property::<u32>("target-delay") <= 10);
}

#[test]
fn latency_that_video_has_raised_serves_as_buffer() {
    let mut rig = Rig::new(&ADAPTIVE);
    rig.harness
        .push_upstream_event(gst::event::Latency::new(ms(200)));
    let jitter = |index: u32| ms(u64::from(index * index * 7 % 151));
    let mut packets: Vec<_> = (0..300)
        .map(|index| l16(index).delayed(jitter(index)))
        .collect();
    packets.sort_by_key(|packet| packet.arrival);
    let output = rig.play(packets);

    assert_eq!(rig.count("concealed-samples"), 0);
    assert_eq!(rig.count("late-frames"), 0);
    let delay = rig.element.property::<u32>("current-delay");
    assert!(delay <= 20, "{delay} ms");
    let meta = output[500].meta::<gst::ReferenceTimestampMeta>().unwrap();
    let played = meta.timestamp() - ms(u64::from(FIRST_TIMESTAMP) / 8);
    assert!((ms(4980)..=ms(5000)).contains(&played), "{played}");
    assert_eq!(rig.reported_latency(), ms(5));
}

#[test]
fn audio_goes_out_while_the_clock_stands_still() {
    // As it does in a sink that starts its clock only once it has audio.
    let mut rig = Rig::new(&[]);
    rig.play((0..50).map(l16));
    rig.run_until(ms(999));
    rig.discard_early();
    for index in 50..53 {
        rig.harness.push(l16(index).buffer()).unwrap();
    }
    assert!(rig.harness.pull().is_ok());
}

/// The durations in ms of the buffers that `packets` give an `audiomixer`, behind an `audioconvert`.
fn durations_into_mixer(properties: &[(&str, &str)], packets: Vec<Packet>) -> Vec<u64> {
    let mut rig = Rig::new(properties);
    let mixer = gst::parse::bin_from_description("audioconvert ! audiomixer", true).unwrap();
    mixer.set_state(gst::State::Paused).unwrap();
    let output = rig.element.static_pad("src").unwrap();
    output.unlink(&output.peer().unwrap()).unwrap();
    output.link(&mixer.static_pad("sink").unwrap()).unwrap();
    let (sender, durations) = std::sync::mpsc::channel();
    output.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        let _ = sender.send(info.buffer().unwrap().duration().unwrap().mseconds());
        gst::PadProbeReturn::Drop
    });
    rig.play(packets);
    rig.advance_to(rig.now() + ms(5));
    rig.settle();
    assert_eq!(rig.count("late-frames"), 0);
    mixer.set_state(gst::State::Null).unwrap();
    durations.try_iter().collect()
}

#[test]
fn a_mixer_gets_the_frames_that_are_ready_together_in_one_buffer() {
    let packets = || (0..40).chain(41..50).map(l16).collect();
    let durations = durations_into_mixer(&[], packets());
    assert_eq!(durations[10..30], [20; 20]);
    // All that has come is out, with the 40 ms of delay before it: no frame waits for another.
    assert_eq!(durations.iter().sum::<u64>(), 40 + 50 * 20);

    let chosen = durations_into_mixer(&[("output-buffer-duration", "10")], packets());
    assert_eq!(chosen, [10; 104]);
}
