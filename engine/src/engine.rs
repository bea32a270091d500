// SPDX-License-Identifier: MPL-2.0

//! Connects the stages.

use std::time::Duration;

use crate::buffer::PacketBuffer;
use crate::delay::DelayManager;
use crate::events::Events;
use crate::nack::NackTracker;
use crate::playout::{FrameInputs, Playout};
use crate::receive::{Downstream, Receiver};
use crate::time::Time;
use crate::{AudioFormat, Event, Frame, Insertion, Nack, Origin, PayloadFormat, Settings, Stats};

/// One RTP audio stream on its way to smooth audio. All times are on one clock of the caller's.
///
/// ```
/// use neteq_engine::{Engine, FRAME, Origin, Settings};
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
    receiver: Receiver,
    playout: Playout,
    delay: DelayManager,
    nacks: NackTracker,
    buffer: PacketBuffer,
    settings: Settings,
    /// The running totals. [`Engine::stats`] adds what the stages keep themselves.
    stats: Stats,
    events: Events,
}

impl Engine {
    /// The static payload types are known from the start.
    pub fn new(settings: Settings) -> Self {
        let settings = settings.within_limits();
        Self {
            receiver: Receiver::new(),
            playout: Playout::new(settings.concealment),
            delay: DelayManager::new(&settings),
            nacks: NackTracker::default(),
            buffer: PacketBuffer::default(),
            settings,
            stats: Stats::default(),
            events: Events::default(),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn set_settings(&mut self, settings: Settings) {
        let settings = settings.within_limits();
        self.delay.change_settings(&self.settings, &settings);
        self.playout.set_concealment(settings.concealment);
        if !settings.do_retransmission {
            self.nacks.clear();
        }
        self.settings = settings;
    }

    /// Adds or replaces a payload type's format. Nothing is reset.
    pub fn map_payload(&mut self, payload_type: u8, format: PayloadFormat) {
        self.receiver.map_payload(payload_type, format);
    }

    pub fn payload_format(&self, payload_type: u8) -> Option<&PayloadFormat> {
        self.receiver.payload_format(payload_type)
    }

    /// The payload types in a packet that have no format: its own, or those inside RED. A caller
    /// that learns formats only on demand can map them before it inserts the packet.
    pub fn unmapped_payload_types(
        &self,
        payload_type: u8,
        payload: &[u8],
    ) -> impl Iterator<Item = u8> {
        self.receiver.unmapped_payload_types(payload_type, payload)
    }

    /// The format of the frames: as set, else the first codec's, and `None` until its first packet.
    pub fn output_format(&self) -> Option<AudioFormat> {
        self.playout.format()
    }

    /// The format that suits the stream: its first codec's. It changes if mono Opus turns stereo,
    /// or if the first packets prove stale. The frames follow only through
    /// [`Engine::set_output_format`].
    pub fn native_format(&self) -> Option<AudioFormat> {
        self.playout.native_format()
    }

    /// Chooses the format of the frames. Queued packets are kept.
    pub fn set_output_format(&mut self, format: AudioFormat) {
        self.playout.set_format(format);
    }

    /// Takes one RTP packet, header included. Any bytes are safe.
    pub fn insert(&mut self, packet: &[u8], arrival: Duration, origin: Origin) -> Insertion {
        let (receiver, mut downstream) = self.split();
        receiver.insert(packet, arrival.into(), origin, &mut downstream)
    }

    /// The 10 ms that start to play at `now`, or `None` while there is no output format.
    /// `now` advances by [`FRAME`] from call to call; after a larger step, the audio whose time
    /// has passed is skipped and play resumes at the target delay, unless `catch_up` is off.
    pub fn pull(&mut self, now: Duration) -> Option<Frame<'_>> {
        let now = Time::from(now);
        if self.receiver.has_open_questions() {
            let (receiver, mut downstream) = self.split();
            receiver.settle(now + downstream.delay.headroom(), &mut downstream);
        }
        let inputs = FrameInputs {
            sender: &self.receiver,
            delay: &mut self.delay,
            buffer: &mut self.buffer,
            settings: &self.settings,
            stats: &mut self.stats,
            events: &mut self.events,
        };
        self.playout.pull(now, inputs)
    }

    /// Whether the frame for `now` may be pulled before its time: all the audio that it needs is
    /// here, so it would sound the same later. Working ahead rides out stalls of the caller's own.
    pub fn is_ready(&self, now: Duration) -> bool {
        self.playout
            .is_ready(now.into(), &self.receiver, &self.delay, &self.buffer)
    }

    /// The next request that is due. Call it until `None` after each insert and pull.
    pub fn poll_nack(&mut self, now: Duration) -> Option<Nack> {
        if !self.nacks.is_due(now.into()) {
            return None;
        }
        let (receiver, mut downstream) = self.split();
        receiver.poll_nack(now.into(), &mut downstream)
    }

    /// The next event. Call it until `None` after each insert and pull.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// Says that no more packets will come: what is held plays out, without waiting for gaps.
    pub fn end_stream(&mut self) {
        let (receiver, mut downstream) = self.split();
        receiver.end_stream(&mut downstream);
        self.nacks.clear();
    }

    /// Whether everything held has been played. After [`Engine::end_stream`] that takes at most
    /// `max_backlog` plus the target delay.
    pub fn is_drained(&self) -> bool {
        self.output_format().is_none()
            || (self.playout.is_drained() && self.buffer.front().is_none())
    }

    /// Forgets the stream and all that is held, as after a seek or a change of clock. Settings,
    /// formats and statistics are kept.
    pub fn flush(&mut self) {
        self.stats = self.stats();
        self.receiver.flush(&mut self.stats);
        self.playout.flush();
        self.delay = DelayManager::new(&self.settings);
        self.nacks = NackTracker::default();
        self.buffer = PacketBuffer::default();
    }

    pub fn target_delay(&self) -> Duration {
        (self.delay.target() - self.delay.headroom()).into()
    }

    /// The latest frame's [`Frame::delay`].
    pub fn current_delay(&self) -> Duration {
        self.playout.reported_delay().into()
    }

    pub fn stats(&self) -> Stats {
        let played = self.stats.total_samples_received.max(1);
        Stats {
            packets_lost: self.stats.packets_lost + self.receiver.lost(),
            jitter: self.delay.jitter(),
            stall_rate: self.playout.stalled() as f64 / played as f64,
            round_trip_time: self.nacks.round_trip_seconds(self.settings.round_trip_time),
            ..self.stats.clone()
        }
    }

    /// The receiver, and the stages that it delivers to.
    fn split(&mut self) -> (&mut Receiver, Downstream<'_>) {
        let downstream = Downstream {
            playout: &mut self.playout,
            delay: &mut self.delay,
            nacks: &mut self.nacks,
            buffer: &mut self.buffer,
            settings: &self.settings,
            stats: &mut self.stats,
            events: &mut self.events,
        };
        (&mut self.receiver, downstream)
    }
}
