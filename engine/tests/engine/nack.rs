// SPDX-License-Identifier: MPL-2.0

//! Asking for lost packets.

use neteq_engine::{DelayPolicy, Origin, Settings};

use crate::simulation::*;

fn asking(delay_ms: usize, round_trip_ms: usize) -> impl Fn(&mut Settings) {
    move |settings| {
        fixed(delay_ms)(settings);
        settings.do_retransmission = true;
        settings.round_trip_time = ms(round_trip_ms);
    }
}

/// When each request was made, and which try it was.
fn tries(call: &Call) -> Vec<(u128, u32)> {
    call.nacks
        .iter()
        .map(|(at, nack)| (at.as_millis(), nack.retry))
        .collect()
}

fn one_lost() -> Vec<Packet> {
    without(&l16(&talk(RATE, 2400)), |i| i == 20)
}

#[test]
fn asks_at_once_and_each_rtt_while_a_retransmission_could_be_played() {
    let call = play_with(one_lost(), asking(200, 50));
    // The packet was due at 420 ms and plays at 620.
    assert_eq!(tries(&call), [(440, 0), (490, 1), (540, 2)]);
    let first = call.nacks[0].1;
    assert_eq!(
        (first.ssrc, first.seqnum, first.remaining),
        (SSRC, FIRST_SEQUENCE + 20, ms(180))
    );
    assert_eq!(call.stats().nack_count, 3);
}

#[test]
fn keeps_to_the_retry_limit_and_asks_nothing_unless_told_to() {
    let limited = play_with(one_lost(), |settings| {
        asking(600, 20)(settings);
        settings.rtx_max_retries = 2;
    });
    assert_eq!(tries(&limited), [(440, 0), (460, 1)]);
    assert_eq!(tries(&play_with(one_lost(), fixed(200))), []);
    assert_eq!(tries(&play_with(one_lost(), asking(40, 100))), []);
}

#[test]
fn asks_across_the_wrap_and_stops_when_the_packet_comes() {
    let sent = talk(RATE, 2400);
    let mut packets = l16(&sent);
    for packet in &mut packets[70..72] {
        *packet = Packet {
            origin: Origin::Retransmission,
            arrival: ms(1490),
            ..packet.clone()
        };
    }
    let call = play_with(packets, asking(200, 0));
    assert_eq!(
        call.nacks
            .iter()
            .map(|(_, nack)| nack.seqnum)
            .collect::<Vec<_>>(),
        [u16::MAX, 0]
    );
    assert_eq!(damaged_words(&sent, &call.audio), NO_WORDS);
    let stats = call.stats();
    assert_eq!(
        (
            stats.recovered_by_retransmission,
            stats.retransmitted_packets_received
        ),
        (2, 2)
    );
    assert_eq!((stats.round_trip_time, stats.packets_lost), (0.03, 0));
}

/// Sends what has been asked for, to arrive after `round_trip_ms` if it `gets_through`.
fn answer(
    call: &mut Call,
    packets: &[Packet],
    round_trip_ms: usize,
    origin: Origin,
    mut gets_through: impl FnMut() -> bool,
) {
    for (at, nack) in std::mem::take(&mut call.nacks)
        .into_iter()
        .filter(|_| gets_through())
    {
        let asked = packets.get(usize::from(nack.seqnum.wrapping_sub(FIRST_SEQUENCE)));
        // An overdue packet may never have been sent.
        let Some(lost) = asked.filter(|packet| packet.arrival <= at) else {
            continue;
        };
        call.send(Packet {
            arrival: at + ms(round_trip_ms),
            origin,
            ..lost.clone()
        });
    }
}

/// A sender that retransmits after 60 ms, over a link that loses one packet in `one_in`.
fn answered(one_in: usize, policy: DelayPolicy, origin: Origin) -> Call {
    let packets = l16(&talk(RATE, 24_000));
    let engine =
        engine(|settings| (settings.do_retransmission, settings.delay_policy) = (true, policy));
    let mut call = Call::new(engine, without(&packets, |i| i % one_in == 7));
    while call.is_sending() {
        call.tick();
        answer(&mut call, &packets, 60, origin, || true);
    }
    call
}

#[test]
fn the_target_rises_for_retransmissions_only_where_that_pays() {
    for policy in [DelayPolicy::Adaptive, DelayPolicy::Histogram] {
        for origin in [Origin::Retransmission, Origin::Original] {
            let often = answered(10, policy, origin);
            let seldom = answered(1000, policy, origin);
            assert!(
                (80..=110).contains(&often.delay_ms(23_000)),
                "{policy:?} {}",
                often.delay_ms(23_000)
            );
            assert!(
                often.stats().recovered_by_retransmission >= 105,
                "{policy:?} {:?}",
                often.stats()
            );
            assert!(
                seldom.delay_ms(23_000) <= 40,
                "{policy:?} {}",
                seldom.delay_ms(23_000)
            );
        }
    }
}

#[test]
fn a_burst_of_slow_first_retransmissions_does_not_stop_the_nacks() {
    let packets = l16(&talk(RATE, 4800));
    let mut call = Call::new(engine(asking(100, 0)), without(&packets, |i| i % 20 == 7));
    for (index, packet) in packets.iter().enumerate().skip(7).step_by(20) {
        let late_ms = if index <= 47 { 1300 - 20 * index } else { 30 };
        call.send(Packet {
            origin: Origin::Retransmission,
            ..packet.delayed(late_ms)
        });
    }
    let call = call.finish();
    assert_eq!(
        call.nacks
            .iter()
            .filter(|(_, nack)| nack.retry == 0)
            .count(),
        12
    );
    // The retransmissions come 30 ms after the packets were due, and NACKs go out in that time.
    assert!((0.01..=0.03).contains(&call.stats().round_trip_time));
}

#[test]
fn there_is_room_to_ask_again_where_retransmissions_are_lost_too() {
    let packets = l16(&talk(RATE, 60_000));
    let mut random = fastrand::Rng::with_seed(5);
    let mut call = Call::new(
        engine(|settings| settings.do_retransmission = true),
        Vec::new(),
    );
    packets
        .iter()
        .filter(|_| random.u8(..10) > 0)
        .for_each(|packet| call.send(packet.clone()));
    let lost = |call: &Call| {
        call.stats().packets_lost as u64 + call.stats().retransmitted_packets_received
    };
    let mut settled = (0, 0);
    while call.is_sending() {
        call.tick();
        answer(&mut call, &packets, 40, Origin::Retransmission, || {
            random.u8(..10) > 0
        });
        if call.now == ms(10_000) {
            settled = (lost(&call), call.stats().recovered_by_retransmission);
        }
    }
    let lost = lost(&call) - settled.0;
    let played = call.stats().recovered_by_retransmission - settled.1;
    assert!(played * 100 >= lost * 95, "{played} of {lost}");
}

/// Plays a minute of which `is_lost` says what is lost, with an RTT of 60 ms. Returns the NACKs and
/// the losses.
fn closed_loop(jitter_ms: u64, is_lost: impl Fn(usize) -> bool) -> (Call, u64, u64) {
    let packets = l16(&talk(RATE, 60_000));
    let mut received = without(&packets, is_lost);
    jitter(&mut received, jitter_ms);
    let lost = packets.len() - received.len();
    let engine =
        engine(|settings| (settings.do_retransmission, settings.round_trip_time) = (true, ms(60)));
    let mut call = Call::new(engine, received);
    while call.is_sending() {
        call.tick();
        answer(&mut call, &packets, 60, Origin::Retransmission, || true);
    }
    let requests = call.stats().nack_count;
    (call, requests, lost as u64)
}

#[test]
fn reordering_costs_at_most_two_nacks_for_each_loss() {
    for jitter_ms in [10, 30, 60, 100] {
        let (call, requests, lost) = closed_loop(jitter_ms, |i| i % 25 == 7);
        assert!(requests <= 2 * lost, "{jitter_ms}: {requests} for {lost}");
        assert!(
            jitter_ms > 60 || call.stats().recovered_by_retransmission >= lost * 9 / 10,
            "{jitter_ms}"
        );
        assert!(closed_loop(jitter_ms, |_| false).1 <= 12, "{jitter_ms}");
    }
}

#[test]
fn a_burst_is_asked_for_while_it_lasts() {
    let (call, requests, lost) = closed_loop(1, |i| (30..36).contains(&(i % 50)));
    // The next packet shows the gap only after 120 ms, and retransmissions would need 180.
    assert!(call.delay_ms(59_000) <= 100, "{}", call.delay_ms(59_000));
    assert!(call.stats().recovered_by_retransmission >= lost * 19 / 20);
    assert!(requests <= lost + 12, "{requests} for {lost}");
}

#[test]
fn what_fec_repairs_is_not_waited_for_over_a_long_rtt() {
    let packets = protected_opus(&talk(48_000, 12_000), 0);
    let engine =
        engine(|settings| (settings.do_retransmission, settings.round_trip_time) = (true, ms(200)));
    let call = Call::new(engine, without(&packets, |i| i % 20 == 7)).finish();
    assert!(call.delay_ms(11_000) <= 40, "{}", call.delay_ms(11_000));
}

#[test]
fn an_rtt_that_was_measured_wrongly_heals_within_2_s() {
    for (early_ms, true_ms) in [(100, 50), (335, 5), (1000, 30), (3, 60)] {
        let packets = l16(&talk(RATE, 9600));
        let mut call = Call::new(engine(asking(100, 0)), without(&packets, |i| i % 10 == 7));
        while call.now < ms(5000) {
            call.tick();
            let round_trip_ms = if call.now < ms(3000) {
                early_ms
            } else {
                true_ms
            };
            answer(
                &mut call,
                &packets,
                round_trip_ms,
                Origin::Retransmission,
                || true,
            );
        }
        let measured_ms = 1000.0 * call.stats().round_trip_time;
        assert!(
            (measured_ms - true_ms as f64).abs() < 11.0,
            "{measured_ms} after {early_ms}"
        );
    }
}

#[test]
fn a_call_starts_with_room_for_a_retransmission_and_gives_it_up_if_nothing_is_lost() {
    let call = play_with(l16(&talk(RATE, 60_000)), |settings| {
        settings.do_retransmission = true;
        settings.round_trip_time = ms(40);
    });
    assert!(call.delay_ms(200) >= 70, "{}", call.delay_ms(200));
    assert!(call.delay_ms(59_000) <= 20, "{}", call.delay_ms(59_000));
}

#[test]
fn the_delay_comes_down_again_if_the_sender_never_retransmits() {
    let packets = without(&l16(&talk(RATE, 180_000)), |i| i % 25 > 21);
    let call = play_with(packets, |settings| {
        settings.do_retransmission = true;
        settings.round_trip_time = ms(40);
    });
    let delays = [5000, 20_000, 60_000, 120_000, 179_000].map(|at| call.delay_ms(at));
    assert!(
        delays[0] <= 200 && delays[2..].iter().all(|&delay| delay <= 80),
        "{delays:?}"
    );
}
