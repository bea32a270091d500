// SPDX-License-Identifier: MPL-2.0

//! What the player does with packets, caps and events.

use gst::ClockTime;
use rtp_types::RtpPacket;

use super::{Player, TaskState};
use crate::engine::{Insertion, Outcome, PayloadFormat};
use crate::gst_codecs::CodecError;
use crate::neteqsrc::CAT;
use crate::neteqsrc::host::HostTiming;
use crate::neteqsrc::input::{self, Arrival, InputKind, PlayPosition};
use crate::neteqsrc::notifications::Notification;
use crate::rtp_caps::Description;

/// While the task is held in a push, the sink pad makes the frames that are this much overdue.
const MAX_ENGINE_LAG: ClockTime = ClockTime::from_mseconds(100);

/// A buffer at the sink pad. It is offered to the player until that takes it.
pub struct InputPacket<'a> {
    buffer: &'a gst::BufferRef,
    bytes: &'a [u8],
    rtp: Option<RtpPacket<'a>>,
    timing: HostTiming,
    /// The arrival stays as it was first found, however long the packet then waits.
    arrival: Option<Arrival>,
    /// The answer to [`PacketResult::UnknownPayloadType`].
    pub found_format: Option<(u8, PayloadFormat)>,
}

impl<'a> InputPacket<'a> {
    pub fn new(buffer: &'a gst::BufferRef, bytes: &'a [u8], timing: HostTiming) -> Self {
        Self {
            buffer,
            bytes,
            rtp: RtpPacket::parse(bytes).ok(),
            timing,
            arrival: None,
            found_format: None,
        }
    }
}

/// Unless the packet has been taken, the sink pad does as it is asked and offers it again.
pub enum PacketResult {
    Taken {
        wakes_task: bool,
        notifications: Vec<Notification>,
    },
    /// Find out whether the source is live, and configure that.
    UnknownSource,
    /// There have been no caps, and there is no `pt-map`.
    NoCaps,
    /// Look for this type's format. It is asked for only once.
    UnknownPayloadType(u8),
    /// The source is ahead of the output. Wait for the task to make a frame.
    TooEarly,
}

pub enum CapsResult {
    Accepted,
    /// The packets of these caps will be skipped, and the call goes on.
    Skipped(CodecError),
    Refused(CodecError),
}

pub enum EventResult {
    Handled,
    /// The task has work to do.
    WakeTask,
    /// The task has stopped, so push this EOS from the sink pad.
    PushEos(gst::Event),
    /// The last stream is over, so start the task afresh.
    RestartTask,
}

impl Player {
    /// `now` is the running time, if there is a clock.
    pub fn on_packet(
        &mut self,
        packet: &mut InputPacket<'_>,
        now: Option<ClockTime>,
    ) -> PacketResult {
        let Some(source) = self.config.source else {
            return PacketResult::UnknownSource;
        };
        if !self.formats.is_described() {
            return PacketResult::NoCaps;
        }
        if let Some((payload_type, format)) = packet.found_format.take() {
            self.engine.map_payload(payload_type, format);
        }
        if let Some(rtp) = &packet.rtp
            && let Some(unknown) = self
                .formats
                .take_unknown(rtp, packet.bytes, &mut self.engine)
        {
            return PacketResult::UnknownPayloadType(unknown);
        }

        let now = now.unwrap_or(self.pacer.last_tick());
        let arrival = match packet.arrival {
            Some(arrival) => arrival,
            None => self.arrival_of(packet, source, now),
        };
        packet.arrival = Some(arrival);
        if !self.input.admit(arrival, self.position(source, now)) {
            return PacketResult::TooEarly;
        }
        if self.task == TaskState::Pushing {
            self.render_overdue(now);
        }
        self.insert(packet, arrival.time);

        let starts = self.pacer.next_frame().is_none() && self.engine.output_format().is_some();
        if starts {
            self.pacer.start(arrival.time, now);
        }
        self.poll_engine(now);
        let wakes_task =
            self.has_work_before_timer(now) || starts || self.input.throttle.paces_input();
        if wakes_task {
            self.pacer.wakeup.note_signal(now);
            if let TaskState::Waiting(_) = self.task {
                self.task = TaskState::Working;
            }
        }
        PacketResult::Taken {
            wakes_task,
            notifications: std::mem::take(&mut self.notifications),
        }
    }

    /// Takes a serialized event other than caps and flushes.
    pub fn on_event(&mut self, event: gst::Event, is_task_running: bool) -> EventResult {
        use gst::EventView;

        match event.view() {
            EventView::Segment(segment) => {
                let segment = segment.segment().downcast_ref().cloned();
                self.input.set_segment(segment.clone());
                self.output.note_input_segment(segment);
            }
            EventView::Eos(_) => {
                self.engine.end_stream();
                self.input.throttle.end();
                self.output.set_eos(Some(event.clone()));
                if is_task_running {
                    return EventResult::WakeTask;
                }
                return EventResult::PushEos(event);
            }
            // A funnel repeats stream-start at each switch, so only one after EOS starts a stream.
            EventView::StreamStart(_) if self.output.eos().is_some() => {
                if !is_task_running {
                    return EventResult::RestartTask;
                }
                // The old stream is still playing, and the new one follows it with no EOS between.
                self.output.set_eos(None);
                self.input.throttle.restart();
                self.config.source = None;
            }
            // Downstream gets a stream of our own, which has no gaps.
            EventView::StreamStart(_) | EventView::Gap(_) => {}
            _ if event.has_name("GstRTPPacketLost") => {}
            _ => self.output.queue_event(event),
        }
        EventResult::Handled
    }

    /// Whether these caps say nothing new of their payload type.
    pub fn has_seen_caps(&self, caps: &gst::StructureRef) -> bool {
        self.formats.has_seen(caps)
    }

    /// Takes caps, with what they were found to say. `is_from_sender` says that only a packet's
    /// payload type is behind them.
    pub fn on_caps(
        &mut self,
        caps: &gst::StructureRef,
        description: Result<Description, CodecError>,
        is_from_sender: bool,
    ) -> CapsResult {
        self.output.note_input_caps(caps);
        let described = description
            .and_then(|description| Ok(self.formats.describe(description, &mut self.engine)?));
        // The sender chooses its payload types, and must not be able to end a call with one. Only
        // the application's own description of the stream is fatal.
        let result = match described {
            Ok(()) => CapsResult::Accepted,
            Err(error) if is_from_sender || self.has_had_packets() => CapsResult::Skipped(error),
            Err(error) => return CapsResult::Refused(error),
        };
        self.formats.remember(caps);
        result
    }

    pub fn set_pt_map(&mut self, formats: Vec<(u8, PayloadFormat)>) {
        self.formats.set_pt_map(formats, &mut self.engine);
    }

    /// `None` until the stream's first packet.
    pub fn source(&self) -> Option<InputKind> {
        self.config.source
    }

    fn has_had_packets(&self) -> bool {
        self.config.source.is_some() || self.engine.stats().packets_received > 0
    }

    fn position(&self, source: InputKind, now: ClockTime) -> PlayPosition {
        PlayPosition {
            source,
            now,
            lag: self.latency().lag(),
            host_latency: self.latency().inputs.host,
            next_frame: self.pacer.next_frame(),
            scheduling_delay_end: self.pacer.lateness.scheduling_delay_end(now),
        }
    }

    fn arrival_of(&mut self, packet: &InputPacket, source: InputKind, now: ClockTime) -> Arrival {
        let rtp = packet.rtp.as_ref().map(|rtp| {
            let format = self.engine.payload_format(rtp.payload_type());
            (rtp, format.map(PayloadFormat::clock_rate))
        });
        self.pacer.lateness.note_activity(now);
        let position = self.position(source, now);
        let arrival = self.input.arrival_time(packet.buffer, rtp, position);
        if !arrival.backdated.is_zero() {
            self.pacer.lateness.note_backlog(now);
        }
        arrival
    }

    /// Keeps the engine in step with its input while downstream blocks, so that it plays just what
    /// it would have played otherwise.
    fn render_overdue(&mut self, now: ClockTime) {
        while self.is_overdue(now) && self.render().is_some() {}
    }

    fn is_overdue(&self, now: ClockTime) -> bool {
        let (Some(next_frame), Some(oldest)) = (self.pacer.next_frame(), self.backlog_start())
        else {
            return false;
        };
        let overdue = now.saturating_sub(MAX_ENGINE_LAG);
        next_frame + self.latency().lag() < overdue
            && now >= self.pacer.lateness.settled_at()
            && !self.pacer.overflows(oldest, now, self.max_backlog())
            && !self.output.is_full()
            && self
                .render_time(overdue)
                .is_some_and(|time| time <= overdue)
    }

    fn insert(&mut self, packet: &InputPacket<'_>, arrival: ClockTime) {
        self.engine.set_schedule(packet.timing.schedule);
        if let Some(reference) = &packet.timing.reference {
            self.output.note_reference_time(reference);
        }
        let origin = input::origin(packet.buffer);
        let insertion = self.engine.insert(packet.bytes, arrival.into(), origin);
        self.log_insertion(packet, arrival, insertion);
        if insertion.outcome == Outcome::Queued {
            self.output.note_reference_time(packet.buffer);
        }
        self.output.note_arrival(arrival);
        if insertion.outcome != Outcome::Ignored
            && let Some(rtp) = &packet.rtp
        {
            let message = self.monitor.on_packet(rtp.ssrc(), arrival);
            self.notifications.extend(message);
        }
    }

    fn log_insertion(&self, packet: &InputPacket<'_>, arrival: ClockTime, insertion: Insertion) {
        gst::log!(
            CAT,
            id = &self.name,
            "Packet {} arrived at {arrival}: {:?}{}",
            (packet.rtp.as_ref()).map_or("?".into(), |rtp| rtp.sequence_number().to_string()),
            insertion.outcome,
            insertion
                .relative_delay
                .map_or(String::new(), |delay| format!(
                    ", {delay:.1?} behind the fastest"
                )),
        );
    }

    /// Whether a NACK or a frame is due before the task would wake by itself.
    fn has_work_before_timer(&mut self, now: ClockTime) -> bool {
        let TaskState::Waiting(timer) = self.task else {
            return false;
        };
        let buffer_span = self.latency().inputs.buffer_span;
        let is_worth_waking = self.pacer.wakeup.is_worth_it(timer, now, buffer_span);
        self.nack_time().is_some_and(|time| time < timer)
            || (is_worth_waking && self.render_time(now).is_some_and(|time| time <= now))
    }
}
