// SPDX-License-Identifier: MPL-2.0

//! The sink pad. A live source never waits here for downstream, except in a flush.

use std::sync::MutexGuard;

use gst::ClockTime;
use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_rtp::RTPBufferFlags;
use gst_video::prelude::VideoBufferExt;
use rtp_types::RtpPacket;

use super::CAT;
use super::arrival::Arrival;
use super::imp::NetEqSrc;
use super::lip_sync::POLL_INTERVAL;
use super::state::State;
use super::task::Activity;
use super::throttle::Source;
use crate::engine::{Origin, Outcome, PayloadFormat, is_rtcp};
use crate::installed::playable_caps;
use crate::rtp_caps::{self, CAPS_EXAMPLE, Description};

/// Bounds what piles up while downstream is blocked.
const MAX_QUEUED_EVENTS: usize = 64;

fn origin(buffer: &gst::BufferRef) -> Origin {
    // Each media type reuses the same upper bits. `flags()` masks them off, and the bindings' only
    // safe reader for them is the video one.
    let flags = RTPBufferFlags::from_bits_truncate(buffer.video_flags().bits());
    if flags.contains(RTPBufferFlags::REDUNDANT) {
        Origin::Redundancy
    } else if flags.contains(RTPBufferFlags::RETRANSMISSION) {
        Origin::Retransmission
    } else {
        Origin::Original
    }
}

impl State {
    /// Whether a packet that has come at `now` lets the waiting task make a buffer early.
    fn has_work_ahead(&mut self, now: ClockTime) -> bool {
        let Activity::Waiting(_, timer) = self.activity else {
            return false;
        };
        let gathering_time = self.settings.gathering_time();
        self.stream.wakeup.is_worth_it(timer, now, gathering_time)
            && self.next_render(now).is_some_and(|time| time <= now)
    }

    /// Gives the format of caps without a `payload` field to the first packet that it can be of.
    fn number_format(&mut self, payload_type: u8, bytes: &[u8]) {
        let known = self.engine.payload_format(payload_type);
        let fits = |format: &mut _| !is_rtcp(bytes) && known.is_none_or(|known| known == format);
        if let Some(format) = self.unnumbered_format.take_if(fits) {
            self.engine.map_payload(payload_type, format);
        }
    }

    /// Caps may refine an entry of `pt-map`, but not name another encoding: `rtpredenc` leaves the
    /// inner codec's name on the caps of its RED packets.
    fn contradicts_pt_map(&self, payload_type: u8, format: &PayloadFormat) -> bool {
        self.pt_map.iter().any(|(number, mapped)| {
            *number == payload_type && mapped.encoding_name() != format.encoding_name()
        })
    }

    fn describe(&mut self, description: Description) -> Result<(), String> {
        let is_mapped = |number| self.pt_map.iter().any(|(it, _)| *it == number);
        match (description.payload_type, description.format) {
            (Some(number), _) if !description.is_named && is_mapped(number) => {}
            (Some(number), Some(format)) if self.contradicts_pt_map(number, &format) => {}
            (Some(number), Some(format)) => self.engine.map_payload(number, format),
            (None, format) => self.unnumbered_format = format,
            (Some(number), None) if self.engine.payload_format(number).is_some() => {}
            (Some(number), None) => {
                return Err(format!(
                    "payload type {number} is unknown: set encoding-name and clock-rate, as in \
                     \"{CAPS_EXAMPLE}\", or name it in pt-map"
                ));
            }
        }
        self.described = true;
        Ok(())
    }
}

impl NetEqSrc {
    pub(super) fn sink_chain(
        &self,
        buffer: &gst::BufferRef,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let Ok(bytes) = buffer.map_readable() else {
            gst::element_imp_error!(self, gst::ResourceError::Read, ["Failed to map a buffer"]);
            return Err(gst::FlowError::Error);
        };
        let mut state = self.prepare_for_packet()?;
        let packet = RtpPacket::parse(&bytes).ok();
        let packet = packet.as_ref();
        if let Some(packet) = packet {
            state.number_format(packet.payload_type(), &bytes);
            while let Some(payload_type) = state.take_unknown_type(packet) {
                drop(state);
                self.find_format(payload_type);
                state = self.state();
            }
        }
        let (mut state, Arrival { arrival, now }) = self.admit(state, buffer, packet)?;
        if matches!(state.activity, Activity::Pushing) && !state.stream.throttle.paces_input() {
            self.render_overdue(&mut state, now);
        }

        let insertion = state.engine.insert(&bytes, arrival.into(), origin(buffer));
        gst::log!(
            CAT,
            imp = self,
            "Packet {} arrived at {arrival}: {:?}{}",
            packet
                .as_ref()
                .map_or("?".into(), |packet| packet.sequence_number().to_string()),
            insertion.outcome,
            insertion
                .relative_delay
                .map_or(String::new(), |delay| format!(
                    ", {delay:.1?} behind the fastest"
                )),
        );
        if let (Some(packet), Outcome::Queued) = (&packet, insertion.outcome) {
            state.stream.reference_times.note_packet(buffer, packet);
        }
        state.stream.new_segment |= state.stream_time.note_packet(arrival);
        let starts = state.stream.schedule.is_none() && state.engine.output_format().is_some();
        if starts {
            let start = arrival.min(now.saturating_sub(state.latency.lag()));
            state.stream.restart_output_at(start);
            state.last_tick = now;
        }

        state.poll_engine_at(now);
        let notices = std::mem::take(&mut state.notices);
        let next_poll = state.stream.next_host_poll.as_mut();
        let polls_host = next_poll.filter(|next| now >= **next);
        let polls_host = polls_host.map(|next| *next = now + POLL_INTERVAL).is_some();
        let flow = state.flow;
        if starts
            || !notices.is_empty()
            || state.has_work_ahead(now)
            || state.stream.throttle.paces_input()
        {
            state.stream.wakeup.last_signal = now;
            self.wake_task(state);
        } else {
            drop(state);
        }
        self.send(notices);
        if polls_host {
            self.query_upstream_latency();
            self.update_lip_sync();
        }
        flow
    }

    /// Looks upstream before a stream's first packet, and checks that packets can be taken.
    fn prepare_for_packet(&self) -> Result<MutexGuard<'_, State>, gst::FlowError> {
        let mut state = self.state();
        if state.stream.source.is_none() {
            drop(state);
            self.meet_host();
            let (latency, is_live) = self.query_upstream_latency();
            if latency > ClockTime::ZERO {
                self.post_latency_change();
            }
            let source = Source::behind(&self.sinkpad, is_live);
            gst::info!(CAT, imp = self, "The source is {source:?}");
            // decodebin stays paused until the sinks have had a buffer.
            let must_play = self.is_autoplugged() && self.running_clock().is_some();
            state = self.state();
            state.playing |= must_play && !state.has_played;
            state.stream.source = Some(source);
        }
        state.check_running()?;
        if !state.described {
            drop(state);
            gst::element_imp_error!(
                self,
                gst::CoreError::Negotiation,
                ("The RTP packets have no caps: set caps=\"{CAPS_EXAMPLE}\" or the like upstream")
            );
            return Err(gst::FlowError::NotNegotiated);
        }
        Ok(state)
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        use gst::EventView;

        gst::debug!(CAT, imp = self, "Handling {event:?}");
        match event.view() {
            EventView::Caps(caps) => return self.set_input_caps(caps.caps()),
            EventView::Segment(segment) => {
                let mut state = self.state();
                let before = state.stream_time.segment();
                state.stream_time.upstream = segment.segment().downcast_ref().cloned();
                state.stream.new_segment |= state.stream_time.segment() != before;
            }
            EventView::FlushStart(_) => {
                self.interrupt_task();
                let forwarded = self.srcpad.push_event(event);
                return self.srcpad.pause_task().is_ok() && forwarded;
            }
            EventView::FlushStop(_) => {
                let forwarded = self.srcpad.push_event(event);
                return self.start_task().is_ok() && forwarded;
            }
            // A funnel repeats it at each switch, so it starts a new stream only after EOS.
            EventView::StreamStart(_) if self.state().stream.eos.is_some() => {
                return self.start_task().is_ok();
            }
            EventView::Eos(_) => {
                let mut state = self.state();
                state.engine.end_stream();
                state.stream.eos = Some(event.clone());
                state.stream.throttle.held = Some(ClockTime::MAX);
                let has_stopped = state.check_running().is_err();
                self.wake_task(state);
                if has_stopped {
                    return self.srcpad.push_event(event);
                }
            }
            // Downstream gets a stream of our own, which has no gaps.
            EventView::StreamStart(_) | EventView::Gap(_) => {}
            _ if event.has_name("GstRTPPacketLost") => {}
            _ if event.is_serialized() => {
                let events = &mut self.state().stream.events;
                if events.len() == MAX_QUEUED_EVENTS {
                    events.pop_front();
                }
                events.push_back(event);
            }
            _ => return gst::Pad::event_default(&self.sinkpad, Some(&*self.obj()), event),
        }
        true
    }

    fn set_input_caps(&self, caps: &gst::CapsRef) -> bool {
        let Some(structure) = caps.structure(0) else {
            return false;
        };
        // This may load plugins, so it is done without the lock.
        let found = rtp_caps::from_caps(structure);
        let mut state = self.state();
        state.stream_time.note_caps(structure);
        let described = found.and_then(|found| Ok(state.describe(found)?));
        let has_audio = state.engine.output_format().is_some();
        drop(state);

        match described {
            Ok(()) => true,
            // One odd payload type must not end a call. The engine warns of its packets.
            Err(error) if has_audio => {
                gst::warning!(CAT, imp = self, "Ignoring {caps}: {error}");
                self.warn_of_missing_decoder(&error);
                true
            }
            Err(error) => {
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

    pub(super) fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        // Refused caps make an autoplugger try the stock elements. Anyone else is better served by
        // the error that the caps event gives.
        if let gst::QueryViewMut::AcceptCaps(query) = query.view_mut()
            && self.is_autoplugged()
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
