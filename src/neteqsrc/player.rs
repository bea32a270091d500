// SPDX-License-Identifier: MPL-2.0

//! Joins the engine to the input, the pacing and the output, and says what the task is to do next.
//! It runs under the element's lock. The only elements that it calls are the private decoders of
//! `gst_codecs`, through the engine.

use gst::ClockTime;
use gst::glib;
use rtp_types::RtpPacket;

use super::host::HostSettings;
use super::input::{self, Arrival, Formats, Input, InputKind, PlayPosition};
use super::notifications::{Notification, SkipCause};
use super::output::{Output, OutputFormat, PendingEvents, Proposal};
use super::pacing::{ClockEvent, Latency, NextFrame, Pacer};
use super::properties::Settings;
use super::{CAT, FRAME, clock_time, millis};
use crate::engine::{Concealment, Engine, Outcome, PayloadFormat, Schedule, StatValue};
use crate::rtp_caps::Description;

/// While the task is held in a push, the sink pad makes the frames that are this much overdue.
const MAX_ENGINE_LAG: ClockTime = ClockTime::from_mseconds(100);
/// The most audio that is made with no clock to pace it: more than any encoder needs to give a
/// buffer.
const MAX_PREROLL: ClockTime = ClockTime::SECOND;
/// The most frames that go to a mixer in one buffer.
const MAX_JOINED_FRAMES: u32 = 6;
const WARNING_INTERVAL: ClockTime = ClockTime::from_seconds(10);

/// How time passes for the task.
#[derive(Clone, Copy)]
pub enum TaskTime {
    Paused,
    /// The pipeline waits for a buffer before it starts its clock.
    Prerolling,
    Running {
        now: ClockTime,
        base_time: ClockTime,
    },
}

/// What the task is to do next, without the lock.
pub enum Job {
    Notify(Vec<Notification>),
    Negotiate(Proposal),
    SendEvents(PendingEvents),
    Push(gst::Buffer),
    /// Push this EOS, and stop.
    Finish(gst::Event),
    WaitUntil(ClockTime),
    /// Wait until woken.
    Idle,
}

pub struct Player {
    /// The element's name, for the log.
    name: glib::GString,
    engine: Engine,
    formats: Formats,
    input: Input,
    pacer: Pacer,
    output: Output,
    settings: Settings,
    host: HostSettings,
    feeds_mixer: bool,
    notifications: Vec<Notification>,
    stats_posted: Option<ClockTime>,
    skip_warned: Option<ClockTime>,
}

impl Player {
    pub fn new(name: glib::GString, settings: &Settings) -> Self {
        let mut player = Self {
            name,
            engine: Engine::new(settings.engine.clone()),
            formats: Formats::default(),
            input: Input::default(),
            pacer: Pacer::default(),
            output: Output::default(),
            settings: settings.clone(),
            host: HostSettings::default(),
            feeds_mixer: false,
            notifications: Vec::new(),
            stats_posted: None,
            skip_warned: None,
        };
        player.set_settings(settings);
        player
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn latency(&self) -> &Latency {
        self.pacer.latency()
    }

    /// The running time while there is no clock to go by.
    pub fn last_tick(&self) -> ClockTime {
        self.pacer.last_tick()
    }

    pub fn set_settings(&mut self, settings: &Settings) {
        self.settings = settings.clone();
        self.pacer
            .latency_mut()
            .set_buffer_span(settings.output.buffer_span());
        self.tune_engine();
    }

    /// Returns whether the latency has changed.
    pub fn set_upstream_latency(&mut self, latency: ClockTime) -> bool {
        let has_changed = self.pacer.latency_mut().set_upstream(latency);
        self.tune_engine();
        has_changed
    }

    pub fn set_pipeline_latency(&mut self, latency: ClockTime) {
        self.pacer.latency_mut().set_pipeline(latency);
    }

    pub fn follow_host(&mut self, host_settings: HostSettings) {
        let latency = host_settings.latency.unwrap_or_default();
        if self.pacer.latency_mut().set_least(latency) {
            gst::info!(
                CAT,
                id = &self.name,
                "The host's other streams wait {latency}"
            );
            self.notifications.push(Notification::LatencyChanged);
        }
        self.host = host_settings;
    }

    /// A buffer may leave this long after its timestamp, and still be in time. Returns whether the
    /// task must be woken.
    pub fn set_time_available(&mut self, available: ClockTime) -> bool {
        let before = self.engine.settings().clone();
        self.pacer.latency_mut().set_available(available);
        self.tune_engine();
        *self.engine.settings() != before || !self.notifications.is_empty()
    }

    /// Gives the engine its settings, as overload and the host modify them.
    fn tune_engine(&mut self) {
        let mut tuning = self.settings.engine.clone();
        if self.pacer.is_overloaded() {
            tuning.concealment = Concealment::Classic;
        }
        tuning.do_retransmission |=
            self.host.retransmits && !self.settings.has_chosen_retransmission;
        // A file, or a jitter buffer upstream, leaves no network to be ready for.
        let is_non_live = matches!(self.source(), Some(InputKind::NonLive { .. }));
        let is_buffered = !self.latency().lag().is_zero();
        if (is_non_live || is_buffered) && !self.settings.has_chosen_start_delay {
            tuning.start_delay = FRAME.into();
        }
        tuning.catch_up &= !self.host.keeps_delay;
        tuning.headroom = self.latency().headroom().into();
        self.engine.set_settings(tuning);
    }

    pub fn stats(&self) -> gst::Structure {
        let mut stats = gst::Structure::new_empty("application/x-neteq-stats");
        stats.set("target-delay", millis(self.engine.target_delay()));
        stats.set("current-delay", millis(self.engine.current_delay()));
        stats.set("late-frames", self.pacer.late_frames());
        stats.set("skipped-frames", self.pacer.skipped_frames());
        for (name, value) in self.engine.stats().fields() {
            match value {
                StatValue::Count(count) => stats.set(name, count),
                StatValue::Signed(count) => stats.set(name, count),
                StatValue::Real(value) => stats.set(name, value),
                _ => {}
            }
        }
        stats
    }

    /// Forgets the stream. Formats, settings and statistics are kept.
    pub fn flush(&mut self) {
        self.engine.flush();
        self.input.flush();
        self.pacer.stop();
        self.output.flush();
        self.stats_posted = None;
    }
}

/// What the sink pad calls.
impl Player {
    pub fn set_pt_map(&mut self, formats: Vec<(u8, PayloadFormat)>) {
        self.formats.set_pt_map(formats, &mut self.engine);
    }

    /// `reference` is a packet of the stream that has the host's reference timestamp meta, if any.
    pub fn set_host_timing(
        &mut self,
        schedule: Option<Schedule>,
        reference: Option<&gst::BufferRef>,
    ) {
        self.engine.set_schedule(schedule);
        if let Some(packet) = reference {
            self.output.note_reference_time(packet);
        }
    }

    /// Whether these caps say nothing new of their payload type.
    pub fn repeats_caps(&self, caps: &gst::StructureRef) -> bool {
        self.formats.has_seen(caps)
    }

    pub fn map_payload(&mut self, payload_type: u8, format: PayloadFormat) {
        self.engine.map_payload(payload_type, format);
    }

    /// Takes caps, with what they say unless their packets are to be skipped.
    pub fn describe(
        &mut self,
        caps: &gst::StructureRef,
        description: Option<Description>,
    ) -> Result<(), String> {
        self.output.note_input_caps(caps);
        self.formats.describe(description, &mut self.engine)?;
        self.formats.remember(caps);
        Ok(())
    }

    /// Whether there have been caps, or a `pt-map`.
    pub fn is_described(&self) -> bool {
        self.formats.is_described()
    }

    /// A payload type of `packet`, or inside it, whose format has yet to be looked for.
    pub fn take_unknown_type(&mut self, packet: &RtpPacket, bytes: &[u8]) -> Option<u8> {
        self.formats.take_unknown(packet, bytes, &mut self.engine)
    }

    pub fn set_segment(&mut self, segment: Option<gst::FormattedSegment<ClockTime>>) {
        self.input.set_segment(segment.clone());
        self.output.note_input_segment(segment);
    }

    pub fn has_had_packets(&self) -> bool {
        self.source().is_some() || self.engine.stats().packets_received > 0
    }

    pub fn source(&self) -> Option<InputKind> {
        self.input.source()
    }

    pub fn set_source(&mut self, source: InputKind) {
        self.input.set_source(source);
        self.tune_engine();
    }

    pub fn queue_event(&mut self, event: gst::Event) {
        self.output.queue_event(event);
    }

    pub fn end_stream(&mut self, eos: gst::Event) {
        self.engine.end_stream();
        self.input.end();
        self.output.queue_eos(eos);
    }

    /// Upstream's EOS, if that has come.
    pub fn eos(&self) -> Option<&gst::Event> {
        self.output.eos()
    }

    pub fn arrival_time(
        &mut self,
        buffer: &gst::BufferRef,
        packet: Option<&RtpPacket>,
        now: ClockTime,
    ) -> Arrival {
        let clock_rate = |packet: &RtpPacket| {
            Some(
                self.engine
                    .payload_format(packet.payload_type())?
                    .clock_rate(),
            )
        };
        let packet = packet.map(|packet| (packet, clock_rate(packet)));
        let scheduling_delay_end = self.pacer.note_packet(now);
        let arrival = self.input.arrival_time(
            buffer,
            packet,
            PlayPosition {
                scheduling_delay_end,
                ..self.position(now)
            },
        );
        if !arrival.backdated.is_zero() {
            self.pacer.note_backlog(now);
        }
        arrival
    }

    /// Whether a packet may come in, or is to wait at the sink pad and ask again after each frame.
    pub fn admit(&mut self, arrival: Arrival, now: ClockTime) -> bool {
        self.input.admit(arrival, self.position(now))
    }

    pub fn is_holding_input(&self) -> bool {
        self.input.is_holding()
    }

    /// Keeps the engine in step with its input while downstream blocks, so that it plays just what
    /// it would have played otherwise.
    pub fn render_overdue(&mut self, now: ClockTime) {
        let overdue = now.saturating_sub(MAX_ENGINE_LAG);
        let max_backlog = self.max_backlog();
        while self
            .pacer
            .next_frame()
            .is_some_and(|next| next + self.latency().lag() < overdue)
            && !self.pacer.is_settling(now)
            && self
                .backlog_start()
                .is_some_and(|oldest| !self.pacer.overflows(oldest, now, max_backlog))
            && self
                .render_time(overdue)
                .is_some_and(|time| time <= overdue)
            && self.render().is_some()
        {}
    }

    /// Takes a packet. `timer` is the running time that the task waits for, if any. Returns the
    /// notifications to send, and whether to wake the task.
    pub fn insert(
        &mut self,
        buffer: &gst::BufferRef,
        bytes: &[u8],
        packet: Option<&RtpPacket>,
        arrival: ClockTime,
        now: ClockTime,
        timer: Option<ClockTime>,
    ) -> (Vec<Notification>, bool) {
        let insertion = self
            .engine
            .insert(bytes, arrival.into(), input::origin(buffer));
        gst::log!(
            CAT,
            id = &self.name,
            "Packet {} arrived at {arrival}: {:?}{}",
            packet.map_or("?".into(), |packet| packet.sequence_number().to_string()),
            insertion.outcome,
            insertion
                .relative_delay
                .map_or(String::new(), |delay| format!(
                    ", {delay:.1?} behind the fastest"
                )),
        );
        if insertion.outcome == Outcome::Queued {
            self.output.note_reference_time(buffer);
        }
        self.output.note_arrival(arrival);
        if insertion.outcome != Outcome::Ignored
            && let Some(packet) = packet
            && let Some(silence) = self.input.hear_sender(arrival)
        {
            self.notifications
                .push(Notification::SenderReturned(packet.ssrc(), silence));
        }
        let starts = self.pacer.next_frame().is_none() && self.engine.output_format().is_some();
        if starts {
            self.pacer.start(arrival, now);
        }
        self.poll_engine(now);

        let is_worth_waking = timer.is_some_and(|timer| self.pacer.is_worth_waking(timer, now));
        let has_work = |timer| {
            self.nack_time().is_some_and(|time| time < timer)
                || (is_worth_waking && self.render_time(now).is_some_and(|time| time <= now))
        };
        let wakes = starts || self.input.is_paced() || timer.is_some_and(has_work);
        if wakes {
            self.pacer.note_waking(now);
        }
        (std::mem::take(&mut self.notifications), wakes)
    }

    fn position(&self, now: ClockTime) -> PlayPosition {
        PlayPosition {
            now,
            lag: self.latency().lag(),
            host_latency: self.host.latency.unwrap_or_default(),
            next_frame: self.pacer.next_frame(),
            scheduling_delay_end: None,
        }
    }
}

/// What the task calls.
impl Player {
    /// Makes frames until there is something to do.
    pub fn next_job(&mut self, time: TaskTime) -> Job {
        loop {
            if let Some(job) = self.housekeeping() {
                return job;
            }
            let wait = match time {
                _ if self.pacer.next_frame().is_none() => return self.idle(),
                TaskTime::Paused => return self.idle(),
                TaskTime::Prerolling => (!self.owes_preroll()).then_some(Job::Idle),
                TaskTime::Running { now, base_time } => self.pace(now, base_time),
            };
            if wait.is_some() && self.joins_frames() {
                self.output.finish_buffer();
            }
            if let Some(buffer) = self.output.take_buffer() {
                if let (TaskTime::Running { now, .. }, Some(pts)) = (time, buffer.pts()) {
                    self.pacer.begin_push(pts, now);
                }
                return Job::Push(buffer);
            }
            match wait {
                Some(job) if self.notifications.is_empty() => return job,
                None if self.render().is_none() => return self.idle(),
                _ => {}
            }
        }
    }

    /// Downstream may take other formats now.
    pub fn reconsider_format(&mut self) {
        self.output.reconsider();
    }

    pub fn set_feeds_mixer(&mut self, feeds_mixer: bool) {
        self.feeds_mixer = feeds_mixer;
    }

    pub fn set_format(&mut self, format: OutputFormat, fallback: Option<OutputFormat>) {
        gst::info!(CAT, id = &self.name, "Playing {}", format.caps);
        self.engine.set_output_format(format.audio);
        self.output.set_format(format, fallback);
    }

    pub fn output_caps(&self) -> Option<gst::Caps> {
        self.output.caps()
    }

    /// Downstream has refused the buffer for `pts`. Returns whether there was a former format to go
    /// back to: some elements offer formats that they cannot change to once they have begun.
    pub fn note_not_negotiated(&mut self, pts: ClockTime) -> bool {
        self.pacer.skip(pts, ClockTime::ZERO);
        self.output.break_off();
        self.output.reconsider();
        let fallback = self.output.take_fallback();
        fallback
            .map(|format| self.set_format(format, None))
            .is_some()
    }

    /// Downstream is stopped, and will have forgotten our events when it starts.
    pub fn note_stopped_peer(&mut self) {
        self.output.resend_sticky_events();
    }

    /// Takes the running times of a push, if there is a clock. Returns whether downstream takes
    /// audio too slowly ever to catch up.
    pub fn end_push(
        &mut self,
        pts: ClockTime,
        duration: ClockTime,
        push: Option<std::ops::Range<ClockTime>>,
    ) -> bool {
        self.output.take_fallback();
        let Some(push) = push else {
            return false;
        };
        let frames = (duration + FRAME / 2).nseconds() / FRAME.nseconds();
        let adapts = self.settings.output.adaptive_latency;
        let outcome = self.pacer.end_push(pts, frames as u32, push, adapts);
        if outcome.has_new_latency {
            let latency = self.latency().reported();
            gst::info!(CAT, id = &self.name, "The output latency is now {latency}");
            self.notifications.push(Notification::LatencyChanged);
        }
        if outcome.has_new_overload {
            let change = if self.pacer.is_overloaded() {
                "begins"
            } else {
                "ends"
            };
            gst::warning!(CAT, id = &self.name, "Overload {change}");
            self.tune_engine();
        }
        outcome.stays_behind && !self.input.is_paced()
    }

    pub fn skip_to_present(&mut self, now: ClockTime, cause: SkipCause) {
        let Some(oldest) = self.backlog_start() else {
            return;
        };
        let skipped = self.pacer.skip(oldest, now);
        self.output.break_off();
        gst::warning!(
            CAT,
            id = &self.name,
            "Skipping {skipped} of output: {cause:?}"
        );
        if !self
            .skip_warned
            .is_some_and(|last| (last..last + WARNING_INTERVAL).contains(&now))
        {
            self.skip_warned = Some(now);
            self.notifications
                .push(Notification::Skipped(skipped, cause));
        }
    }

    /// The jobs that need no clock: `decodebin` lets us play only once it has seen our caps.
    fn housekeeping(&mut self) -> Option<Job> {
        if !self.notifications.is_empty() {
            return Some(Job::Notify(std::mem::take(&mut self.notifications)));
        }
        let has_started = self.pacer.next_frame().is_some();
        let is_over =
            !has_started || (self.output.oldest_unsent().is_none() && self.engine.is_drained());
        let eos = if is_over {
            self.output.eos().cloned()
        } else {
            None
        };
        if has_started
            && eos.is_none()
            && let Some(proposal) = self
                .output
                .proposal(self.engine.native_format(), self.engine.output_format())
        {
            return Some(Job::Negotiate(proposal));
        }
        if (has_started || eos.is_some())
            && let Some(events) = self.output.take_pending_events()
        {
            return Some(Job::SendEvents(events));
        }
        eos.map(Job::Finish)
    }

    fn idle(&mut self) -> Job {
        self.pacer.begin_wait(None);
        Job::Idle
    }

    /// Whether another frame is due without a clock. A live source gets one buffer made, and a
    /// non-live one as much as has been read.
    fn owes_preroll(&self) -> bool {
        let played = self.pacer.played();
        let now = self.last_tick();
        let is_read =
            |next| self.input.is_paced() && self.input.packets_expected_until(next, now).is_zero();
        played <= self.latency().buffer_span()
            || (played < MAX_PREROLL && self.pacer.next_frame().is_some_and(is_read))
    }

    /// The wait that is called for, or `None` if the next frame is due.
    fn pace(&mut self, now: ClockTime, base_time: ClockTime) -> Option<Job> {
        match self
            .pacer
            .follow_clock(now, self.backlog_start(), self.max_backlog())
        {
            Some(ClockEvent::WentBack) => {
                gst::warning!(CAT, id = &self.name, "The running time went back to {now}");
                self.engine.flush();
                self.input.restart_clock();
                self.output.break_off();
                self.stats_posted = None;
            }
            Some(ClockEvent::Overflow) => self.skip_to_present(now, SkipCause::Blocked),
            None => {}
        }
        if self.output.has_buffer() {
            return None;
        }
        self.poll_engine(now);
        let render = self.render_time(now).filter(|&time| time > now)?;
        let delay = clock_time(self.engine.current_delay());
        let frames_left = self.frames_left();
        let packet = (!self.input.is_paced())
            .then(|| self.pacer.packet_time(now, base_time, delay, frames_left));
        let others = packet.flatten().into_iter().chain(self.nack_time());
        let until = others.fold(render, ClockTime::min);
        self.pacer.begin_wait(Some(until));
        Some(Job::WaitUntil(until))
    }

    fn render_time(&self, now: ClockTime) -> Option<ClockTime> {
        let next_frame = self.pacer.next_frame()?;
        let frame = NextFrame {
            is_ready: self.engine.is_ready(next_frame.into()),
            target_delay: clock_time(self.engine.target_delay()),
            frames_left: self.frames_left(),
            input_until: self.input.packets_expected_until(next_frame, now),
        };
        self.pacer.render_time(now, &frame)
    }

    /// The running time of the next NACK.
    fn nack_time(&self) -> Option<ClockTime> {
        Some(clock_time(self.engine.poll_timeout()?).saturating_add(self.latency().lag()))
    }

    /// Makes one frame.
    fn render(&mut self) -> Option<()> {
        let time = self.pacer.next_frame()?;
        let capacity = if self.joins_frames() {
            MAX_JOINED_FRAMES
        } else {
            self.settings.output.frames_per_buffer
        };
        let frame = self.engine.pull(time.into())?;
        self.pacer.advance();
        gst::log!(
            CAT,
            id = &self.name,
            "Frame at {time}: {:?}, delay {:.1?} for a target of {:.1?}, {:.1?} buffered{}",
            frame.operation,
            frame.delay,
            frame.target_delay,
            frame.buffered,
            frame
                .recovery
                .map_or(String::new(), |source| format!(", recovered by {source:?}")),
        );
        let settings = self.settings.output;
        self.output.write(&frame, time, capacity)?;

        if let Some(silence) = self
            .input
            .check_silence(time, clock_time(settings.silence_timeout))
        {
            let ssrc = self.engine.stats().ssrc as u32;
            self.notifications
                .push(Notification::SenderSilent(ssrc, silence));
        }
        let interval = clock_time(settings.stats_interval);
        let posted = *self.stats_posted.get_or_insert(time);
        if !interval.is_zero() && time >= posted + interval {
            self.stats_posted = Some(time);
            self.notifications.push(Notification::Stats(self.stats()));
        }
        Some(())
    }

    /// Collects what the engine has to say at the running time `now`.
    fn poll_engine(&mut self, now: ClockTime) {
        let now = now.saturating_sub(self.latency().lag());
        while let Some(nack) = self.engine.poll_nack(now.into()) {
            self.notifications.push(Notification::Nack { nack, now });
        }
        while let Some(event) = self.engine.poll_event() {
            self.notifications.push(Notification::Event(event));
        }
    }

    /// Whether frames that are ready together go out in one buffer. A mixer cuts its input anew,
    /// and each buffer that it makes wait costs several context switches.
    fn joins_frames(&self) -> bool {
        self.feeds_mixer && !self.settings.output.has_chosen_duration
    }

    /// The frames that must be made before the next buffer can go out.
    fn frames_left(&self) -> u32 {
        match self.output.frames_left() {
            Some(left) if !self.joins_frames() => left,
            _ => self.settings.output.frames_per_buffer,
        }
    }

    /// The time of the oldest audio that downstream has not had, unless input waits for the output.
    fn backlog_start(&self) -> Option<ClockTime> {
        if self.input.is_paced() {
            return None;
        }
        self.output.oldest_unsent().or(self.pacer.next_frame())
    }

    fn max_backlog(&self) -> ClockTime {
        clock_time(self.engine.settings().max_backlog)
    }
}
