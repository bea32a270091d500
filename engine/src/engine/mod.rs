// SPDX-License-Identifier: MPL-2.0

//! The public calls, and the wiring between the stages.

mod arrival;
mod device;
mod discard;
mod epoch;
mod insert;
mod nacks;
mod out_of_stream;
mod output;
mod pull_clock;
mod split;

use std::fmt;
use std::time::Duration;

pub use split::{AudioHalf, NetworkHalf};

use self::arrival::ArrivalCheck;
use self::device::Device;
use self::discard::DiscardCause;
use self::epoch::Epoch;
use self::pull_clock::PullClock;
use crate::buffer::PacketBuffer;
use crate::decode::Decoders;
use crate::delay::DelayManager;
use crate::depacketize::{Depacketizer, Incoming, has_rtcp_type, is_rtcp};
use crate::dtmf::DtmfTracker;
use crate::nack::NackTracker;
use crate::playout::Playout;
use crate::reporter::Reporter;
use crate::time::Time;
use crate::timeline::{Probation, RateCheck, Timeline};
use crate::{
    AudioFormat, Event, Insertion, Nack, Origin, PayloadFormat, RtpHeader, Schedule, Settings,
    Stats, Warning,
};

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
    /// The SSRC of the stream that is played.
    ssrc: Option<u32>,
    depacketizer: Depacketizer,
    timeline: Timeline,
    probation: Probation,
    rate_check: RateCheck,
    dtmf: DtmfTracker,
    playout: Playout,
    delay: DelayManager,
    nacks: NackTracker,
    buffer: PacketBuffer,
    decoders: Decoders,
    device: Device,
    pull_clock: PullClock,
    arrivals: ArrivalCheck,
    /// When play last went on after frames had been left out.
    resumed: Option<Time>,
    epoch: Epoch,
    /// The sequence number for the next payload that has none.
    next_number: u16,
    native_format: Option<AudioFormat>,
    schedule: Option<Schedule>,
    settings: Settings,
    reporter: Reporter,
}

impl Engine {
    /// The static payload types are known from the start.
    pub fn new(settings: Settings) -> Self {
        let settings = settings.within_limits();
        Self {
            ssrc: None,
            depacketizer: Depacketizer::default(),
            timeline: Timeline::default(),
            probation: Probation::default(),
            rate_check: RateCheck::default(),
            dtmf: DtmfTracker::default(),
            playout: Playout::default(),
            delay: DelayManager::new(&settings),
            nacks: NackTracker::default(),
            buffer: PacketBuffer::default(),
            decoders: Decoders::new(settings.concealment),
            device: Device::default(),
            pull_clock: PullClock::default(),
            arrivals: ArrivalCheck::default(),
            resumed: None,
            epoch: Epoch::default(),
            next_number: 0,
            native_format: None,
            schedule: None,
            settings,
            reporter: Reporter::default(),
        }
    }

    /// The settings in use, within their limits.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Takes effect at once. Nothing that is waiting is lost.
    pub fn set_settings(&mut self, settings: Settings) {
        let settings = settings.within_limits();
        self.delay.change_settings(&self.settings, &settings);
        self.decoders.set_concealment(settings.concealment);
        if !settings.do_retransmission {
            self.nacks.clear();
        }
        self.settings = settings;
    }

    /// Plays the stream at given times, to be in step with video or with other players. It applies
    /// from the next packet on. Audio plays later only if the network or `min_delay` call for that,
    /// and can play before it has arrived by up to [`Settings::headroom`].
    pub fn set_schedule(&mut self, schedule: Option<Schedule>) {
        if std::mem::replace(&mut self.schedule, schedule).is_some() && schedule.is_none() {
            self.delay.set_schedule(None, &self.settings);
        }
    }

    /// Adds or replaces a payload type's format. Nothing is reset.
    pub fn map_payload(&mut self, payload_type: u8, format: PayloadFormat) {
        self.decoders.types.map(payload_type, format);
    }

    /// The format that a payload type has, if any.
    pub fn payload_format(&self, payload_type: u8) -> Option<&PayloadFormat> {
        self.decoders.types.format(payload_type)
    }

    /// The payload types in a packet that have no format: its own, or those inside RED. A caller
    /// that learns formats only on demand can map them before it inserts the packet.
    pub fn unmapped_payload_types(
        &self,
        payload_type: u8,
        payload: &[u8],
    ) -> impl Iterator<Item = u8> {
        self.decoders.types.unmapped(payload_type, payload)
    }

    /// The format of the frames: as set, else the first codec's, and `None` until its first packet.
    #[inline]
    pub fn output_format(&self) -> Option<AudioFormat> {
        self.decoders.output()
    }

    /// The format that suits the stream: its first codec's. It changes if mono Opus turns stereo,
    /// or if the first packets prove stale. The frames follow only through
    /// [`Engine::set_output_format`].
    #[inline]
    pub fn native_format(&self) -> Option<AudioFormat> {
        self.native_format
    }

    /// Chooses the format of the frames. Queued packets are kept.
    pub fn set_output_format(&mut self, format: AudioFormat) {
        if self.output_format() != Some(format) {
            self.decoders.set_output(format);
            self.playout.restart();
            self.device = Device::prepared(format);
        }
    }

    /// Takes one RTP packet, header included. Any bytes are safe.
    pub fn insert(&mut self, packet: &[u8], arrival: Duration, origin: Origin) -> Insertion {
        let arrival = self.arrival_time(arrival);
        let warning = match Incoming::parse(packet, arrival, origin) {
            _ if self.is_rtcp(packet) => Warning::Rtcp,
            Some((packet, payload)) => return self.take_packet(packet, payload),
            None => Warning::NotRtp,
        };
        Insertion::unmeasured(self.reporter.skip(warning))
    }

    #[inline]
    fn arrival_time(&mut self, stamp: Duration) -> Time {
        let stamp = self.epoch.time_of(stamp);
        self.arrivals.arrival(stamp, &mut self.reporter)
    }

    /// A marked packet of a payload type from 64 to 95 is RTP only if that type has been named.
    fn is_rtcp(&self, bytes: &[u8]) -> bool {
        let is_of_stream = || {
            let ssrc = self.ssrc.map(u32::to_be_bytes);
            ssrc.is_some_and(|ssrc| bytes.get(8..12) == Some(&ssrc))
        };
        has_rtcp_type(bytes)
            && (self.decoders.types.format(bytes[1] & 0x7F).is_none()
                || (is_rtcp(bytes) && !is_of_stream()))
    }

    /// As [`Engine::insert`], for a caller that has parsed the packet or never had RTP. See
    /// [`RtpHeader`] for transports with no sequence numbers or no timestamps.
    pub fn insert_payload(
        &mut self,
        mut header: RtpHeader,
        payload: &[u8],
        arrival: Duration,
        origin: Origin,
    ) -> Insertion {
        if !header.is_numbered {
            header.sequence_number = self.next_number;
            self.next_number = self.next_number.wrapping_add(1);
            self.timeline.expect_numbers_by_arrival();
        }
        let arrival = self.arrival_time(arrival);
        self.take_packet(Incoming::new(header, arrival, origin), payload)
    }

    /// The next NACK that is due. Call it until `None` once [`Engine::poll_timeout`] has come, or
    /// else after each insert and pull.
    #[inline]
    pub fn poll_nack(&mut self, now: Duration) -> Option<Nack> {
        let due = self.nacks.next_due()?;
        let now = self.epoch.time_of(now);
        if due > now {
            return None;
        }
        self.next_nack(now)
    }

    /// When [`Engine::poll_nack`] next needs calling, on the caller's clock. It may have passed.
    /// Ask again after each insert and each poll.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let due = self.nacks.next_due()?.not_before();
        Some(due.saturating_add(self.epoch.offset()))
    }

    /// The next event. Call it until `None` after each insert and pull.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.reporter.pop()
    }

    /// Says that no more packets will come: what is held plays out, without waiting for gaps.
    pub fn end_stream(&mut self) {
        if let Some(now) = self.probation.last_held() {
            self.end_probation(now, true);
        }
        self.probation.drop_all(&mut self.reporter.stats);
        self.timeline.set_ended(true);
        self.nacks.clear();
    }

    /// Whether everything held has been played. After [`Engine::end_stream`] that takes at most
    /// `max_backlog` plus the target delay.
    pub fn is_drained(&self) -> bool {
        self.output_format().is_none()
            || (self.playout.is_drained()
                && self.buffer.front().is_none()
                && self.device.is_drained())
    }

    /// Forgets the stream and all that is held, as after a seek or a change of clock. Settings,
    /// formats and statistics are kept.
    pub fn flush(&mut self) {
        self.probation.drop_all(&mut self.reporter.stats);
        self.reporter.stats = self.stats();
        self.ssrc = None;
        self.depacketizer = Depacketizer::default();
        self.timeline = Timeline::default();
        self.probation = Probation::default();
        self.rate_check = RateCheck::default();
        self.dtmf = DtmfTracker::default();
        self.nacks = NackTracker::default();
        self.device = Device::default();
        self.pull_clock = PullClock::default();
        self.arrivals = ArrivalCheck::default();
        self.resumed = None;
        self.epoch = Epoch::default();
        self.schedule = None;
        self.forget_audio();
    }

    /// Drops the audio that is waiting, as when a caller interrupts a prompt. Unlike
    /// [`Engine::flush`], it goes on with the same stream and keeps what it knows of the network.
    pub fn drop_waiting_audio(&mut self) {
        self.probation.drop_all(&mut self.reporter.stats);
        self.nacks.clear();
        self.discard(DiscardCause::Requested);
    }

    /// Whether packets come faster than real time, rather than late after a delay spike. It tells
    /// the cause of a [`Warning::Overflow`].
    pub fn is_flooded(&self) -> bool {
        self.buffer.is_flooded()
    }

    /// The delay that play is steered towards.
    pub fn target_delay(&self) -> Duration {
        (self.delay.target() - self.delay.headroom()).into()
    }

    /// The latest frame's [`Frame::delay`].
    pub fn current_delay(&self) -> Duration {
        self.playout.reported_delay().into()
    }

    /// What has happened to the stream so far.
    pub fn stats(&self) -> Stats {
        let totals = &self.reporter.stats;
        let epoch_ms = match self.ssrc {
            Some(_) => self.epoch.offset().as_secs_f64() * 1000.0,
            None => 0.0,
        };
        Stats {
            packets_lost: totals.packets_lost + self.timeline.history().lost(),
            last_packet_received_timestamp: totals.last_packet_received_timestamp + epoch_ms,
            jitter: self.delay.jitter(),
            stall_rate: self.playout.stalled() as f64 / totals.total_samples_received.max(1) as f64,
            round_trip_time: self.nacks.rtt_seconds(self.settings.round_trip_time),
            estimated_mos: self.playout.estimated_mos(),
            ..totals.clone()
        }
    }
}

impl Default for Engine {
    fn default() -> Self {
        Self::new(Settings::default())
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine")
            .field("ssrc", &self.ssrc)
            .field("output_format", &self.output_format())
            .field("target_delay", &self.target_delay())
            .field("current_delay", &self.current_delay())
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
