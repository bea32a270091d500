// SPDX-License-Identifier: MPL-2.0

//! Senders whose timestamps count a wait twice, while their audio arrives in real time.

use crate::simulation::*;

/// Holds back the packets of each of `sizes` in turn, sends them at once, and adds the wait to the
/// timestamps that follow. A size of 1 is a packet sent as usual.
fn count_waits(packets: &mut [Packet], sizes: &[usize]) {
    let mut rest = packets;
    let mut added = 0;
    for &size in sizes.iter().cycle() {
        let Some(batch) = rest.split_off_mut(..size) else {
            for packet in rest {
                packet.timestamp = packet.timestamp.wrapping_add(added);
            }
            return;
        };
        added += samples(20 * (size - 1)) as u32;
        let sent = batch[size - 1].arrival;
        for packet in batch {
            packet.arrival = sent;
            packet.timestamp = packet.timestamp.wrapping_add(added);
        }
    }
}

#[test]
fn batches_play_contiguously() {
    let sent = talk(RATE, 12_000);
    for size in [2, 3, 8, 25, 50] {
        let mut packets = l16(&sent);
        count_waits(&mut packets, &[size]);
        let call = play_with(packets, fixed(20 * size + 20));
        assert!(
            find(&call.audio, &sent).is_some(),
            "{size}: {:?}",
            call.stats()
        );
    }
}

#[test]
fn they_do_so_through_jitter_and_loss_and_when_uneven() {
    let stalls = [&[1; 30][..], &[10]].concat();
    for sizes in [&[4][..], &[8], &[25], &[5, 12, 3, 20, 8], &stalls] {
        let mut packets = l16(&talk(RATE, 24_000));
        count_waits(&mut packets, sizes);
        jitter(&mut packets, 30);
        let call = play_with(without(&packets, |i| i % 23 == 7), fixed(600));
        let stats = call.stats();
        assert_eq!(
            (stats.packets_lost, stats.packets_discarded),
            (52, 0),
            "{sizes:?}"
        );
        // It may take two gaps to find the sender out.
        assert!(
            stats.comfort_noise_samples <= samples(480) as u64,
            "{sizes:?}: {stats:?}"
        );
        assert!(call.now < ms(25_200), "{sizes:?}: {:?}", call.now);
    }
}

#[test]
fn real_pauses_stay_when_a_network_batches() {
    for period in [100, 300] {
        let mut packets = renumbered(without(&l16(&talk(RATE, 24_000)), |i| i % 60 > 40));
        for packet in &mut packets {
            packet.arrival = ms((packet.arrival.as_millis() as usize).next_multiple_of(period));
        }
        let stats = play_with(packets, fixed(400)).stats();
        assert_eq!(stats.concealed_samples, 0, "{period}");
        assert!(
            stats.comfort_noise_samples >= samples(19 * 370) as u64,
            "{period}: {stats:?}"
        );
    }
}
