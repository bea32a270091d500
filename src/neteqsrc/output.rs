// SPDX-License-Identifier: MPL-2.0

//! The source pad's caps, events and queries.

use std::sync::MutexGuard;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError};

use super::CAT;
use super::imp::NetEqSrc;
use super::negotiation::OutputFormat;
use super::state::State;
use crate::engine::AudioFormat;
use crate::topology;

impl State {
    pub fn has_pending_events(&self) -> bool {
        let stream = &self.stream;
        let has_events = !stream.announced || stream.new_caps || stream.new_segment;
        stream.schedule.is_some() && (has_events || !stream.events.is_empty())
    }

    pub fn set_output(&mut self, format: OutputFormat) {
        self.engine.set_output_format(format.audio);
        self.output = Some(format);
        self.stream.new_caps = true;
        if let Some(schedule) = &mut self.stream.schedule {
            schedule.restart_count();
        }
    }

    /// Whether the stream's own format has changed, as when mono Opus turns stereo.
    fn has_new_native_format(&self) -> bool {
        let native = self.engine.native_format();
        native.is_some() && native != self.considered_format
    }
}

impl NetEqSrc {
    /// Audio that has been made in the old format goes out first.
    pub(super) fn needs_negotiation(&self, state: &State) -> bool {
        let stream = &state.stream;
        stream.schedule.is_some()
            && stream.queue.is_empty()
            && stream.partial.is_none()
            && (self.srcpad.check_reconfigure()
                || state.output.is_none()
                || state.has_new_native_format())
    }

    /// Chooses a format if there is none yet, if downstream no longer takes the old one, or if it
    /// takes one that suits the stream better.
    pub(super) fn negotiate(&self) -> Result<(), FlowError> {
        let mut state = self.state();
        let is_new = state.has_new_native_format();
        state.considered_format = state.engine.native_format();
        let native = state
            .considered_format
            .filter(|_| is_new)
            .or(state.engine.output_format());
        let native = native.ok_or(FlowError::NotNegotiated)?;
        let current = state.output.clone();
        drop(state);

        let downstream = self.srcpad.peer_query_caps(None);
        let current = current.filter(|current| downstream.can_intersect(&current.caps));
        let chosen = OutputFormat::choose(native, &downstream);
        if let Some(current) = &current {
            let is_better = |chosen: &OutputFormat| {
                is_new
                    && chosen.audio != current.audio
                    && !self.upsets_recording(current.audio, chosen.audio)
            };
            if !chosen.as_ref().is_some_and(is_better) {
                return Ok(());
            }
        }
        let Some(format) = chosen else {
            gst::element_imp_error!(
                self,
                gst::CoreError::Negotiation,
                ("Downstream takes none of the output formats: add audioconvert ! audioresample"),
                ["Downstream takes {downstream}"]
            );
            return Err(FlowError::NotNegotiated);
        };
        gst::info!(CAT, imp = self, "Playing {}", format.caps);

        let mut state = self.state();
        state.set_output(format);
        state.fallback_output = current;
        Ok(())
    }

    /// Whether the change would reach an encoder or a muxer. They offer any format, but a file's
    /// header names only the first, and some fail at a second.
    fn upsets_recording(&self, old: AudioFormat, new: AudioFormat) -> bool {
        let is_recorder = |it: &gst::Element| topology::is_encoder(it) || topology::is_muxer(it);
        let has_new_channels = |pad: &gst::Pad| {
            let info = pad
                .current_caps()
                .and_then(|caps| gst_audio::AudioInfo::from_caps(&caps).ok());
            info.is_some_and(|info| info.channels() == new.channels())
        };
        let recorders = topology::find_all(&self.srcpad, is_recorder);
        recorders.iter().any(|recorder| {
            old.rate() != new.rate() || !recorder.sink_pads().iter().any(has_new_channels)
        })
    }

    pub(super) fn push_pending_events(&self, mut state: MutexGuard<'_, State>) {
        let is_first = !std::mem::replace(&mut state.stream.announced, true);
        let new_caps = std::mem::take(&mut state.stream.new_caps) || is_first;
        let new_segment = std::mem::take(&mut state.stream.new_segment) || is_first;
        let output = state.output.as_ref().filter(|_| new_caps);
        let caps = output.map(|output| output.caps.clone());
        let segment = new_segment.then(|| state.stream_time.segment());
        let queued = std::mem::take(&mut state.stream.events);
        drop(state);

        if is_first {
            self.srcpad.push_event(self.stream_start());
        }
        if let Some(caps) = caps {
            self.srcpad.push_event(gst::event::Caps::new(&caps));
        }
        if let Some(segment) = segment {
            let upstream = self.sinkpad.sticky_event::<gst::event::Segment>(0);
            let event = gst::event::Segment::builder(&segment)
                .seqnum_if_some(upstream.map(|event| event.seqnum()));
            self.srcpad.push_event(event.build());
        }
        for event in queued {
            self.srcpad.push_event(event);
        }
    }

    fn stream_start(&self) -> gst::Event {
        let upstream = self.sinkpad.sticky_event::<gst::event::StreamStart>(0);
        let group = upstream.and_then(|event| event.group_id());
        gst::event::StreamStart::builder(&self.srcpad.create_stream_id(&*self.obj(), None))
            .group_id(group.unwrap_or_else(gst::GroupId::next))
            .build()
    }

    /// Asks upstream for its latency, which is then part of ours. Returns it, and whether upstream
    /// is live.
    pub(super) fn query_upstream_latency(&self) -> (ClockTime, bool) {
        let mut query = gst::query::Latency::new();
        let answer = self.sinkpad.peer_query(&mut query).then(|| query.result());
        let (latency, is_live) = match answer {
            Some((true, min, _)) => (min, true),
            Some((false, ..)) => (ClockTime::ZERO, false),
            None => (ClockTime::ZERO, true),
        };
        let mut state = self.state();
        state.latency.upstream = match state.stream.ignores_upstream_latency {
            true => ClockTime::ZERO,
            false => latency,
        };
        (state.latency.upstream, is_live)
    }

    pub(super) fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        let gst::QueryViewMut::Latency(query) = query.view_mut() else {
            return gst::Pad::query_default(&self.srcpad, Some(&*self.obj()), query);
        };
        self.query_upstream_latency();
        let state = self.state();
        let latency = state.latency.reported(&state.settings);
        gst::debug!(CAT, imp = self, "Reporting a latency of {latency}");
        query.set(true, latency, ClockTime::NONE);
        true
    }

    pub(super) fn src_event(&self, event: gst::Event) -> bool {
        match event.view() {
            // The pad has noted it, and upstream's caps do not depend on ours.
            gst::EventView::Reconfigure(_) => return true,
            gst::EventView::Latency(event) => {
                self.state().latency.pipeline = event.latency();
                self.update_lip_sync();
            }
            _ => {}
        }
        gst::Pad::event_default(&self.srcpad, Some(&*self.obj()), event)
    }
}
