// SPDX-License-Identifier: MPL-2.0

//! The sink pad. A live source never waits here for downstream, except in a flush.

use gst::FlowError;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::NetEqSrc;
use super::clock::ClockReading;
use crate::gst_codecs::{CodecError, playable_caps};
use crate::neteqsrc::CAT;
use crate::neteqsrc::host::{self, HostTiming};
use crate::neteqsrc::input::InputKind;
use crate::neteqsrc::notifications::Notification;
use crate::neteqsrc::player::{CapsResult, EventResult, InputPacket, PacketResult};
use crate::rtp_caps::{self, CAPS_EXAMPLE};
use crate::util::rtp_header::Header;
use crate::util::topology;

impl NetEqSrc {
    /// Offers the packet to the player until that takes it, and gets whatever it lacks meanwhile.
    pub(super) fn sink_chain(
        &self,
        buffer: &gst::BufferRef,
    ) -> Result<gst::FlowSuccess, FlowError> {
        let Ok(bytes) = buffer.map_readable() else {
            gst::element_imp_error!(self, gst::ResourceError::Read, ["Failed to map a buffer"]);
            return Err(FlowError::Error);
        };
        let timing = Header::of(buffer).map(|header| self.ask_host(header));
        let mut packet = InputPacket::new(buffer, &bytes, timing.unwrap_or_default());
        let mut has_woken_task = false;
        self.follow_pipeline_state();
        loop {
            let now = self.running_time()?;
            let mut shared = self.shared();
            shared.task.check_running()?;
            match shared.player.on_packet(&mut packet, now) {
                PacketResult::Taken {
                    wakes_task,
                    notifications,
                } => {
                    let flow = shared.task.flow();
                    if wakes_task {
                        self.wake_task(shared);
                    } else {
                        drop(shared);
                    }
                    self.send(notifications);
                    self.host.note_time(now.unwrap_or_default());
                    return flow;
                }
                PacketResult::UnknownSource => {
                    drop(shared);
                    self.identify_source();
                }
                PacketResult::NoCaps => {
                    drop(shared);
                    self.take_peer_caps()?;
                }
                PacketResult::UnknownPayloadType(payload_type) => {
                    // This may load plugins.
                    drop(shared);
                    match host::find_format(self.obj().upcast_ref(), payload_type) {
                        Some(Ok(format)) => packet.found_format = Some((payload_type, format)),
                        Some(Err(error)) => self.warn_of_codec_error(&error),
                        None => {}
                    }
                }
                PacketResult::TooEarly if has_woken_task => self.await_progress(shared),
                PacketResult::TooEarly => {
                    has_woken_task = true;
                    self.wake_task(shared);
                }
            }
        }
    }

    /// Refreshes what is known of upstream where that is due, and gets the host's word on a packet.
    fn ask_host(&self, header: Header) -> HostTiming {
        if self.host.is_outdated(header.ssrc) {
            self.look_upstream(header.ssrc);
        }
        let info = self.host.packet_info(header);
        if let Some(caps) = &info.caps {
            // The sender has chosen this payload type, so it must not be able to end the call.
            self.take_caps(caps, true);
        }
        info.timing
    }

    /// Follows the latency and the settings of whatever is upstream.
    fn look_upstream(&self, ssrc: u32) {
        let attaches = self.settings().attach;
        self.host
            .look_upstream(self.obj().upcast_ref(), ssrc, attaches);
        let (_, latency) = topology::upstream_latency(&self.sinkpad);
        let mut former = latency;
        self.configure(|config| former = std::mem::replace(&mut config.upstream_latency, latency));
        if former != latency {
            self.send(vec![Notification::LatencyChanged]);
        }
        self.follow_host();
    }

    fn identify_source(&self) {
        let (is_live, _) = topology::upstream_latency(&self.sinkpad);
        let source = InputKind::behind(&self.sinkpad, is_live);
        gst::info!(CAT, imp = self, "The source is {source:?}");
        self.configure(|config| config.source = Some(source));
        self.follow_pipeline_state();
    }

    fn follow_pipeline_state(&self) {
        if self.clock.is_playing() {
            return;
        }
        let source = self.shared().player.source();
        if let Some(source) = source {
            let is_non_live = matches!(source, InputKind::NonLive { .. });
            self.clock
                .follow_pipeline(self.obj().upcast_ref(), is_non_live);
            self.wake_task(self.shared());
        }
    }

    /// A packet that was under way during our restart comes ahead of the caps.
    fn take_peer_caps(&self) -> Result<(), FlowError> {
        match self.sinkpad.peer().and_then(|peer| peer.current_caps()) {
            Some(caps) if self.set_input_caps(&caps) => return Ok(()),
            Some(_) => {}
            None => {
                self.shared().task.check_running()?;
                gst::element_imp_error!(
                    self,
                    gst::CoreError::Negotiation,
                    ("The RTP packets have no caps: set caps=\"{CAPS_EXAMPLE}\" or the like upstream")
                );
            }
        }
        Err(FlowError::NotNegotiated)
    }

    /// `None` while the clock does not run.
    fn running_time(&self) -> Result<Option<gst::ClockTime>, FlowError> {
        match self.clock.read(self.obj().upcast_ref()) {
            ClockReading::Running(_, now) => Ok(Some(now)),
            ClockReading::Paused | ClockReading::Prerolling => Ok(None),
            ClockReading::Missing => {
                self.shared().task.check_running()?;
                gst::element_imp_error!(
                    self,
                    gst::CoreError::Clock,
                    ("Audio is played on the pipeline's clock, and there is none: let it choose one")
                );
                Err(FlowError::Error)
            }
        }
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        use gst::EventView;

        gst::debug!(CAT, imp = self, "Handling {event:?}");
        match event.view() {
            EventView::Caps(caps) => return self.set_input_caps(caps.caps()),
            EventView::Segment(_) => self.host.invalidate(),
            EventView::FlushStart(_) => {
                self.interrupt_task();
                return self.srcpad.push_event(event);
            }
            EventView::FlushStop(_) => {
                self.await_flush();
                let forwarded = self.srcpad.push_event(event);
                return self.restart_task().is_ok() && forwarded;
            }
            _ if event.is_serialized() => {}
            _ => return gst::Pad::event_default(&self.sinkpad, Some(&*self.obj()), event),
        }
        let mut shared = self.shared();
        let is_task_running = shared.task.check_running().is_ok();
        match shared.player.on_event(event, is_task_running) {
            EventResult::Handled => true,
            EventResult::WakeTask => {
                self.wake_task(shared);
                true
            }
            EventResult::PushEos(eos) => {
                drop(shared);
                self.srcpad.push_event(eos)
            }
            EventResult::RestartTask => {
                drop(shared);
                self.restart_task().is_ok()
            }
        }
    }

    fn set_input_caps(&self, caps: &gst::CapsRef) -> bool {
        let is_named = caps.iter().any(|fields| fields.has_field("encoding-name"));
        self.take_caps(caps, !is_named && host::copies_payload_types(&self.sinkpad))
    }

    /// Returns false if the caps are refused.
    fn take_caps(&self, caps: &gst::CapsRef, is_from_sender: bool) -> bool {
        let Some(structure) = caps.structure(0) else {
            return false;
        };
        if self.shared().player.has_seen_caps(structure) {
            return true;
        }
        // This may load plugins, so it is done without the lock.
        let description = rtp_caps::from_caps(structure);
        let result = self
            .shared()
            .player
            .on_caps(structure, description, is_from_sender);
        match result {
            CapsResult::Accepted => true,
            CapsResult::Skipped(error) => {
                gst::warning!(CAT, imp = self, "Ignoring {caps}: {error}");
                self.warn_of_codec_error(&error);
                true
            }
            CapsResult::Refused(error) => {
                error.post_missing_plugin(self.obj().upcast_ref());
                gst::element_imp_error!(
                    self,
                    gst::StreamError::CodecNotFound,
                    ("Cannot play this stream: {error}"),
                    ["{caps}"]
                );
                false
            }
        }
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
            let known = self.playable_caps.lock().unwrap().clone();
            query.set_result(&playable_caps::answer(&self.sinkpad, query.filter(), known));
            return true;
        }
        if query.is_serialized() {
            // No packet goes downstream, and none is held: the engine copies what it keeps.
            return matches!(query.view(), gst::QueryView::Drain(_));
        }
        gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query)
    }
}
