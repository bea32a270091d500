// SPDX-License-Identifier: MPL-2.0

use super::*;

const BACKLOG: ClockTime = ms(4000);

const fn ms(ms: u64) -> ClockTime {
    ClockTime::from_mseconds(ms)
}

fn frame(is_ready: bool) -> NextFrame {
    NextFrame {
        is_ready,
        target_delay: ms(20),
        frames_left: 1,
        input_until: ClockTime::ZERO,
    }
}

/// Returns the end of a scheduling delay that the packet may have waited through.
fn note_packet(pacer: &mut Pacer, now: ClockTime) -> Option<ClockTime> {
    pacer.lateness.note_activity(now);
    pacer.lateness.scheduling_delay_end(now)
}

/// A pacer that has played for 5 s.
fn playing() -> Pacer {
    let mut pacer = Pacer::default();
    pacer.start(ms(0), ms(0));
    (0..500).for_each(|_| pacer.advance());
    pacer.follow_clock(ms(4990), None, BACKLOG);
    pacer
}

#[test]
fn a_frame_is_made_when_its_audio_is_here_or_else_at_its_deadline() {
    let pacer = playing();
    assert_eq!(pacer.render_time(ms(4990), &frame(true)), Some(ms(4990)));
    assert_eq!(pacer.render_time(ms(4990), &frame(false)), Some(ms(5000)));
    assert_eq!(pacer.render_time(ms(4000), &frame(true)), Some(ms(4880)));
    assert_eq!(Pacer::default().render_time(ms(0), &frame(true)), None);
}

#[test]
fn a_scheduling_delay_shows_whether_the_task_waited_or_pushed() {
    let away: [fn(&mut Pacer); 2] = [
        |pacer| pacer.lateness.expect(Some(ms(5000))),
        |pacer| pacer.begin_push(ms(4990), ms(4990)),
    ];
    for go_away in away {
        let mut pacer = playing();
        go_away(&mut pacer);
        assert_eq!(note_packet(&mut pacer, ms(15_000)), Some(ms(15_000)));
        // The skip waits for what is in the socket.
        assert_eq!(
            pacer.follow_clock(ms(15_001), Some(ms(5000)), BACKLOG),
            None
        );
        let event = pacer.follow_clock(ms(15_100), Some(ms(5000)), BACKLOG);
        assert_eq!(event, Some(ClockEvent::Overflow));
        assert_eq!(pacer.skip(ms(5000), ms(15_100)), ms(10_100));
    }
}

#[test]
fn packets_that_keep_coming_show_that_a_long_push_is_no_scheduling_delay() {
    let mut pacer = playing();
    pacer.begin_push(ms(4990), ms(4990));
    let delays = (250..400).map(|packet| note_packet(&mut pacer, ms(20 * packet)));
    assert_eq!(delays.skip(2).flatten().count(), 0);
}

#[test]
fn a_clock_that_goes_back_starts_the_output_afresh() {
    let mut pacer = playing();
    assert_eq!(pacer.follow_clock(ms(4900), None, BACKLOG), None);
    assert_eq!(
        pacer.follow_clock(ms(30), None, BACKLOG),
        Some(ClockEvent::WentBack)
    );
    assert_eq!(pacer.next_frame(), Some(ms(30)));
}

#[test]
fn stale_output_stays_behind_only_if_downstream_is_no_faster_than_real_time() {
    for (push_ms, stays_behind) in [(10, true), (5, false)] {
        let mut pacer = playing();
        let outcomes = (0..100).map(|frame| {
            let start = ms(6000 + push_ms * frame);
            pacer.end_push(ms(5000 + 10 * frame), 1, start..start + ms(push_ms), false)
        });
        assert_eq!(
            outcomes.filter(|outcome| outcome.stays_behind).count() > 0,
            stays_behind
        );
    }
}
