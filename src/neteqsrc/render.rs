// SPDX-License-Identifier: MPL-2.0

//! Makes the engine's frames into buffers: early where the audio is here, else at the deadline.

use gst::ClockTime;
use gst::subclass::prelude::*;

use super::imp::NetEqSrc;
use super::notices::Notice;
use super::schedule::FRAME;
use super::state::State;
use super::{CAT, clock_time};
use crate::engine::RtpPosition;

/// How far beyond the target delay output may run ahead of the clock: the longest Opus packet, and
/// a little. A greater backlog stays in the engine, where it can still be shortened.
const LEAD_BEYOND_TARGET: ClockTime = ClockTime::from_mseconds(140);
/// Output that is as far ahead as it may be rests this long, so that one wake-up makes several
/// frames.
const REST: ClockTime = ClockTime::from_mseconds(40);
/// While the task is held in a push, the sink pad makes the frames that are this much overdue.
const MAX_ENGINE_LAG: ClockTime = ClockTime::from_mseconds(100);

/// A buffer that has some of its frames.
pub struct PartialBuffer {
    bytes: gst::MappedBuffer<gst::buffer::Writable>,
    size: usize,
    frames_left: u32,
    position: Option<RtpPosition>,
}

impl State {
    /// When the task should look for the next packet, if it is not to be woken for it.
    pub fn expect_packet(&mut self, now: ClockTime, base_time: ClockTime) -> Option<ClockTime> {
        let schedule = self.stream.schedule.as_ref();
        let next_frame = schedule
            .filter(|_| !self.stream.throttle.paces_input())?
            .next_frame();
        // A buffer that is longer than the usual packet waits for its last frame.
        let awaited = match self.settings.frames_per_buffer {
            1 | 2 => next_frame + self.latency.lag(),
            _ => self.deadline(next_frame) - self.latency.headroom,
        };
        let delay = clock_time(self.engine.current_delay());
        (self.stream.wakeup).expect_packet(awaited, delay, now, base_time)
    }

    /// The last moment for the next frame. Only the last of a buffer's frames holds it up.
    fn deadline(&self, next_frame: ClockTime) -> ClockTime {
        let partial = self.stream.partial.as_ref();
        let frames_left = partial.map_or(self.settings.frames_per_buffer, |it| it.frames_left);
        next_frame + FRAME * u64::from(frames_left - 1) + self.latency.time_for_packets()
    }

    /// The running time at which to make the next frame, or `None` if there is nothing to play.
    pub fn next_render(&self, now: ClockTime) -> Option<ClockTime> {
        let next_frame = self.stream.schedule.as_ref()?.next_frame();
        let lead = clock_time(self.engine.target_delay()) + LEAD_BEYOND_TARGET;
        let earliest = next_frame.saturating_sub(lead);
        let time = if !self.engine.is_ready(next_frame.into()) {
            (self.deadline(next_frame)).max(self.stream.stalls.settled_at())
        } else if earliest > now {
            earliest + REST
        } else {
            now
        };
        Some(time.max(self.stream.throttle.packets_expected_until(next_frame, now)))
    }
}

impl NetEqSrc {
    /// Keeps the engine in step with its input while downstream blocks, so that it plays just what
    /// it would have played otherwise.
    pub(super) fn render_overdue(&self, state: &mut State, now: ClockTime) {
        let overdue = now.saturating_sub(MAX_ENGINE_LAG);
        let is_overdue = |state: &State| {
            let schedule = state.stream.schedule.as_ref();
            schedule.is_some_and(|it| it.next_frame() + state.latency.lag() < overdue)
                && state.next_render(overdue).is_some_and(|at| at <= overdue)
        };
        while is_overdue(state) && !state.is_overflowing(now) && self.render(state).is_some() {}
    }

    /// Makes one frame. A buffer that it completes joins the queue for downstream.
    pub(super) fn render(&self, state: &mut State) -> Option<()> {
        let format = state.output.as_ref()?;
        let stream = &mut state.stream;
        let schedule = stream.schedule.as_mut()?;
        let time = schedule.next_frame();
        let frame = state.engine.pull(time.into())?;
        schedule.advance();
        gst::log!(
            CAT,
            imp = self,
            "Frame at {time}: {:?}, delay {:.1?} for a target of {:.1?}, {:.1?} buffered{}",
            frame.operation,
            frame.delay,
            frame.target_delay,
            frame.buffered,
            frame
                .recovery
                .map_or(String::new(), |source| format!(", recovered by {source:?}")),
        );

        let mut partial = stream.partial.take().or_else(|| {
            let frames = state.settings.frames_per_buffer;
            let buffer = gst::Buffer::with_size(format.max_frame_size() * frames as usize).ok()?;
            Some(PartialBuffer {
                bytes: buffer.into_mapped_buffer_writable().ok()?,
                size: 0,
                frames_left: frames,
                position: frame.position,
            })
        })?;
        partial.size += format.write(frame.samples, &mut partial.bytes[partial.size..]);
        partial.frames_left -= 1;
        if partial.frames_left > 0 {
            stream.partial = Some(partial);
            return Some(());
        }

        let mut buffer = partial.bytes.into_buffer();
        let writable = buffer.get_mut()?;
        writable.set_size(partial.size);
        let samples = (partial.size / format.stride()) as u64;
        schedule.stamp(writable, samples, format.audio.rate());
        if let Some(position) = partial.position {
            stream.reference_times.attach(writable, position);
        }
        stream.queue.push_back(buffer);

        if state.stats_are_due(time) {
            state.notices.push(Notice::Stats(state.stats()));
        }
        Some(())
    }
}
