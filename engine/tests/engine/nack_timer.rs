// SPDX-License-Identifier: MPL-2.0

//! A caller that polls for requests only when the engine says so.

use std::time::Duration;

use neteq_engine::Origin;

use crate::simulation::*;

/// The requests and their times, and how often it polled: every 100 µs, or else at the timeout.
fn requests(follows_timeout: bool) -> (Vec<(Duration, u16)>, usize) {
    let mut engine = engine(|settings| {
        fixed(200)(settings);
        settings.do_retransmission = true;
        settings.round_trip_time = ms(40);
    });
    let all = l16(&talk(RATE, 8000));
    let mut coming = without(&all, |i| i % 20 == 10 || (300..305).contains(&i));
    let mut found = Vec::new();
    let mut polls = 0;
    for step in 0..120_000 {
        let now = Duration::from_micros(100) * step;
        for packet in coming.extract_if(.., |packet| packet.arrival <= now) {
            engine.insert(&packet.bytes(), packet.arrival, packet.origin);
        }
        if step % 100 == 0 {
            engine.pull(now);
        }
        if follows_timeout && engine.poll_timeout().is_none_or(|timeout| timeout > now) {
            continue;
        }
        polls += 1;
        while let Some(nack) = engine.poll_nack(now) {
            found.push((now, nack.seqnum));
            let sent = all.iter().find(|packet| packet.sequence == nack.seqnum);
            // Only every other packet is resent, so that some are requested again and again.
            coming.extend(sent.filter(|_| nack.seqnum % 40 < 20).map(|packet| Packet {
                arrival: now + ms(40),
                origin: Origin::Retransmission,
                ..packet.clone()
            }));
        }
        assert!(
            engine.poll_timeout().is_none_or(|timeout| timeout > now),
            "at {now:?}"
        );
    }
    assert_eq!(engine.poll_timeout(), None);
    (found, polls)
}

#[test]
fn it_misses_no_nack_and_is_seldom_woken() {
    let (timed, polls) = requests(true);
    let (eager, _) = requests(false);
    assert_eq!(timed, eager);
    assert!(
        timed.len() > 40 && polls < 3 * timed.len(),
        "{polls} for {}",
        timed.len()
    );
}

#[test]
fn polling_at_the_very_timeout_makes_progress() {
    let mut engine =
        engine(|settings| (settings.do_retransmission, settings.min_delay) = (true, ms(500)));
    for packet in without(&l16(&talk(RATE, 200)), |i| i % 3 == 1) {
        engine.insert(
            &packet.bytes(),
            packet.arrival + Duration::from_nanos(7),
            packet.origin,
        );
    }
    let mut last = Duration::ZERO;
    while let Some(timeout) = engine.poll_timeout() {
        assert!(timeout > last);
        while engine.poll_nack(timeout).is_some() {}
        last = timeout;
    }
    assert!(engine.stats().nack_count >= 9);
}

#[test]
fn there_is_none_without_retransmission() {
    let call = play(without(&l16(&talk(RATE, 1000)), |i| i == 20));
    assert_eq!(call.engine.poll_timeout(), None);
}

#[test]
fn nothing_is_left_due_when_a_loss_outweighs_the_reordering() {
    let mut engine = engine(|settings| {
        fixed(1000)(settings);
        settings.do_retransmission = true;
        settings.rtx_max_retries = 1;
        settings.round_trip_time = ms(400);
    });
    let mut packets = without(&l16(&talk(RATE, 400)), |i| i == 10 || i == 14);
    packets[5].arrival += ms(30);
    packets.sort_by_key(|packet| packet.arrival);
    for packet in packets {
        engine.insert(&packet.bytes(), packet.arrival, packet.origin);
    }
    while let Some(now) = engine.poll_timeout().map(|timeout| timeout.max(ms(400))) {
        while engine.poll_nack(now).is_some() {}
        assert!(
            engine.poll_timeout().is_none_or(|timeout| timeout > now),
            "{now:?}"
        );
    }
}
