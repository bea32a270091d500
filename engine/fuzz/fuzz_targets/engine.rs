// SPDX-License-Identifier: MPL-2.0

//! Any packets, at any times, between any calls of the engine.

#![no_main]

mod driver;
mod odd_decoder;

use std::time::Duration;

use libfuzzer_sys::arbitrary::{self, Arbitrary};
use neteq_engine::{AudioFormat, DelayPolicy, Origin, PayloadFormat};

const EXTERNAL: u8 = 100;
const PAYLOAD_TYPES: [u8; 19] = [
    0, 8, 9, 10, 13, 63, 72, 77, 96, 97, 98, 99, EXTERNAL, 101, 111, 112, 120, 121, 122,
];

#[derive(Debug, Arbitrary)]
enum Step<'a> {
    Raw(&'a [u8]),
    /// The payload is `bytes` as many times as `repeats` says.
    Packet {
        kind: u8,
        origin: u8,
        ticks: u16,
        repeats: u8,
        bytes: &'a [u8],
    },
    /// This many packets of PCMU, on time.
    Talk(u8),
    /// Packets of L16 that each have `length` samples, all at once.
    Burst {
        packets: u8,
        length: u8,
    },
    /// A report on a DTMF digit, which may be of another SSRC.
    Dtmf {
        report: [u8; 4],
        is_apart: bool,
    },
    /// The packet that many back, on an RTX stream.
    Resend(u8),
    Mark(bool),
    Slip {
        sequence: i8,
        ticks: i16,
    },
    Leap {
        sequence: u16,
        timestamp: u32,
        ssrc: u8,
    },
    Play(u8),
    /// A sound card asks for this many samples.
    Fill(u16),
    Wait {
        micros: u32,
        is_back: bool,
    },
    Tune {
        policy: u8,
        times: [u8; 4],
    },
    Hold {
        catches_up: bool,
        backlog: u8,
    },
    /// Takes up the stream's own format, as the element does.
    Follow,
    Output {
        rate: u16,
        channels: u8,
    },
    End,
    Flush,
}

libfuzzer_sys::fuzz_target!(|steps: Vec<Step<'_>>| {
    let mut driver = driver::Driver::new();
    let external = PayloadFormat::with_decoder("odd/8000", || Box::new(odd_decoder::OddDecoder));
    driver
        .engine
        .map_payload(EXTERNAL, external.expect("a valid format"));
    for step in steps {
        take(step, &mut driver);
    }
    driver.finish();
});

fn take(step: Step<'_>, driver: &mut driver::Driver) {
    let pick = |choice: u8, count: usize| usize::from(choice) % count;
    match step {
        Step::Raw(bytes) => driver.insert(bytes, Origin::Original),
        Step::Packet {
            kind,
            origin,
            ticks,
            repeats,
            bytes,
        } => {
            let origin =
                [Origin::Original, Origin::Retransmission, Origin::Redundancy][pick(origin, 3)];
            driver.send(
                PAYLOAD_TYPES[pick(kind, PAYLOAD_TYPES.len())],
                &bytes.repeat(repeats.into()),
                origin,
            );
            driver.timestamp = driver.timestamp.wrapping_add(ticks.into());
        }
        Step::Talk(packets) => {
            for packet in 0..packets % 32 {
                driver.send(0, &[packet * 8; 160], Origin::Original);
                driver.timestamp = driver.timestamp.wrapping_add(160);
                driver.play(2);
            }
        }
        Step::Burst { packets, length } => {
            for packet in 0..packets % 64 {
                driver.send(72, &vec![packet; 2 * usize::from(length)], Origin::Original);
                driver.timestamp = driver.timestamp.wrapping_add(length.into());
            }
        }
        Step::Dtmf { report, is_apart } => {
            driver.ssrc ^= u32::from(is_apart) << 8;
            driver.send(driver::DTMF, &report, Origin::Original);
            driver.ssrc &= 0xFF;
        }
        Step::Resend(back) => {
            let timestamp = driver.timestamp.wrapping_sub(160 * u32::from(back));
            let sequence = driver.sequence.wrapping_sub(back.into());
            let header = [&[0x80, 120, 0, 0][..], &timestamp.to_be_bytes(), &[9; 4]].concat();
            driver.insert(
                &[&header[..], &sequence.to_be_bytes(), &[back; 160]].concat(),
                Origin::Original,
            );
        }
        Step::Mark(marker) => driver.marker = marker,
        Step::Slip { sequence, ticks } => {
            driver.sequence = driver.sequence.wrapping_add_signed(sequence.into());
            driver.timestamp = driver.timestamp.wrapping_add_signed(ticks.into());
        }
        Step::Leap {
            sequence,
            timestamp,
            ssrc,
        } => {
            driver.sequence = sequence;
            driver.timestamp = timestamp;
            driver.ssrc = u32::from(ssrc % 8);
        }
        Step::Fill(count) => driver.fill(usize::from(count) % 8192),
        Step::Play(frames) => driver.play(pick(frames, 32)),
        Step::Wait {
            micros,
            is_back: false,
        } => driver.now += Duration::from_micros(micros.into()),
        Step::Wait {
            micros,
            is_back: true,
        } => {
            driver.now = driver
                .now
                .saturating_sub(Duration::from_micros(micros.into()));
        }
        Step::Tune { policy, times } => driver.tune(|settings| {
            use DelayPolicy::*;
            settings.delay_policy =
                [Adaptive, Histogram, InterArrival, Dropout, Stable][pick(policy, 5)];
            [
                settings.min_delay,
                settings.max_delay,
                settings.history_window,
                settings.round_trip_time,
            ] = times.map(|time| Duration::from_millis(u64::from(time) * 4));
        }),
        Step::Hold {
            catches_up,
            backlog,
        } => driver.tune(|settings| {
            settings.catch_up = catches_up;
            // From nothing to beyond the limit.
            settings.max_backlog = Duration::from_millis(u64::from(backlog).pow(2) * 2);
        }),
        Step::Follow => {
            if let Some(format) = driver.engine.native_format() {
                driver.engine.set_output_format(format);
            }
        }
        Step::Output { rate, channels } => {
            if let Ok(format) = AudioFormat::new(rate.into(), channels.into()) {
                driver.engine.set_output_format(format);
            }
        }
        Step::End => driver.engine.end_stream(),
        Step::Flush => driver.engine.flush(),
    }
}
