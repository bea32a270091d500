// SPDX-License-Identifier: MPL-2.0

//! Runs an engine on a simulated clock, and keeps what it gives.

use std::collections::VecDeque;
use std::time::Duration;

use neteq_engine::*;

use super::{DTMF, L16, OPUS, Packet, RED, ms};

/// An engine that starts at its lowest delay, so that a short call shows how the delay adapts.
pub fn engine(tune: impl FnOnce(&mut Settings)) -> Engine {
    let mut settings = Settings::default();
    settings.start_delay = FRAME;
    tune(&mut settings);
    let mut engine = Engine::new(settings);
    for (payload_type, format) in [
        (L16, "L16/16000"),
        (OPUS, "opus/48000/2"),
        (RED, "red/48000/2"),
        (DTMF, "telephone-event/16000"),
    ] {
        engine.map_payload(payload_type, format.parse().unwrap());
    }
    engine
}

pub fn fixed(delay_ms: usize) -> impl Fn(&mut Settings) {
    move |settings| (settings.min_delay, settings.max_delay) = (ms(delay_ms), ms(delay_ms))
}

/// All of a frame but its samples.
#[derive(Debug, Clone, Copy)]
pub struct Tick {
    pub at: Duration,
    pub operation: Operation,
    pub is_speech: bool,
    pub position: Option<RtpPosition>,
    pub delay: Duration,
    pub target: Duration,
    pub buffered: Duration,
}

pub struct Call {
    pub engine: Engine,
    pub now: Duration,
    on_the_way: VecDeque<Packet>,
    pub audio: Vec<f32>,
    pub ticks: Vec<Tick>,
    pub outcomes: Vec<Outcome>,
    pub events: Vec<Event>,
    pub nacks: Vec<(Duration, Nack)>,
}

/// Plays `packets` to their end.
pub fn play(packets: Vec<Packet>) -> Call {
    play_with(packets, |_| {})
}

pub fn play_with(packets: Vec<Packet>, tune: impl FnOnce(&mut Settings)) -> Call {
    Call::new(engine(tune), packets).finish()
}

impl Call {
    pub fn new(engine: Engine, mut packets: Vec<Packet>) -> Self {
        packets.sort_by_key(|packet| packet.arrival);
        Self {
            engine,
            now: Duration::ZERO,
            on_the_way: packets.into(),
            audio: Vec::new(),
            ticks: Vec::new(),
            outcomes: Vec::new(),
            events: Vec::new(),
            nacks: Vec::new(),
        }
    }

    pub fn send(&mut self, packet: Packet) {
        let index = self
            .on_the_way
            .partition_point(|other| other.arrival <= packet.arrival);
        self.on_the_way.insert(index, packet);
    }

    pub fn is_sending(&self) -> bool {
        !self.on_the_way.is_empty()
    }

    /// Delivers what has arrived, and plays a frame.
    pub fn tick(&mut self) {
        let arrived = self
            .on_the_way
            .partition_point(|packet| packet.arrival <= self.now);
        for packet in self.on_the_way.drain(..arrived).collect::<Vec<_>>() {
            let insertion = self
                .engine
                .insert(&packet.bytes(), packet.arrival, packet.origin);
            self.outcomes.push(insertion.outcome);
            self.poll(packet.arrival);
        }
        if let Some(frame) = self.engine.pull(self.now) {
            self.audio.extend(frame.samples);
            self.ticks.push(Tick {
                at: self.now,
                operation: frame.operation,
                is_speech: frame.is_speech,
                position: frame.position,
                delay: frame.delay,
                target: frame.target_delay,
                buffered: frame.buffered,
            });
        }
        self.poll(self.now);
        self.now += FRAME;
    }

    fn poll(&mut self, now: Duration) {
        self.nacks.extend(std::iter::from_fn(|| {
            Some((now, self.engine.poll_nack(now)?))
        }));
        self.events
            .extend(std::iter::from_fn(|| self.engine.poll_event()));
    }

    pub fn run_until(&mut self, at_ms: usize) {
        while self.now < ms(at_ms) {
            self.tick();
        }
    }

    pub fn finish(mut self) -> Self {
        while self.is_sending() {
            self.tick();
        }
        self.engine.end_stream();
        let limit = self.now + self.engine.settings().max_backlog + Settings::MAX_TIME;
        while !self.engine.is_drained() {
            assert!(self.now < limit, "the drain does not end");
            self.tick();
        }
        self
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    #[track_caller]
    pub fn assert_no_loss(&self) {
        let stats = self.stats();
        assert_eq!(
            (
                stats.packets_lost,
                stats.nack_count,
                stats.concealed_samples
            ),
            (0, 0, 0)
        );
        assert_eq!(stats.stall_rate, 0.0);
    }

    /// The frame that starts at `at_ms`.
    pub fn at(&self, at_ms: usize) -> Tick {
        self.ticks[self.ticks.partition_point(|tick| tick.at < ms(at_ms))]
    }

    pub fn delay_ms(&self, at_ms: usize) -> u128 {
        self.at(at_ms).delay.as_millis()
    }

    /// The samples played in that time.
    pub fn between(&self, from_ms: usize, to_ms: usize) -> &[f32] {
        let per_frame = self.audio.len() / self.ticks.len();
        let index = |at_ms| self.ticks.partition_point(|tick| tick.at < ms(at_ms)) * per_frame;
        &self.audio[index(from_ms)..index(to_ms)]
    }

    pub fn count(&self, operation: Operation) -> usize {
        self.ticks
            .iter()
            .filter(|tick| tick.operation == operation)
            .count()
    }

    pub fn stretched(&self) -> u64 {
        let stats = self.stats();
        stats.inserted_samples_for_deceleration + stats.removed_samples_for_acceleration
    }
}
