// SPDX-License-Identifier: MPL-2.0

//! Callers with ordinary timers, threads and transports.

use std::time::Duration;

use neteq_engine::*;

use crate::simulation::*;

const CALL_MS: usize = 60_000;

struct Heard {
    audio: Vec<f32>,
    engine: Engine,
}

impl Heard {
    #[track_caller]
    fn assert_is_flawless(&mut self) {
        let stats = self.engine.stats();
        assert_eq!((stats.packets_discarded, stats.concealed_samples), (0, 0));
        assert_eq!(
            damaged_words(&talk(RATE, CALL_MS - 1200), &self.audio),
            NO_WORDS
        );
        assert_eq!(self.engine.poll_event(), None);
    }
}

fn default_engine() -> Engine {
    engine(|settings| *settings = Settings::default())
}

/// Pulls at each of `calls`, with the time that `now` makes of it. A packet is inserted at the
/// first call after `handed_over` of its arrival.
fn play_at(
    calls: impl Iterator<Item = Duration>,
    now: impl Fn(Duration) -> Duration,
    handed_over: impl Fn(Duration) -> Duration,
) -> Heard {
    let mut engine = default_engine();
    let mut packets = l16(&talk(RATE, CALL_MS)).into_iter().peekable();
    let mut audio = Vec::new();
    for call in calls.take_while(|&call| call < ms(CALL_MS)) {
        while let Some(packet) = packets.next_if(|packet| handed_over(packet.arrival) <= call) {
            engine.insert(&packet.bytes(), packet.arrival, packet.origin);
        }
        audio.extend(
            engine
                .pull(now(call))
                .map_or(&[][..], |frame| frame.samples),
        );
    }
    Heard { audio, engine }
}

fn pull_at(calls: impl Iterator<Item = Duration>) -> Heard {
    play_at(calls, |call| call, |arrival| arrival)
}

fn exact_ticks() -> impl Iterator<Item = Duration> {
    (0..).map(|frame| FRAME * frame)
}

#[test]
fn several_frames_may_be_pulled_on_one_tick() {
    for tick in [20, 30, 60, 100] {
        let mut heard = pull_at((0..).map(|frame| ms(frame * 10 / tick * tick)));
        // The first tick cannot tell how many frames it will pull.
        if tick <= 60 {
            heard.assert_is_flawless();
        }
        assert!(heard.engine.stats().concealment_events <= 1, "{tick}");
        assert!(heard.engine.current_delay() < ms(25), "{tick}");
    }
}

#[test]
fn a_timer_may_be_late_and_catch_up() {
    for most_ms in [3, 8, 30] {
        let mut random = fastrand::Rng::with_seed(1);
        let mut latest = Duration::ZERO;
        let mut heard = pull_at(exact_ticks().map(|tick| {
            latest = latest.max(tick + Duration::from_micros(random.u64(..most_ms * 1000)));
            latest
        }));
        heard.assert_is_flawless();
        assert!(heard.engine.current_delay() < ms(25), "{most_ms}");
    }
}

#[test]
fn a_loop_that_sleeps_10_ms_and_so_runs_slow_loses_nothing() {
    let heard = pull_at((0..).map(|frame| Duration::from_micros(10_300) * frame));
    let stats = heard.engine.stats();
    assert_eq!((stats.packets_discarded, stats.concealed_samples), (0, 0));
    assert!(
        stats.total_samples_duration + stats.removed_samples_for_acceleration as f64 / 16_000.0
            > 59.8
    );
}

#[test]
fn only_a_real_stall_skips_audio() {
    let stalled = |for_ms: usize| {
        pull_at(exact_ticks().filter(|tick| !(ms(20_000)..ms(20_000 + for_ms)).contains(tick)))
    };
    let mut short = stalled(200);
    short.assert_is_flawless();
    assert!(short.engine.current_delay() < ms(25));

    let mut long = stalled(1000);
    assert!((45..=50).contains(&long.engine.stats().packets_discarded));
    assert_eq!(
        long.engine.poll_event(),
        Some(Event::Warning(Warning::NotPulled))
    );
}

#[test]
fn frames_that_are_skipped_on_purpose_are_skipped_at_once() {
    let mut call = Call::new(engine(fixed(40)), l16(&talk(RATE, 2400)));
    call.run_until(1000);
    call.now += ms(100);
    call.engine.skip_frames();
    call.run_until(1200);
    assert!(call.stats().packets_discarded >= 4);
    assert_eq!(call.delay_ms(1150), 40);
}

#[test]
fn packets_may_be_inserted_long_after_their_stamps() {
    for period in [16, 33, 50] {
        let next_loop =
            |arrival: Duration| ms((arrival.as_millis() as usize).next_multiple_of(period));
        let heard = play_at(exact_ticks(), |call| call, next_loop);
        assert!(heard.engine.stats().concealment_events <= 1, "{period}");
        assert!(heard.engine.target_delay() <= ms(period + 10), "{period}");
    }
}

#[test]
fn now_may_be_the_time_of_playback() {
    for lead in [40, 150] {
        let mut heard = play_at(exact_ticks(), |call| call + ms(lead), |arrival| arrival);
        assert!(heard.engine.stats().concealment_events <= 1, "{lead}");
        assert_eq!(heard.engine.poll_event(), None);
    }
}

#[test]
fn times_from_two_clocks_are_named() {
    for (arrival_clock, pull_clock) in [(2, 0), (1_700_000_000, 0), (0, 2), (0, 1_700_000_000)] {
        let mut engine = default_engine();
        for packet in l16(&talk(RATE, 2000)) {
            let arrival = packet.arrival + Duration::from_secs(arrival_clock);
            engine.insert(&packet.bytes(), arrival, packet.origin);
            for frame in 0..2 {
                engine.pull(packet.arrival + FRAME * frame + Duration::from_secs(pull_clock));
            }
        }
        assert_eq!(
            engine.poll_event(),
            Some(Event::Warning(Warning::TwoClocks))
        );
    }
}

#[test]
fn a_machine_that_sleeps_does_not_spoil_the_mean_delay() {
    let mut engine = default_engine();
    for (index, packet) in l16(&talk(RATE, 12_000)).iter().enumerate() {
        let now = packet.arrival + Duration::from_secs(if index < 150 { 0 } else { 3600 });
        engine.insert(&packet.bytes(), now, packet.origin);
        engine.fill(&mut [0.0; 320], now);
    }
    let stats = engine.stats();
    assert!(stats.jitter_buffer_delay / (stats.jitter_buffer_emitted_count as f64) < 0.1);
}

/// Plays `packets` at a fixed delay, under the headers that `header` gives them.
fn play_as(
    mut packets: Vec<Packet>,
    mut engine: Engine,
    mut header: impl FnMut(&Packet) -> RtpHeader,
) -> Heard {
    packets.sort_by_key(|packet| packet.arrival);
    let end = packets.last().unwrap().arrival;
    let mut packets = packets.iter().peekable();
    let mut audio = Vec::new();
    for now in exact_ticks().take_while(|&now| now <= end) {
        while let Some(packet) = packets.next_if(|packet| packet.arrival <= now) {
            engine.insert_payload(
                header(packet),
                &packet.payload,
                packet.arrival,
                packet.origin,
            );
        }
        audio.extend(engine.pull(now).map_or(&[][..], |frame| frame.samples));
        assert_eq!(engine.poll_nack(now), None);
    }
    Heard { audio, engine }
}

fn by_timestamp(packet: &Packet) -> RtpHeader {
    RtpHeader::from_timestamp(packet.payload_type, packet.timestamp)
}

#[test]
fn timestamps_alone_undo_reordering_and_duplicates() {
    let mut packets = l16(&talk(RATE, CALL_MS));
    packets.extend(without(&packets, |index| index % 7 != 3));
    jitter(&mut packets[1..], 70);
    play_as(packets, engine(fixed(100)), by_timestamp).assert_is_flawless();
}

#[test]
fn timestamps_alone_show_a_loss_and_send_no_nack() {
    let packets = without(&l16(&tone(RATE, 300.0, 10_000)), |index| index % 50 == 25);
    let mut engine = engine(fixed(60));
    engine.set_settings(engine.settings().clone().with_do_retransmission(true));
    let stats = play_as(packets, engine, by_timestamp).engine.stats();
    assert_eq!(
        (stats.concealment_events, stats.concealed_samples),
        (10, 3200)
    );
}

#[test]
fn a_counter_that_stands_still_in_pauses_adds_no_delay_if_the_marker_ends_them() {
    // Talk, and then a DTX packet each 400 ms.
    let is_sent = |index: usize| index % 200 < 110 || index.is_multiple_of(20);
    let packets = without(&l16(&talk(RATE, CALL_MS)), |index| !is_sent(index));
    let mut counter = 0;
    let mut previous = FIRST_SEQUENCE;
    let header = |packet: &Packet| {
        counter += 1;
        let mut header = RtpHeader::new(L16, counter, 320 * u32::from(counter), 1);
        header.marker = packet
            .sequence
            .wrapping_sub(std::mem::replace(&mut previous, packet.sequence))
            != 1;
        header
    };
    let stats = play_as(packets, default_engine(), header).engine.stats();
    let waited = stats.jitter_buffer_delay / stats.jitter_buffer_emitted_count as f64;
    assert!(waited < 0.035, "{waited}");
}

#[test]
fn chunks_of_600_ms_play_on_a_card_of_192_khz() {
    let sent = tone(RATE, 440.0, 6000);
    let chunks = sent
        .chunks(samples(600))
        .map(|chunk| (chunk.len(), linear(chunk, 2)));
    let mut engine = default_engine();
    engine.set_output_format(AudioFormat::new(192_000, 1).unwrap());
    let heard = play_as(stream(L16, RATE, chunks), engine, by_timestamp);
    assert_eq!(heard.engine.stats().concealed_samples, 0);
    assert!((amplitude(&heard.audio[192_000..384_000], 192_000, 440.0) - 0.4).abs() < 0.01);
}

#[test]
fn loss_and_jitter_are_handled_at_192_khz() {
    for sent in [l16(&talk(RATE, 6000)), opus(&tone(48_000, 440.0, 6000))] {
        let mut packets = without(&sent, |index| index % 40 > 37);
        delay_spike(&mut packets, 3000, 300);
        let mut engine = engine(|settings| settings.max_delay = ms(60));
        engine.set_output_format(AudioFormat::new(192_000, 2).unwrap());
        let call = Call::new(engine, packets).finish();
        assert!(call.stretched() > 0 && rms(&call.audio) > 0.1);
    }
}

#[test]
fn fill_gives_16_bits_and_describes_its_latest_frame() {
    let [mut floats, mut integers] = [(); 2].map(|()| engine(fixed(40)));
    assert_eq!(integers.last_filled(), None);
    let mut voiced = 0;
    for packet in l16(&talk(RATE, 2400)) {
        let mut expected = [0.0; 320];
        let mut filled = [0; 320];
        floats.insert(&packet.bytes(), packet.arrival, packet.origin);
        floats.fill(&mut expected, packet.arrival);
        integers.insert(&packet.bytes(), packet.arrival, packet.origin);
        integers.fill_s16(&mut filled, packet.arrival);
        assert_eq!(filled, expected.map(to_s16));

        let info = integers.last_filled().unwrap();
        assert!((info.level - rms(&expected[160..])).abs() < 1e-5);
        if info.is_speech {
            voiced += 20;
            let behind = packet
                .timestamp
                .wrapping_sub(info.position.unwrap().timestamp);
            assert!(behind < samples(100) as u32);
        }
    }
    assert!(
        (2 * WORD_MS..2 * WORD_MS + 250).contains(&voiced),
        "{voiced}"
    );
}

#[test]
fn a_steady_stream_neither_allocates_nor_frees() {
    for packets in [l16(&talk(RATE, 30_000)), opus(&talk(48_000, 30_000))] {
        let mut engine = default_engine();
        for packet in packets {
            let bytes = packet.bytes();
            let memory = allocation_counter::measure(|| {
                engine.insert(&bytes, packet.arrival, packet.origin);
                engine.pull(packet.arrival);
                engine.pull(packet.arrival + FRAME);
            });
            let is_untouched = memory.count_total == 0 && memory.count_current == 0;
            assert!(
                is_untouched || packet.arrival < ms(3000),
                "at {:?}",
                packet.arrival
            );
        }
    }
}
