// SPDX-License-Identifier: MPL-2.0

//! A relay that numbers packets as they come: only timestamps and payloads show what happened.

use crate::simulation::*;

fn relayed(mut packets: Vec<Packet>) -> Vec<Packet> {
    packets.sort_by_key(|packet| packet.arrival);
    renumbered(packets)
}

#[test]
fn reordering_is_undone() {
    let sent = talk(RATE, 12_000);
    for most_ms in [30, 90, 180] {
        let mut packets = l16(&sent);
        jitter(&mut packets[10..], most_ms);
        let direct = play_with(packets.clone(), fixed(200));
        let call = play_with(relayed(packets), fixed(200));
        assert!(call.audio == direct.audio, "{most_ms}: {:?}", call.stats());
        call.assert_no_loss();
    }
}

#[test]
fn copies_are_played_once() {
    let sent = talk(RATE, 6000);
    for late_ms in [2, 25, 300] {
        let mut packets = l16(&sent);
        let copies = packets[..280].iter().step_by(7);
        packets.extend(
            copies
                .map(|packet| packet.delayed(late_ms))
                .collect::<Vec<_>>(),
        );
        let call = play_with(relayed(packets), |settings| {
            settings.do_retransmission = true;
        });
        assert!(find(&call.audio, &sent).is_some(), "{late_ms}");
        assert_eq!(call.stats().packets_duplicated, 40);
        call.assert_no_loss();
    }
}

#[test]
fn loss_in_speech_sounds_as_it_does_with_no_relay() {
    let speech = talk(48_000, 6000);
    let plain = l16(&talk(RATE, 6000));
    let opus = opus(&speech);
    for packets in [plain, protected_opus(&speech, 0), red(&opus, &opus, 2)] {
        let lossy = without(&packets, |i| [9, 20, 21].contains(&(i % (TURN_MS / 20))));
        let direct = play_with(lossy.clone(), fixed(80));
        let call = play_with(relayed(lossy), fixed(80));
        assert!(call.audio == direct.audio, "{:?}", call.stats());
        assert_eq!(
            call.stats().concealed_samples,
            direct.stats().concealed_samples
        );
    }
}

#[test]
fn loss_beyond_the_relay_is_still_requested_by_its_number() {
    let packets = relayed(without(&l16(&talk(RATE, 2400)), |i| i == 23));
    let mut packets = without(&packets, |i| i == 20);
    packets[18] = packets[18].delayed(130);
    let call = play_with(packets, |settings| {
        fixed(200)(settings);
        settings.do_retransmission = true;
    });
    let stats = call.stats();
    assert_eq!((stats.packets_lost, stats.concealed_samples), (1, 640));
    let requested = |number| {
        call.nacks
            .iter()
            .any(|(_, nack)| nack.seqnum == FIRST_SEQUENCE.wrapping_add(number))
    };
    assert!(requested(20) && !requested(22));
}

#[test]
fn silence_with_a_frozen_timestamp_is_not_taken_for_copies_for_long() {
    let mut sent = talk(RATE, 4800);
    sent[..samples(TURN_MS)].fill(0.0);
    let mut packets = l16(&sent);
    for packet in &mut packets {
        packet.timestamp = 0;
    }
    let call = play(packets);
    assert!(find(&call.audio, &sent[samples(TURN_MS)..]).is_some());
    assert!(call.stats().packets_duplicated <= 10, "{:?}", call.stats());
}
