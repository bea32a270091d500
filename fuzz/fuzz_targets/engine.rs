// SPDX-License-Identifier: MPL-2.0

//! Any packets, at any times, between any calls of the engine.

#![no_main]

mod driver;

use std::time::Duration;

use gstneteq::engine::{AudioFormat, DelayPolicy, Origin};
use libfuzzer_sys::arbitrary::{self, Arbitrary};

const PAYLOAD_TYPES: [u8; 13] = [0, 8, 9, 10, 13, 63, 77, 96, 97, 98, 99, 101, 111];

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
    /// That many packets of PCMU, on time.
    Talk(u8),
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
    Wait {
        micros: u32,
        is_back: bool,
    },
    Tune {
        policy: u8,
        times: [u8; 4],
    },
    Output {
        rate: u16,
        channels: u8,
    },
    Flush,
}

libfuzzer_sys::fuzz_target!(|steps: Vec<Step<'_>>| {
    let mut driver = driver::Driver::new();
    for step in steps {
        take(step, &mut driver);
    }
    driver.finish();
});

fn take(step: Step<'_>, driver: &mut driver::Driver) {
    let pick = |choice: u8, count: usize| usize::from(choice) % count;
    match step {
        Step::Raw(bytes) => {
            driver.engine.insert(bytes, driver.now, Origin::Original);
        }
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
        Step::Slip { sequence, ticks } => {
            driver.sequence = driver.sequence.wrapping_add_signed(sequence.into());
            driver.timestamp = driver.timestamp.wrapping_add_signed(ticks.into());
        }
        Step::Leap {
            sequence,
            timestamp,
            ssrc,
        } => {
            (driver.sequence, driver.timestamp, driver.ssrc) =
                (sequence, timestamp, u32::from(ssrc % 8));
        }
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
        Step::Tune { policy, times } => {
            use DelayPolicy::*;
            let mut settings = driver.engine.settings().clone();
            settings.delay_policy =
                [Adaptive, Histogram, InterArrival, Dropout, Stable][pick(policy, 5)];
            [
                settings.min_delay,
                settings.max_delay,
                settings.history_window,
                settings.round_trip_time,
            ] = times.map(|time| Duration::from_millis(u64::from(time) * 4));
            driver.engine.set_settings(settings);
        }
        Step::Output { rate, channels } => {
            if let Ok(format) = AudioFormat::new(rate.into(), channels.into()) {
                driver.engine.set_output_format(format);
            }
        }
        Step::Flush => driver.engine.flush(),
    }
}
