// SPDX-License-Identifier: MPL-2.0

//! The sink pad. A live source never waits here for downstream, except in a flush.

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError};
use rtp_types::RtpPacket;

use super::run_state::RunState;
use super::{Locked, NetEqSrc};
use crate::gst_codecs::{CodecError, playable_caps};
use crate::neteqsrc::input::InputKind;
use crate::neteqsrc::notifications::Notification;
use crate::neteqsrc::{CAT, host};
use crate::rtp_caps::{self, CAPS_EXAMPLE};
use crate::util::rtp_header::Header;
use crate::util::topology;

impl NetEqSrc {
    pub(super) fn sink_chain(
        &self,
        buffer: &gst::BufferRef,
    ) -> Result<gst::FlowSuccess, FlowError> {
        let Ok(bytes) = buffer.map_readable() else {
            gst::element_imp_error!(self, gst::ResourceError::Read, ["Failed to map a buffer"]);
            return Err(FlowError::Error);
        };
        let packet = RtpPacket::parse(&bytes).ok();
        let mut shared = self.prepare_for_packet(Header::of(buffer))?;
        while let Some(packet) = &packet
            && let Some(payload_type) = shared.player.take_unknown_type(packet, &bytes)
        {
            // This may load plugins.
            drop(shared);
            let format = host::find_format(self.obj().upcast_ref(), payload_type);
            let format = format
                .and_then(|found| found.inspect_err(|why| self.warn_of_codec_error(why)).ok());
            shared = self.shared();
            if let Some(format) = format {
                shared.player.map_payload(payload_type, format);
            }
        }

        let (mut shared, mut now) = self.now(shared)?;
        let arrival = shared.player.arrival_time(buffer, packet.as_ref(), now);
        if !shared.player.admit(arrival, now) {
            // Only once: the task wakes us in turn.
            self.wake_task(shared);
            (shared, now) = self.now(self.shared())?;
            while !shared.player.admit(arrival, now) {
                (shared, now) = self.now(self.progress.wait(shared).unwrap())?;
            }
        }
        if shared.task.is_pushing() {
            shared.player.render_overdue(now);
        }
        let timer = shared.task.timer();
        let flow = shared.task.flow();
        let (notifications, wakes) =
            shared
                .player
                .insert(buffer, &bytes, packet.as_ref(), arrival.time, now, timer);
        if wakes {
            self.wake_task(shared);
        } else {
            drop(shared);
        }
        self.send(notifications);
        self.host.note_time(now);
        flow
    }

    /// Follows the latency and the settings of whatever is upstream.
    fn look_upstream(&self, ssrc: u32) {
        let attaches = self.settings().attach;
        self.host
            .look_upstream(self.obj().upcast_ref(), ssrc, attaches);
        let (_, latency) = topology::upstream_latency(&self.sinkpad);
        if self.shared().player.set_upstream_latency(latency) {
            self.send(vec![Notification::LatencyChanged]);
        }
        self.follow_host();
    }

    /// Refreshes what is known of upstream where that is due, and checks that packets can be taken.
    fn prepare_for_packet(&self, header: Option<Header>) -> Result<Locked<'_>, FlowError> {
        let element = self.obj();
        if let Some(header) = header
            && self.host.is_outdated(header.ssrc)
        {
            self.look_upstream(header.ssrc);
        }
        let info = header
            .map(|header| self.host.packet_info(header))
            .unwrap_or_default();
        let mut shared = self.shared();
        if shared.player.source().is_none() {
            drop(shared);
            let (is_live, _) = topology::upstream_latency(&self.sinkpad);
            let source = InputKind::behind(&self.sinkpad, is_live);
            gst::info!(CAT, imp = self, "The source is {source:?}");
            shared = self.shared();
            shared.player.set_source(source);
        }
        if let Some(caps) = &info.caps {
            drop(shared);
            self.set_input_caps(caps);
            shared = self.shared();
        }
        shared
            .player
            .set_host_timing(info.schedule, info.reference.as_deref());
        if !matches!(shared.run, RunState::Playing) {
            // Reading a state takes only the object's lock.
            let is_non_live = matches!(shared.player.source(), Some(InputKind::NonLive { .. }));
            shared.run =
                RunState::while_paused(element.upcast_ref(), shared.has_played, is_non_live);
            self.wake_task(shared);
            shared = self.shared();
        }
        if !shared.player.is_described() {
            // A packet that was under way during our restart comes ahead of the caps.
            drop(shared);
            let caps = self.sinkpad.peer().and_then(|peer| peer.current_caps());
            if caps.is_some_and(|caps| !self.set_input_caps(&caps)) {
                return Err(FlowError::NotNegotiated);
            }
            shared = self.shared();
        }
        shared.task.check_running()?;
        if !shared.player.is_described() {
            drop(shared);
            gst::element_imp_error!(
                self,
                gst::CoreError::Negotiation,
                ("The RTP packets have no caps: set caps=\"{CAPS_EXAMPLE}\" or the like upstream")
            );
            return Err(FlowError::NotNegotiated);
        }
        Ok(shared)
    }

    /// The running time, if packets can still be taken.
    fn now<'a>(&'a self, mut shared: Locked<'a>) -> Result<(Locked<'a>, ClockTime), FlowError> {
        shared.task.check_running()?;
        let now = match shared.clock(self.obj().upcast_ref()) {
            Some(clock) => clock.now(),
            None if !matches!(shared.run, RunState::Playing) => shared.player.last_tick(),
            None => {
                drop(shared);
                gst::element_imp_error!(
                    self,
                    gst::CoreError::Clock,
                    ("Audio is played on the pipeline's clock, and there is none: let it choose one")
                );
                return Err(FlowError::Error);
            }
        };
        Ok((shared, now))
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        use gst::EventView;

        gst::debug!(CAT, imp = self, "Handling {event:?}");
        match event.view() {
            EventView::Caps(caps) => return self.set_input_caps(caps.caps()),
            EventView::Segment(segment) => {
                self.host.invalidate();
                let segment = segment.segment().downcast_ref().cloned();
                self.shared().player.set_segment(segment);
            }
            EventView::FlushStart(_) => {
                self.interrupt_task();
                return self.srcpad.push_event(event);
            }
            EventView::FlushStop(_) => {
                self.await_flush();
                let forwarded = self.srcpad.push_event(event);
                return self.restart_task().is_ok() && forwarded;
            }
            // A funnel repeats stream-start at each switch, so it starts a new stream only after
            // EOS.
            EventView::StreamStart(_) if self.shared().player.eos().is_some() => {
                return self.restart_task().is_ok();
            }
            EventView::Eos(_) => {
                let mut shared = self.shared();
                shared.player.end_stream(event.clone());
                let has_stopped = shared.task.check_running().is_err();
                self.wake_task(shared);
                if has_stopped {
                    return self.srcpad.push_event(event);
                }
            }
            // Downstream gets a stream of our own, which has no gaps.
            EventView::StreamStart(_) | EventView::Gap(_) => {}
            _ if event.has_name("GstRTPPacketLost") => {}
            _ if event.is_serialized() => self.shared().player.queue_event(event),
            _ => return gst::Pad::event_default(&self.sinkpad, Some(&*self.obj()), event),
        }
        true
    }

    fn set_input_caps(&self, caps: &gst::CapsRef) -> bool {
        let Some(structure) = caps.structure(0) else {
            return false;
        };
        if self.shared().player.repeats_caps(structure) {
            return true;
        }
        // This may load plugins, so it is done without the lock.
        let found = rtp_caps::from_caps(structure);
        let describe = |found| Ok(self.shared().player.describe(structure, Some(found))?);
        let Err(error) = found.and_then(describe) else {
            return true;
        };
        // The sender chooses its payload types, and must not be able to end a call with one. Only
        // the application's own description of the stream is fatal.
        let is_named =
            structure.has_field("encoding-name") || !host::copies_payload_types(&self.sinkpad);
        let has_begun = self.shared().player.has_had_packets();
        if is_named && !has_begun {
            error.post_missing_plugin(self.obj().upcast_ref());
            gst::element_imp_error!(
                self,
                gst::StreamError::CodecNotFound,
                ("Cannot play this stream: {error}"),
                ["{caps}"]
            );
            return false;
        }
        gst::warning!(CAT, imp = self, "Ignoring {caps}: {error}");
        self.warn_of_codec_error(&error);
        self.shared().player.describe(structure, None).is_ok()
    }

    /// Warns of a format that is skipped while the call goes on. The engine warns of its packets
    /// anyway.
    fn warn_of_codec_error(&self, error: &CodecError) {
        if error.has_hint() {
            error.post_missing_plugin(self.obj().upcast_ref());
            gst::element_imp_warning!(
                self,
                gst::StreamError::CodecNotFound,
                ("Skipping packets: {error}")
            );
        }
    }

    pub(super) fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        // Refused caps make an autoplugger try the stock elements. Anyone else is better served by
        // the error that the caps event gives.
        if let gst::QueryViewMut::AcceptCaps(query) = query.view_mut()
            && host::is_autoplugged(self.obj().upcast_ref())
            && self.shared().player.source().is_none()
            && self.obj().current_state() < gst::State::Playing
        {
            let is_playable = query.caps().iter().all(|caps| {
                let payload_type = caps.get::<i32>("payload").unwrap_or_default();
                rtp_caps::is_playable(Some(caps), payload_type as u8)
            });
            query.set_result(is_playable);
            return true;
        }
        if let gst::QueryViewMut::Caps(query) = query.view_mut() {
            query.set_result(&playable_caps::answer(&self.sinkpad, query.filter()));
            return true;
        }
        if query.is_serialized() {
            // No packet goes downstream, and none is held: the engine copies what it keeps.
            return matches!(query.view(), gst::QueryView::Drain(_));
        }
        gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query)
    }
}
