// SPDX-License-Identifier: MPL-2.0

//! The sink pad. Nothing here waits for downstream, except a flush.

use gst::ClockTime;
use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_rtp::RTPBufferFlags;
use gst_video::prelude::VideoBufferExt;
use rtp_types::RtpPacket;

use super::imp::NetEqSrc;
use super::schedule::{FRAME, Schedule};
use super::state::State;
use super::{CAT, notices};
use crate::engine::{Origin, Outcome, PayloadFormat, is_rtcp};
use crate::rtp_caps::{self, CAPS_EXAMPLE, Description};

/// A timestamp further in the future than this is on some other time base.
const MAX_STAMP_LEAD: ClockTime = ClockTime::SECOND;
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
    /// The buffer's timestamp, unless the packet was held up after it was stamped (by `netsim` or
    /// a full queue): that is jitter too. `now` is in the engine's time.
    fn arrival(&self, buffer: &gst::BufferRef, now: ClockTime) -> ClockTime {
        let latest = now.saturating_add(self.latency.lag() + MAX_STAMP_LEAD);
        let segment = self.stream.segment.as_ref();
        segment
            .and_then(|segment| segment.to_running_time(buffer.dts_or_pts()))
            .filter(|stamp| (now.saturating_sub(FRAME)..=latest).contains(stamp))
            .unwrap_or(now)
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
            *number == payload_type && mapped.encoding.name() != format.encoding.name()
        })
    }

    fn describe(&mut self, description: Description) -> Result<(), String> {
        match (description.payload_type, description.format) {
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
        let (mut state, now) = self.prepare_for_packet()?;
        let arrival = state.arrival(buffer, now);
        let packet = RtpPacket::parse(&bytes).ok();
        if let Some(packet) = &packet {
            state.number_format(packet.payload_type(), &bytes);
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
        if state.stream.schedule.is_none() && state.engine.output_format().is_some() {
            state.stream.schedule = Some(Schedule::starting_at(arrival.min(now)));
            self.wake_task(&mut state);
        }

        let mut notices = Vec::new();
        notices::poll(&mut state.engine, arrival, &mut notices);
        let flow = state.flow;
        drop(state);
        self.send_notices(notices);
        flow
    }

    /// Checks that a packet can be taken, and returns the state with the engine's present time.
    fn prepare_for_packet(
        &self,
    ) -> Result<(std::sync::MutexGuard<'_, State>, ClockTime), gst::FlowError> {
        let mut state = self.state();
        if state.latency.upstream.is_none() {
            drop(state);
            if self.query_upstream_latency() > ClockTime::ZERO {
                self.post_latency_change();
            }
            state = self.state();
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

        let now = if !state.playing {
            state.last_tick
        } else if let Some(clock) = self.running_clock() {
            clock.now()
        } else {
            drop(state);
            gst::element_imp_error!(
                self,
                gst::CoreError::Clock,
                ("Audio is played on the pipeline's clock, and there is none: let it choose one")
            );
            return Err(gst::FlowError::Error);
        };
        let now = now.saturating_sub(state.latency.lag());
        Ok((state, now))
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        use gst::EventView;

        gst::debug!(CAT, imp = self, "Handling {event:?}");
        match event.view() {
            EventView::Caps(caps) => return self.set_input_caps(caps.caps()),
            EventView::Segment(segment) => {
                self.state().stream.segment = segment.segment().downcast_ref().cloned();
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
                self.ready.notify_one();
                if state.check_running().is_err() {
                    drop(state);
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
        let mut state = self.state();
        let described = rtp_caps::from_caps(structure).and_then(|found| state.describe(found));
        let has_audio = state.engine.output_format().is_some();
        drop(state);

        match described {
            Ok(()) => true,
            // One odd payload type must not end a call. The engine warns of its packets.
            Err(error) if has_audio => {
                gst::warning!(CAT, imp = self, "Ignoring {caps}: {error}");
                true
            }
            Err(error) => {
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
        if query.is_serialized() {
            // No packet goes downstream, and none is held: the engine copies what it keeps.
            return matches!(query.view(), gst::QueryView::Drain(_));
        }
        gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query)
    }
}
