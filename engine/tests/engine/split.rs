// SPDX-License-Identifier: MPL-2.0

//! The engine in a network half and an audio half.

use std::time::Duration;

use neteq_engine::*;

use crate::simulation::*;

struct Threads {
    buffer_length: usize,
    /// The network thread runs only at multiples of this.
    network_period: Duration,
    /// The network thread does not run in this time.
    network_stall: std::ops::Range<Duration>,
}

const PUNCTUAL: Threads = Threads {
    buffer_length: 48,
    network_period: Duration::from_millis(1),
    network_stall: Duration::ZERO..Duration::ZERO,
};

impl Threads {
    /// Plays `packets` up to the last, and asserts that no callback touches the heap.
    fn play(&self, mut packets: Vec<Packet>) -> (Vec<f32>, NetworkHalf) {
        packets.sort_by_key(|packet| packet.arrival);
        let end = packets.last().unwrap().arrival;
        let format = AudioFormat::new(RATE as u32, 1).unwrap();
        let (mut network, mut audio) =
            engine(|settings| *settings = Settings::default()).split(format);
        let mut packets = packets.iter().peekable();
        let mut played = Vec::new();
        let mut buffer = vec![0.0; self.buffer_length];
        let mut wake = Duration::ZERO;
        for now in (0..).map(ms).take_while(|&now| now <= end) {
            let may_run = now.as_millis() % self.network_period.as_millis() == 0;
            if may_run && !self.network_stall.contains(&now) {
                while let Some(packet) = packets.next_if(|packet| packet.arrival <= now) {
                    network
                        .engine()
                        .insert(&packet.bytes(), packet.arrival, packet.origin);
                    wake = now;
                }
                if now >= wake {
                    wake = now + network.render(now);
                }
            }
            if played.len() <= samples(now.as_millis() as usize) {
                let memory = allocation_counter::measure(|| audio.fill(&mut buffer, now));
                assert_eq!((memory.count_total, memory.count_current), (0, 0));
                played.extend(&buffer);
            }
        }
        (played, network)
    }
}

/// How long after it was said the last whole word of a minute is played, in ms.
fn final_delay(sent: &[f32], played: &[f32]) -> usize {
    (find(played, &sent[samples(57_610)..samples(58_000)]).unwrap() - samples(57_610)) / samples(1)
}

#[test]
fn every_word_plays_whole_and_soon_through_any_buffer() {
    let sent = talk(RATE, 60_000);
    for buffer_length in [48, 160, 336, 1024, 4096] {
        let threads = Threads {
            buffer_length,
            ..PUNCTUAL
        };
        let (played, mut network) = threads.play(l16(&sent));
        assert_eq!(
            damaged_words(&sent[..samples(58_800)], &played),
            NO_WORDS,
            "{buffer_length}"
        );
        assert_eq!(network.engine().poll_event(), None, "{buffer_length}");
        let delay = final_delay(&sent, &played);
        assert!(
            delay < 55 + 2 * buffer_length / samples(1),
            "{buffer_length}: {delay}"
        );
    }
}

#[test]
fn the_callback_never_runs_dry_through_loss_new_codecs_and_new_senders() {
    let mut packets = without(&opus(&talk(48_000, 6000)), |index| index % 30 > 26);
    packets.extend(pcmu(&talk(8000, 6000)).iter().map(|packet| Packet {
        ssrc: 2,
        ..packet.delayed(7000)
    }));
    jitter(&mut packets, 50);
    delay_spike(&mut packets, 3000, 500);
    for period in [1, 16, 33] {
        let threads = Threads {
            network_period: ms(period),
            ..PUNCTUAL
        };
        let (played, network) = threads.play(packets.clone());
        // It takes one late call to learn how late the calls are.
        assert!(
            network.late_frames() <= period as u64 / 10,
            "{period}: {}",
            network.late_frames()
        );
        assert!(rms(&played[..samples(6000)]) > 0.08 && rms(&played[samples(7500)..]) > 0.08);
    }
}

#[test]
fn a_stalled_network_thread_is_named_and_loses_no_audio() {
    let sent = talk(RATE, 60_000);
    let threads = Threads {
        network_stall: ms(20_000)..ms(20_200),
        ..PUNCTUAL
    };
    let (played, mut network) = threads.play(l16(&sent));
    assert!((15..=22).contains(&network.late_frames()));
    assert_eq!(
        network.engine().poll_event(),
        Some(Event::Warning(Warning::NotRendered))
    );
    assert_eq!(damaged_words(&sent[..samples(58_800)], &played), NO_WORDS);
    assert!(
        final_delay(&sent, &played) < 100,
        "{}",
        final_delay(&sent, &played)
    );
}

#[test]
fn each_half_can_go_to_a_thread_and_outlive_the_other() {
    let (network, mut audio) = Engine::default().split(AudioFormat::new(44_100, 2).unwrap());
    std::thread::spawn(move || drop(network)).join().unwrap();
    let fill = move || {
        let mut buffer = [1; 2000];
        audio.fill_s16(&mut buffer, ms(0));
        (buffer, audio.last_filled())
    };
    assert_eq!(std::thread::spawn(fill).join().unwrap(), ([0; 2000], None));
}
