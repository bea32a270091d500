// SPDX-License-Identifier: MPL-2.0

//! Plays packets through the engine on a simulated clock.

use std::time::Duration;

use gstneteq::engine::{AudioFormat, Engine, Event, FRAME, Origin, Settings, Stats};

use crate::encoded::{Encoded, PAYLOAD_TYPE};

pub type Arrival = (Duration, Vec<u8>);

pub struct Playback {
    pub samples: Vec<f32>,
    pub format: AudioFormat,
    pub stats: Stats,
    pub events: Vec<Event>,
    /// The sequence numbers asked for.
    pub requests: Vec<u16>,
}

/// Each packet arrives when the audio in it ends, as from a live sender.
pub fn arrivals(stream: &Encoded) -> Vec<Arrival> {
    let packets = &stream.packets;
    let mut duration = 0;
    let arrival = |index: usize| {
        let start = packets[index].timestamp;
        let next = packets[index..]
            .iter()
            .find(|packet| packet.timestamp > start);
        duration = next.map_or(duration, |next| next.timestamp - start);
        let time = Duration::from_secs((start + duration).into()) / stream.clock_rate();
        (time, packets[index].to_bytes(index))
    };
    (0..packets.len()).map(arrival).collect()
}

pub fn fixed_delay(milliseconds: u64) -> Settings {
    let mut settings = Settings::default();
    settings.min_delay = Duration::from_millis(milliseconds);
    settings.max_delay = settings.min_delay;
    settings
}

pub fn engine_for(stream: &Encoded, settings: Settings) -> Engine {
    let mut engine = Engine::new(settings);
    let format = gstneteq::installed::payload_format(&stream.format());
    engine.map_payload(PAYLOAD_TYPE, format.unwrap());
    engine
}

pub fn play(mut engine: Engine, mut arrivals: Vec<Arrival>) -> Playback {
    arrivals.sort_by_key(|(time, _)| *time);
    let mut now = arrivals[0].0;
    let mut arrivals = arrivals.into_iter().peekable();
    let mut samples = Vec::new();
    let mut events = Vec::new();
    let mut requests = Vec::new();
    while arrivals.peek().is_some() || !engine.is_drained() {
        while let Some((time, packet)) = arrivals.next_if(|(time, _)| *time <= now) {
            engine.insert(&packet, time, Origin::Original);
        }
        if arrivals.peek().is_none() {
            engine.end_stream();
        }
        samples.extend_from_slice(engine.pull(now).map_or(&[], |frame| frame.samples));
        events.extend(std::iter::from_fn(|| engine.poll_event()));
        requests.extend(std::iter::from_fn(|| engine.poll_nack(now)).map(|nack| nack.seqnum));
        now += FRAME;
    }
    Playback {
        samples,
        format: engine.output_format().unwrap_or_else(|| {
            panic!(
                "nothing of {:?} was played",
                engine.payload_format(PAYLOAD_TYPE)
            )
        }),
        stats: engine.stats(),
        events,
        requests,
    }
}

/// Asserts that the stream gives the `stock` samples, with no fault and no warning.
#[track_caller]
pub fn assert_is_flawless(stream: &Encoded, stock: &[f32]) -> Playback {
    let played = play(engine_for(stream, fixed_delay(400)), arrivals(stream));
    played.assert_has(stock, 0.05, 5.3);
    let stats = &played.stats;
    let faults = [
        stats.concealed_samples,
        stats.packets_invalid,
        stats.packets_discarded,
    ];
    assert_eq!(
        (faults, stats.packets_lost, &played.events[..]),
        ([0; 3], 0, &[][..])
    );
    played
}

impl Playback {
    /// The count of samples in `seconds`.
    pub fn count(&self, seconds: f32) -> usize {
        (seconds * self.format.rate() as f32) as usize * self.format.channels() as usize
    }

    /// Where `piece` is in the output, to within the rounding to 16 bits.
    pub fn find(&self, piece: &[f32]) -> Option<usize> {
        assert!(power(piece) > 1e-6, "silence would be found anywhere");
        let is_same = |(a, b): (&f32, &f32)| (a - b.clamp(-1.0, 1.0)).abs() < 1e-4;
        let mut windows = self.samples.windows(piece.len());
        windows.position(|window| window.iter().zip(piece).all(is_same))
    }

    /// Asserts that `stock` is played sample for sample between two times in it.
    #[track_caller]
    pub fn assert_has(&self, stock: &[f32], from: f32, to: f32) {
        let piece = &stock[self.count(from)..self.count(to)];
        assert!(self.find(piece).is_some(), "{:?}", self.stats);
    }
}

pub fn power(samples: &[f32]) -> f32 {
    samples.iter().map(|sample| sample * sample).sum::<f32>() / samples.len() as f32
}
