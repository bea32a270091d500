// SPDX-License-Identifier: MPL-2.0

//! Holds the engine's output to the sample, so that a change which is meant to keep it cannot alter
//! it unnoticed. A change that is meant to alter it updates the sums that the failure prints.
//!
//! Opus is left out, because libopus gives other samples on other CPUs.

use fastrand::Rng;
use neteq_engine::{DelayPolicy, Origin, Priority, Settings};

use crate::simulation::*;

const CALL_MS: usize = 24_000;
const G722: u8 = 9;

/// FNV-1a over the samples, rounded to 16 bits, and over what the engine reported.
fn checksum(call: &Call) -> u64 {
    let samples = call
        .audio
        .iter()
        .map(|sample| (sample * 32768.0).round() as i64 as u64);
    let operations = call.ticks.iter().map(|tick| tick.operation as u64);
    let nacks = call.nacks.iter().map(|(_, nack)| u64::from(nack.seqnum));
    let stats = call.stats();
    let counts = [
        stats.concealed_samples,
        stats.comfort_noise_samples,
        stats.packets_discarded,
    ];
    let mut sum: u64 = 0xCBF2_9CE4_8422_2325;
    for value in samples.chain(operations).chain(nacks).chain(counts) {
        sum = (sum ^ value).wrapping_mul(0x0100_0000_01B3);
    }
    sum
}

/// Adds jitter, reordering, bursts of loss and delay spikes.
fn over_a_bad_network(mut packets: Vec<Packet>, seed: u64) -> Vec<Packet> {
    let mut random = Rng::with_seed(seed);
    for start_ms in (1500..CALL_MS).step_by(4300) {
        delay_spike(&mut packets, start_ms, random.u32(40..600) as usize);
    }
    for packet in &mut packets {
        packet.arrival += ms(random.u32(..30) as usize);
    }
    let mut burst_left = 0;
    packets.retain(|_| {
        if burst_left == 0 && random.u32(..50) == 0 {
            burst_left = random.u32(1..12);
        }
        let is_lost = burst_left > 0;
        burst_left = burst_left.saturating_sub(1);
        !is_lost
    });
    packets
}

fn speech(seed: u64) -> Vec<Packet> {
    over_a_bad_network(l16(&talk(RATE, CALL_MS)), seed)
}

/// PCMU whose pauses are sent as comfort noise, one of them with a DTMF digit.
fn pcmu_with_dtx_and_dtmf() -> Vec<Packet> {
    let mut packets = Vec::new();
    for (index, packet) in pcmu(&talk(8000, CALL_MS)).into_iter().enumerate() {
        match (index, index * 20 % TURN_MS) {
            (102, _) => packets.push(packet.with(DTMF, &[5, 0x8A, 0x06, 0x40])),
            (_, ..800) => packets.push(packet),
            (_, 800) => packets.push(packet.with(CN, &[60, 100, 130])),
            _ => {}
        }
    }
    over_a_bad_network(renumbered(packets), 2)
}

fn g722_in_red() -> Vec<Packet> {
    let mut random = Rng::with_seed(3);
    let payloads = (0..CALL_MS / 20).map(|_| {
        let codes = (0..160).map(|_| random.u8(..) | 0xB0);
        (160, codes.collect())
    });
    let packets = stream(G722, 8000, payloads);
    over_a_bad_network(red(&packets, &packets, 2), 3)
}

fn music() -> Vec<Packet> {
    let low = tone(RATE, 220.0, CALL_MS);
    let high = tone(RATE, 277.0, CALL_MS);
    let chord: Vec<f32> = low.iter().zip(high).map(|(low, high)| low + high).collect();
    over_a_bad_network(l16(&chord), 4)
}

fn slow_sender() -> Vec<Packet> {
    let mut packets = l16(&talk(RATE, CALL_MS));
    for packet in &mut packets {
        packet.arrival = packet.arrival * 103 / 100;
    }
    packets
}

/// A call in which each NACK is answered after 60 ms.
fn with_retransmissions() -> Call {
    let sent = l16(&talk(RATE, CALL_MS));
    let engine = engine(|settings| settings.do_retransmission = true);
    let mut call = Call::new(engine, over_a_bad_network(sent.clone(), 5));
    let mut answered = 0;
    while call.is_sending() {
        call.tick();
        while let Some(&(time, nack)) = call.nacks.get(answered) {
            answered += 1;
            let index = usize::from(nack.seqnum.wrapping_sub(FIRST_SEQUENCE));
            if let Some(packet) = sent.get(index) {
                call.send(Packet {
                    arrival: time + ms(60),
                    origin: Origin::Retransmission,
                    ..packet.clone()
                });
            }
        }
    }
    call.finish()
}

fn with_policy(policy: DelayPolicy) -> Call {
    play_with(speech(6), |settings| settings.delay_policy = policy)
}

#[test]
fn seeded_calls_give_the_same_samples_on_every_machine() {
    let default_start = |settings: &mut Settings| {
        settings.start_delay = Settings::default().start_delay;
    };
    let listening = |settings: &mut Settings| settings.priority = Priority::Listening;
    let sent_ahead = |settings: &mut Settings| settings.catch_up = false;
    let calls = [
        (
            "speech",
            play_with(speech(1), default_start),
            0xBB67_4FB3_FD20_85E2,
        ),
        (
            "listening",
            play_with(speech(1), listening),
            0x55F8_9D8A_B361_3502,
        ),
        (
            "no catch-up",
            play_with(speech(1), sent_ahead),
            0xC51A_C7DA_36E3_EA53,
        ),
        (
            "fixed delay",
            play_with(speech(1), fixed(80)),
            0x3698_E019_32E8_F71B,
        ),
        (
            "DTX and DTMF",
            play(pcmu_with_dtx_and_dtmf()),
            0x94FF_D0A7_F962_8DA3,
        ),
        ("G.722 in RED", play(g722_in_red()), 0x4B81_E4DA_EBD9_85AD),
        ("music", play(music()), 0xFE61_0DDB_0B17_4E31),
        ("slow sender", play(slow_sender()), 0x638E_2FE3_9281_551A),
        ("NACK", with_retransmissions(), 0xC1B6_897D_60AF_8E77),
        (
            "histogram",
            with_policy(DelayPolicy::Histogram),
            0xA537_6D91_4AE2_0DAB,
        ),
        (
            "inter-arrival",
            with_policy(DelayPolicy::InterArrival),
            0xF148_EDE9_DC5C_7A85,
        ),
        (
            "dropout",
            with_policy(DelayPolicy::Dropout),
            0x21B5_2329_6CF1_7ADF,
        ),
        (
            "stable",
            with_policy(DelayPolicy::Stable),
            0x74D9_99A8_586C_8360,
        ),
    ];
    let mut changed = Vec::new();
    for (name, call, expected) in calls {
        let sum = checksum(&call);
        if sum != expected {
            changed.push(format!("{name}: {sum:#018x}"));
        }
    }
    assert!(changed.is_empty(), "new sums:\n{}", changed.join("\n"));
}
