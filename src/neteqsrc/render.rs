// SPDX-License-Identifier: MPL-2.0

//! One tick under the lock: when it is due, and the buffer that it makes of the engine's frames.

use gst::ClockTime;
use gst::subclass::prelude::*;

use super::imp::NetEqSrc;
use super::notices::{self, Notice};
use super::properties::OutputSettings;
use super::schedule::{FRAME, Jump};
use super::state::State;
use super::{CAT, clock_time};

impl NetEqSrc {
    /// The running time at which to make the next buffer, or `None` if there is nothing to play.
    /// A buffer of several frames is made in one go, at its last frame's time.
    pub(super) fn next_tick(
        &self,
        state: &mut State,
        now: ClockTime,
        settings: &OutputSettings,
    ) -> Option<ClockTime> {
        state.last_tick = now;
        let schedule = state.stream.schedule.as_mut()?;
        let lag = state.latency.lag();
        let due = now.saturating_sub(lag);
        match schedule.follow(now, due, state.latency.downstream(settings)) {
            Some(Jump::Ahead(by)) => gst::warning!(CAT, imp = self, "Skipping {by} of output"),
            Some(Jump::Back(by)) => {
                gst::warning!(CAT, imp = self, "The running time went back by {by}");
                state.engine.flush();
                state.stream.stats_posted = None;
            }
            None => {}
        }
        Some(schedule.next_frame() + settings.gathering_time() + lag)
    }

    /// `None` if the task was woken since its wait began: the tick has to be worked out again.
    pub(super) fn render(
        &self,
        state: &mut State,
        settings: &OutputSettings,
        notices: &mut Vec<Notice>,
    ) -> Option<gst::Buffer> {
        state.clock_wait.take()?;
        let format = state.output.as_ref()?;
        let schedule = state.stream.schedule.as_mut()?;
        let frames = settings.frames_per_buffer;
        let mut buffer = gst::Buffer::with_size(format.max_frame_size() * frames as usize).ok()?;
        let writable = buffer.get_mut()?;

        let mut bytes = writable.map_writable().ok()?;
        let (mut size, mut position) = (0, None);
        let mut time = schedule.next_frame();
        for index in 0..frames {
            time = schedule.next_frame() + FRAME * u64::from(index);
            let frame = state.engine.pull(time.into())?;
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
            size += format.write(frame.samples, &mut bytes[size..]);
            if index == 0 {
                position = frame.position;
            }
        }
        drop(bytes);

        writable.set_size(size);
        let samples = (size / format.stride()) as u64;
        schedule.stamp(writable, frames, samples, format.audio.rate());
        if let Some(position) = position {
            state.stream.reference_times.attach(writable, position);
        }

        notices::poll(&mut state.engine, time, notices);
        if state.stats_are_due(time, clock_time(settings.stats_interval)) {
            notices.push(Notice::Stats(state.stats()));
        }
        Some(buffer)
    }
}
