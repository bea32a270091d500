// SPDX-License-Identifier: MPL-2.0

//! The jitter buffer itself: no GStreamer, clock, thread or I/O.

mod backlog;
mod buffer;
mod decoders;
mod delay;
mod drift;
mod events;
mod format;
mod intake;
mod keys;
mod ledger;
mod nack;
mod packet_time;
mod payloads;
mod playout;
mod recovery;
mod report;
mod rivals;
mod round_trip;
mod settings;
mod stats;
mod strays;
mod stream;
mod time;
mod timeline;
mod transit;

use std::time::Duration;

pub use format::{AudioFormat, FormatError, PayloadFormat};
pub use report::{
    Event, Frame, Insertion, Nack, Operation, Origin, Outcome, Recovery, RtpPosition, Warning,
};
pub use settings::{Concealment, DelayPolicy, Settings};
pub use stats::{StatValue, Stats};

use self::delay::DelayControl;
use self::events::Events;
use self::intake::Incoming;
use self::payloads::Payloads;
use self::playout::{Goal, Playout, Supply};
use self::stream::Stream;
use self::time::Time;

/// The duration of each pulled frame.
pub const FRAME: Duration = Duration::from_millis(10);
const FRAME_TIME: Time = Time::ms(10);

/// One RTP audio stream on its way to smooth audio. All times are on one clock of the caller's.
///
/// ```
/// use gstneteq::engine::{Engine, FRAME, Origin, Settings};
///
/// let mut engine = Engine::new(Settings::default());
/// let mut audio = Vec::new();
/// for tick in 0..100_u16 {
///     let now = FRAME * tick.into();
///     let mut packet = vec![0x80, 0]; // PCMU
///     packet.extend(tick.to_be_bytes());
///     packet.extend((80 * u32::from(tick)).to_be_bytes());
///     packet.extend([0, 0, 0, 1]);
///     packet.extend([0xFF; 80]);
///     engine.insert(&packet, now, Origin::Original);
///     audio.extend_from_slice(engine.pull(now).expect("a packet has come").samples);
/// }
/// assert_eq!(audio.len(), 8000);
/// ```
pub struct Engine {
    settings: Settings,
    payloads: Payloads,
    stream: Stream,
    /// There is one as soon as the output format is known.
    playout: Option<Playout>,
    events: Events,
    /// All but what the stream and the playout keep themselves.
    stats: Stats,
    /// The latest frame's delay from the floor that playout goes by, and from the likely one.
    delay: Time,
    reported_delay: Time,
    last_pull: Option<Time>,
    /// The samples played in stalls.
    stalled: u64,
}

impl Engine {
    /// The static payload types are known from the start.
    pub fn new(settings: Settings) -> Self {
        let settings = settings.within_limits();
        Self {
            payloads: Payloads::new(settings.concealment),
            stream: Stream::new(&settings),
            settings,
            playout: None,
            events: Events::default(),
            stats: Stats::default(),
            delay: Time::ZERO,
            reported_delay: Time::ZERO,
            last_pull: None,
            stalled: 0,
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn set_settings(&mut self, settings: Settings) {
        let settings = settings.within_limits();
        if settings.delay_policy != self.settings.delay_policy {
            self.stream.delay = DelayControl::new(settings.delay_policy);
        }
        if !settings.do_retransmission {
            self.stream.nacks.clear();
        }
        self.payloads.decoders.set_concealment(settings.concealment);
        self.settings = settings;
    }

    /// Adds or replaces a payload type's format. Nothing is reset.
    pub fn map_payload(&mut self, payload_type: u8, format: PayloadFormat) {
        self.payloads.map(payload_type, format);
    }

    pub fn payload_format(&self, payload_type: u8) -> Option<&PayloadFormat> {
        self.payloads.format(payload_type)
    }

    /// The format of the frames: as set, else the first codec's, and `None` until its first packet.
    pub fn output_format(&self) -> Option<AudioFormat> {
        self.payloads.output()
    }

    /// Chooses the format of the frames. Queued packets are kept.
    pub fn set_output_format(&mut self, format: AudioFormat) {
        if self.output_format() != Some(format) {
            self.payloads.set_output(format);
            self.playout = Some(Playout::new(format.layout()));
        }
    }

    /// Takes one RTP packet, header included. Any bytes are safe.
    pub fn insert(&mut self, packet: &[u8], arrival: Duration, origin: Origin) -> Insertion {
        self.stream.has_ended = false;
        let insertion = self.receive(Incoming::new(packet, arrival.into(), origin));
        self.stats.packets_ignored += self.stream.rivals.take_dropped();
        insertion
    }

    /// The 10 ms that start to play at `now`, or `None` while there is no output format.
    /// `now` advances by [`FRAME`] from call to call; after a larger step, the audio whose time
    /// has passed is skipped and play resumes at the target delay.
    pub fn pull(&mut self, now: Duration) -> Option<Frame<'_>> {
        let now = Time::from(now);
        self.follow_rival(now);
        let layout = self.payloads.output()?.layout();
        let playout = self.playout.get_or_insert_with(|| Playout::new(layout));
        let (stream, settings, stats) = (&mut self.stream, &self.settings, &mut self.stats);

        let (due, target) = (now - stream.transit.floor(), stream.delay.target(settings));
        if self
            .last_pull
            .replace(now)
            .is_some_and(|last| now - last > FRAME_TIME * 3 / 2)
        {
            stats.packets_discarded += stream.buffer.shed(|_, oldest| {
                oldest.duration > Time::ZERO && oldest.start < due - target - FRAME_TIME
            });
            playout.abandon(due - target);
        }
        let buffered = stream.buffer.duration() + playout.pending();
        let goal = Goal {
            now,
            due,
            wanted: stream.wanted_delay(settings),
            need: stream.delay.policy.need().min(target),
            bounds: delay::bounds(settings),
            level: stream.delay.policy.level(buffered, playout.stretched()),
            temper: stream.delay.policy.temper(),
            spacing: stream.timeline.spacing(),
            drift: stream.transit.drift(),
            sender_is_idle: stream.timeline.sender_is_idle(),
            is_ending: stream.has_ended,
        };
        let emitted = stats.jitter_buffer_emitted_count;
        let mut supply = Supply {
            buffer: &mut stream.buffer,
            decoders: &mut self.payloads.decoders,
            ledger: &stream.timeline.ledger,
            events: &mut self.events,
            stats,
            stalled: &mut self.stalled,
        };
        let mut made = playout.make_frame(&goal, &mut supply);

        if !settings.play_dtmf {
            stream.keys.mute();
        }
        if stream
            .keys
            .overlay(playout.frame_mut(), layout, now, made.start)
        {
            made.operation = Operation::Tone;
            made.power = crate::dsp::power(playout.frame_mut());
        }
        let emitted = (stats.jitter_buffer_emitted_count - emitted) as f64;
        stats.jitter_buffer_target_delay += emitted * target.seconds();
        stats.jitter_buffer_minimum_delay += emitted * goal.wanted.seconds();
        stats.count_frame(playout.frame_mut().len() / layout.channels, made.power);
        self.delay = made.start.map_or(Time::ZERO, |start| due - start);
        let likely_due = now - stream.transit.likely_floor();
        self.reported_delay = made.start.map_or(Time::ZERO, |start| likely_due - start);
        Some(Frame {
            operation: made.operation,
            recovery: made.recovery,
            position: made.position,
            delay: self.reported_delay.into(),
            target_delay: target.into(),
            buffered: (stream.buffer.duration() + playout.pending()).into(),
            samples: playout.frame_mut(),
        })
    }

    /// The next request that is due. Call it until `None` after each insert and pull.
    pub fn poll_nack(&mut self, now: Duration) -> Option<Nack> {
        let nack = self
            .stream
            .poll_nack(now.into(), self.delay, &self.settings)?;
        self.stats.nack_count += 1;
        Some(nack)
    }

    /// The next event. Call it until `None` after each insert and pull.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// Says that no more packets will come: what is held plays out, without waiting for gaps.
    pub fn end_stream(&mut self) {
        self.stream.has_ended = true;
        self.stream.nacks.clear();
    }

    /// Whether everything held has been played. After [`Engine::end_stream`] that takes at most
    /// `max_backlog` plus the target delay.
    pub fn is_drained(&self) -> bool {
        let stream = &self.stream;
        let is_played = self.playout.as_ref().is_none_or(Playout::is_dry);
        self.output_format().is_none()
            || (is_played && stream.buffer.front().is_none() && stream.keys.is_silent())
    }

    /// Forgets the stream and all that is held, as after a seek or a change of clock. Settings,
    /// formats and statistics are kept.
    pub fn flush(&mut self) {
        self.stats = self.stats();
        self.stream = Stream::new(&self.settings);
        (self.playout, self.last_pull) = (None, None);
        (self.delay, self.reported_delay) = (Time::ZERO, Time::ZERO);
        if let Some(format) = self.output_format() {
            self.payloads.decoders.restart(format.layout());
        }
    }

    pub fn target_delay(&self) -> Duration {
        self.stream.delay.target(&self.settings).into()
    }

    /// The latest frame's [`Frame::delay`].
    pub fn current_delay(&self) -> Duration {
        self.reported_delay.into()
    }

    pub fn stats(&self) -> Stats {
        let measured = self
            .stream
            .nacks
            .measured_round_trip()
            .map_or(0.0, Time::seconds);
        let set = self.settings.round_trip_time.as_secs_f64();
        Stats {
            packets_lost: self.stats.packets_lost + self.stream.timeline.ledger.lost(),
            jitter: self.stream.transit.jitter(),
            stall_rate: self.stalled as f64 / self.stats.total_samples_received.max(1) as f64,
            round_trip_time: if set > 0.0 { set } else { measured },
            ..self.stats.clone()
        }
    }
}
