// SPDX-License-Identifier: MPL-2.0

//! Voice agents and announcement servers, which send short prompts and keep bad count between them.

use crate::simulation::*;

/// The packets of a word of `talk`, and of a word with its pause.
const WORD: usize = WORD_MS / 20;
const TURN: usize = TURN_MS / 20;

/// The first `length` packets of each turn, sent at its time with the marker on the first.
fn prompts(sent: &[f32], length: usize) -> Vec<Vec<Packet>> {
    let prompt = |turn: &[Packet]| {
        let mut prompt = turn[..length].to_vec();
        prompt[0].marker = true;
        prompt
    };
    l16(sent).chunks_exact(TURN).map(prompt).collect()
}

fn each_from_zero(mut prompts: Vec<Vec<Packet>>) -> Vec<Packet> {
    for prompt in &mut prompts {
        for (packet, number) in prompt.iter_mut().zip(0..) {
            packet.sequence = number;
            packet.timestamp = 320 * u32::from(number);
        }
    }
    prompts.concat()
}

#[track_caller]
fn assert_all_played_promptly(packets: Vec<Packet>, most_wait: f64) {
    let count = packets.len() as u64;
    let stats = play(packets).stats();
    assert_eq!(stats.jitter_buffer_emitted_count, 320 * count, "{stats:?}");
    assert_eq!(stats.packets_received, count);
    assert_eq!((stats.packets_duplicated, stats.packets_discarded), (0, 0));
    let wait = stats.jitter_buffer_delay / stats.jitter_buffer_emitted_count as f64;
    assert!(wait <= most_wait, "{wait}");
}

#[test]
fn each_starts_again_at_number_0() {
    for length in [4, 18, WORD] {
        for marker in [true, false] {
            let mut packets = each_from_zero(prompts(&talk(RATE, 9600), length));
            for packet in &mut packets {
                packet.marker &= marker;
            }
            assert_all_played_promptly(packets, 0.03);
        }
    }
}

#[test]
fn each_starts_again_with_the_same_audio() {
    let mut sent = talk(RATE, 9600);
    for turn in sent.chunks_mut(samples(TURN_MS)) {
        turn[..samples(200)].fill(0.0);
    }
    let same_word = talk(RATE, TURN_MS).repeat(8);
    for sent in [sent, same_word] {
        let mut packets = each_from_zero(prompts(&sent, 18));
        assert_all_played_promptly(packets.clone(), 0.03);
        for packet in &mut packets {
            packet.marker = false;
        }
        assert_all_played_promptly(packets, 0.07);
    }
}

#[test]
fn the_timestamp_stands_still_between_them() {
    for length in [4, 18, 55] {
        let mut packets = renumbered(prompts(&talk(RATE, 9600), length).concat());
        for (packet, number) in packets.iter_mut().zip(0..) {
            packet.timestamp = 320 * number;
        }
        let call = play(packets.clone());
        // The first pause begins in sound, and so counts as concealment until that has faded.
        assert!(call.stats().concealed_samples <= samples(120) as u64);
        assert!(call.ticks.iter().all(|tick| tick.target <= ms(10)));
        assert_all_played_promptly(packets, 0.03);
    }
}

#[test]
fn a_marker_on_every_packet_makes_no_pause_of_a_delay_spike() {
    let mut packets = l16(&talk(RATE, 6000));
    for packet in &mut packets {
        packet.marker = true;
    }
    delay_spike(&mut packets, 1400, 300);
    let call = play_with(packets, fixed(400));
    assert!(find(&call.audio, &talk(RATE, 6000)).is_some());
}

#[test]
fn a_sender_goes_on_with_numbers_from_before_its_first() {
    let mut packets = l16(&talk(RATE, 6000));
    for packet in &mut packets[..50] {
        packet.sequence = packet.sequence.wrapping_add(1550);
        packet.timestamp = packet.timestamp.wrapping_add(1550 * 320);
    }
    assert_all_played_promptly(packets, 0.05);
}
