// SPDX-License-Identifier: MPL-2.0

//! Input that comes as fast as it is taken.

use gst::prelude::*;

use crate::packets::{l16, ms, tone};
use crate::rig::{Rig, assert_contiguous, contains};

#[track_caller]
fn assert_plays_whole(mut rig: Rig, buffer: impl Fn(u32) -> gst::Buffer + Send) {
    let output = rig.play_stored((0..500).map(buffer));
    assert_contiguous(&output);
    let sent: Vec<i16> = (1..499).flat_map(|index| tone(index, 8000)).collect();
    assert!(contains(&output, &sent));
    assert!(output.len() < 1010, "{} buffers", output.len());
}

#[test]
fn it_plays_whole_whenever_it_was_recorded() {
    for start in [0, 3_600_000] {
        let recorded = move |index| l16(index).delayed(ms(start)).buffer();
        assert_plays_whole(Rig::new(&[]), recorded);
    }
}

#[test]
fn a_file_without_timestamps_is_paced_by_its_rtp_time() {
    let rig = Rig::new(&[]);
    let source = rig.harness.srcpad().unwrap();
    source.add_probe(gst::PadProbeType::QUERY_UPSTREAM, |_, info| {
        let gst::QueryViewMut::Duration(query) = info.query_mut().unwrap().view_mut() else {
            return gst::PadProbeReturn::Ok;
        };
        query.set(gst::format::Bytes::from_u64(1 << 20));
        gst::PadProbeReturn::Handled
    });
    assert_plays_whole(rig, |index| gst::Buffer::from_slice(l16(index).bytes));
}

#[test]
fn a_flush_releases_a_source_that_is_held() {
    let mut rig = Rig::new(&[]);
    rig.harness.set_live(false);
    let source = rig.harness.srcpad().unwrap();
    source.push(l16(0).buffer()).unwrap();
    let held = std::thread::spawn(move || source.push(l16(100).buffer()));
    assert!(rig.harness.push_event(gst::event::FlushStart::new()));
    assert_eq!(held.join().unwrap(), Err(gst::FlowError::Flushing));
}

#[test]
fn a_packet_that_is_held_leaves_the_task_asleep() {
    let mut rig = Rig::new(&[]);
    rig.harness.set_live(false);
    let source = rig.harness.srcpad().unwrap();
    let pusher = std::thread::spawn(move || {
        (0..100).try_for_each(|index| source.push(l16(index).buffer()).map(drop))
    });
    // The clock stands still, so the task comes to rest on one wait.
    let wait = || {
        rig.clock
            .timed_wait_for_multiple_pending_ids(1, 10_000)
            .1
            .remove(0)
    };
    let rests = (0..100).any(|_| {
        let before = wait();
        std::thread::sleep(std::time::Duration::from_millis(50));
        before.as_ptr() == wait().as_ptr()
    });
    assert!(rests && !pusher.is_finished());
    rig.harness.push_event(gst::event::FlushStart::new());
    assert_eq!(pusher.join().unwrap(), Err(gst::FlowError::Flushing));
}
