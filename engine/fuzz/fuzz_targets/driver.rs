// SPDX-License-Identifier: MPL-2.0

//! An engine on a simulated clock that checks each frame, for the targets that feed it.

#![allow(dead_code)]

use std::time::Duration;

use neteq_engine::{Concealment, Engine, FRAME, Origin, Settings};

pub const CN: u8 = 13;
pub const RED: u8 = 63;
pub const DTMF: u8 = 101;

pub struct Driver {
    pub engine: Engine,
    pub now: Duration,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
    pub marker: bool,
    /// The packets given to the engine, without copies made upstream.
    sent: u64,
    /// The greatest `max_backlog` so far.
    longest_backlog: Duration,
}

impl Driver {
    pub fn new() -> Self {
        let mut settings = Settings::default();
        // The neural modes would take nearly all of the time.
        settings.concealment = Concealment::Classic;
        settings.do_retransmission = true;
        let mut engine = Engine::new(settings);
        for (payload_type, format) in [
            (RED, "red/8000"),
            (DTMF, "telephone-event/8000"),
            (72, "L16/48000"),
            (96, "L16/11025/2"),
            (97, "L24/96000/3"),
            (98, "CN/48000"),
            (
                99,
                "multiopus/48000/3;num_streams=2;coupled_streams=1;channel_mapping=0,2,1",
            ),
            (111, "opus/48000/2"),
            (112, "opus/48000/2;stereo=1"),
            (120, "rtx/8000;apt=0"),
            (121, "rtx/8000;apt=63"),
            (122, "rtx/8000;apt=120"),
        ] {
            engine.map_payload(payload_type, format.parse().expect("a valid format"));
        }
        Self {
            engine,
            now: Duration::ZERO,
            sequence: 0,
            timestamp: 0,
            ssrc: 1,
            marker: false,
            sent: 0,
            longest_backlog: Settings::default().max_backlog,
        }
    }

    pub fn send(&mut self, payload_type: u8, payload: &[u8], origin: Origin) {
        let sequence = self.sequence.to_be_bytes();
        let timestamp = self.timestamp.to_be_bytes();
        let ssrc = self.ssrc.to_be_bytes();
        let packet = [
            &[0x80, u8::from(self.marker) << 7 | payload_type][..],
            &sequence,
            &timestamp,
            &ssrc,
            payload,
        ]
        .concat();
        self.insert(&packet, origin);
        self.sequence = self.sequence.wrapping_add(1);
    }

    pub fn insert(&mut self, packet: &[u8], origin: Origin) {
        self.engine.insert(packet, self.now, origin);
        self.sent += u64::from(origin != Origin::Redundancy);
    }

    pub fn tune(&mut self, change: impl FnOnce(&mut Settings)) {
        let mut settings = self.engine.settings().clone();
        change(&mut settings);
        self.longest_backlog = self.longest_backlog.max(settings.max_backlog);
        self.engine.set_settings(settings);
    }

    pub fn play(&mut self, frames: usize) {
        for _ in 0..frames {
            let format = self.engine.output_format();
            if let (Some(frame), Some(format)) = (self.engine.pull(self.now), format) {
                let length = frame.samples.len() as u32 / format.channels();
                assert!((format.rate() / 100..=format.rate().div_ceil(100)).contains(&length));
                assert!(frame.samples.iter().all(|sample| sample.abs() <= 1.0));
            }
            while self.engine.poll_nack(self.now).is_some() {}
            assert!(self.engine.poll_timeout().is_none_or(|at| at > self.now));
            while self.engine.poll_event().is_some() {}
            self.now += FRAME;
        }
    }

    pub fn fill(&mut self, count: usize) {
        let mut buffer = vec![f32::NAN; count];
        self.engine.fill(&mut buffer, self.now);
        assert!(buffer.iter().all(|sample| sample.abs() <= 1.0));
    }

    pub fn finish(mut self) {
        self.engine.end_stream();
        let stats = self.engine.stats();
        let counted = stats.packets_received + stats.packets_ignored + stats.packets_invalid;
        assert!(counted >= self.sent, "a packet is in no counter");

        let settings = self.engine.settings();
        let limit = self.now + self.longest_backlog + settings.max_delay;
        while !self.engine.is_drained() {
            assert!(
                self.now <= limit + Duration::from_secs(1),
                "the drain does not end"
            );
            self.play(1);
        }
    }
}

/// Plays a PCMU call with some loss, and with payloads of `payload_type` from `input` among it.
/// Each has three bytes before it: its length, its timestamp's offset and the loss before it.
pub fn among_audio(payload_type: u8, mut input: &[u8]) {
    let mut driver = Driver::new();
    let mut audio = 0_u32;
    while let [length, offset, lost, rest @ ..] = input {
        let (payload, after) = rest.split_at(rest.len().min(usize::from(*length)));
        input = after;
        driver.timestamp = audio;
        driver.send(0, &[0x55; 160], Origin::Original);
        audio += 160 * u32::from(1 + lost % 4);
        driver.sequence += u16::from(lost % 4);
        driver.play(2 * usize::from(1 + lost % 4));
        driver.timestamp = audio.wrapping_add_signed(
            i32::from(*offset as i8) * if lost & 4 == 0 { 40 } else { 0xFFFF },
        );
        driver.send(payload_type, payload, Origin::Original);
        audio += 160 * u32::from(lost >> 6);
        driver.play(2 * usize::from(lost >> 6));
    }
    driver.finish();
}
