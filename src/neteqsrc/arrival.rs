// SPDX-License-Identifier: MPL-2.0

//! When a packet is taken to have arrived.

use std::sync::MutexGuard;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, FlowError};
use rtp_types::RtpPacket;

use super::imp::NetEqSrc;
use super::schedule::{FRAME, Schedule};
use super::state::State;
use super::task::Activity;
use super::throttle::Source;
use crate::topology;

/// A timestamp further in the future than this is on some other time base.
const MAX_STAMP_LEAD: ClockTime = ClockTime::SECOND;
/// An application that pushes ahead of its timestamps is held at this lead.
const APPLICATION_LEAD: ClockTime = ClockTime::from_mseconds(500);

type Locked<'a> = MutexGuard<'a, State>;

pub struct Arrival {
    /// In the engine's time, which lags by the upstream latency.
    pub arrival: ClockTime,
    /// The running time.
    pub now: ClockTime,
}

impl State {
    fn stamp(&self, buffer: &gst::BufferRef) -> Option<ClockTime> {
        let segment = self.stream_time.upstream.as_ref()?;
        segment.to_running_time(buffer.dts_or_pts())
    }

    fn clock_rate(&self, packet: &RtpPacket) -> Option<u32> {
        let format = self.engine.payload_format(packet.payload_type());
        format.map(|format| format.clock_rate())
    }

    /// The stamp, unless the packet was held up after it was stamped (by `netsim` or a full
    /// queue): that is jitter too.
    fn live_arrival(&self, stamp: Option<ClockTime>, now: ClockTime) -> ClockTime {
        let present = now.saturating_sub(self.latency.lag());
        let believed = present.saturating_sub(FRAME)..=now.saturating_add(MAX_STAMP_LEAD);
        let is_believed = |stamp: &_| believed.contains(stamp);
        stamp.filter(is_believed).unwrap_or(present)
    }
}

impl NetEqSrc {
    /// Works out the packet's arrival. If the source is not live, it waits for that time.
    pub(super) fn admit<'a>(
        &'a self,
        mut state: Locked<'a>,
        buffer: &gst::BufferRef,
        packet: Option<&RtpPacket>,
    ) -> Result<(Locked<'a>, Arrival), FlowError> {
        let stamp = state.stamp(buffer);
        let clock_rate = packet.and_then(|packet| state.clock_rate(packet));
        match (state.stream.source, stamp, packet) {
            (Some(Source::Stored { .. }), Some(time), _) => return self.admit_stored(state, time),
            (Some(Source::Stored { is_file: true }), None, Some(packet)) => {
                let time = state
                    .stream
                    .throttle
                    .time_of(packet.timestamp(), clock_rate);
                return self.admit_stored(state, time);
            }
            _ => {}
        }

        let mut now;
        (state, now) = self.now(state)?;
        let mut arrival = state.live_arrival(stamp, now);
        while state.stream.source == Some(Source::Application)
            && state.stream.schedule.is_some()
            && arrival > now + APPLICATION_LEAD
        {
            (state, now) = self.now(self.hold(state, arrival)?)?;
        }

        if let Activity::Waiting(_, due) = state.activity {
            state.stream.stalls.check_timer(due, now);
        }
        if let Some((packet, clock_rate)) = packet.zip(clock_rate) {
            arrival = (state.stream.stalls).correct(packet, clock_rate, arrival, now);
        }
        Ok((state, Arrival { arrival, now }))
    }

    /// Lets in a packet that was recorded at `time`, once the output has got that far.
    fn admit_stored<'a>(
        &'a self,
        mut state: Locked<'a>,
        time: ClockTime,
    ) -> Result<(Locked<'a>, Arrival), FlowError> {
        while !state.playing {
            state = self.hold(state, ClockTime::ZERO)?;
        }
        let next_frame = |state: &State| state.stream.schedule.as_ref().map(Schedule::next_frame);
        let mut now;
        (state, now) = self.now(state)?;
        let output = next_frame(&state);
        let present = output.unwrap_or(now);
        let arrival = (state.stream.throttle).arrival(time, present, output.is_some());
        // A source that has kept the output waiting for too long is late like any other.
        let arrival = arrival.max(present.saturating_sub(FRAME));
        while next_frame(&state).is_some_and(|next_frame| next_frame < arrival) {
            state = self.hold(state, arrival)?;
        }
        (state, now) = self.now(state)?;
        state.stream.throttle.released_at = now;
        Ok((state, Arrival { arrival, now }))
    }

    /// Waits until the task has made a frame, or the state has changed.
    fn hold<'a>(
        &'a self,
        mut state: Locked<'a>,
        arrival: ClockTime,
    ) -> Result<Locked<'a>, FlowError> {
        state.check_running()?;
        state.stream.throttle.held = Some(arrival);
        // The task may be waiting for this packet, and can now go on without it.
        if let Activity::Waiting(wait, _) = &state.activity {
            wait.unschedule();
            state.activity = Activity::Working;
        }
        state = self.room_for_input.wait(state).unwrap();
        state.stream.throttle.held = None;
        state.check_running().map(|()| state)
    }

    /// An element that joins a playing pipeline gets packets before it plays itself.
    fn pipeline_time(&self) -> Option<ClockTime> {
        let pipeline = topology::ancestors(self.obj().upcast_ref()).last()?;
        let states = [pipeline.current_state(), pipeline.pending_state()];
        let is_playing = states.contains(&gst::State::Playing);
        pipeline.current_running_time().filter(|_| is_playing)
    }

    fn now<'a>(&'a self, state: Locked<'a>) -> Result<(Locked<'a>, ClockTime), FlowError> {
        let now = match state.playing {
            true => self.running_clock().map(|clock| clock.now()),
            false if state.has_played => Some(state.last_tick),
            false => Some(self.pipeline_time().unwrap_or_default()),
        };
        if let Some(now) = now {
            return Ok((state, now));
        }
        drop(state);
        gst::element_imp_error!(
            self,
            gst::CoreError::Clock,
            ("Audio is played on the pipeline's clock, and there is none: let it choose one")
        );
        Err(FlowError::Error)
    }
}
