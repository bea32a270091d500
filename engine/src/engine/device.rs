// SPDX-License-Identifier: MPL-2.0

//! Serves a sound card, which asks for any length at uneven times, from frames of 10 ms.
//!
//! Frames are timed by the samples that the device has taken, so uneven calls do not show. That
//! time lags the caller's clock by just enough that no frame is made before its time, when its
//! packet may not be here yet. The *slack* is how long after its time a frame is made.

use crate::time::Time;
use crate::{AudioFormat, FRAME_TIME, FrameInfo};

/// The least slack is measured over this long, and over at least this many calls.
const WINDOW: Time = Time::ms(2000);
const WINDOW_CALLS: u32 = 32;
/// A call may come earlier than all before it by this margin, plus a quarter of the longest buffer.
const MARGIN: Time = Time::ms(1);
/// Surplus slack is removed by this much a frame, so that no frame seems left out.
const SLEW: Time = Time::ms(1);
/// Missing slack is added by this much a frame, 1,000 ppm, so that playout can wait for silence to
/// make room.
const SLEW_BACK: Time = Time::us(10);
/// A call that is this much later than a buffer explains shows that the device had stopped.
const STOPPED: Time = Time::ms(250);

#[derive(Clone, Copy)]
struct Window {
    began: Time,
    calls: u32,
    least_slack: Time,
}

#[derive(Default)]
pub struct Device {
    /// `None` until the first call.
    window: Option<Window>,
    next_frame: Time,
    /// The longest buffer asked for. It halves with each window.
    longest: Time,
    /// The slack that is yet to be removed, or added if negative.
    surplus: Time,
    /// What the latest frame had beyond the buffer.
    leftover: Vec<f32>,
    latest_frame: Option<FrameInfo>,
    is_filler: bool,
}

impl Device {
    /// A device that will allocate nothing.
    pub fn prepared(format: AudioFormat) -> Self {
        Self {
            leftover: format.layout().buffer(10),
            ..Self::default()
        }
    }

    /// Fills `buffer`, for a call at `now`. `make_frame` appends the samples of the frame for a
    /// time. It describes that frame, and says whether the stream had nothing left for it. If it
    /// has no frame, 10 ms of silence are played.
    pub fn fill<T: Copy>(
        &mut self,
        buffer: &mut [T],
        now: Time,
        format: AudioFormat,
        convert: impl Fn(f32) -> T,
        mut make_frame: impl FnMut(Time, &mut Vec<f32>) -> Option<(FrameInfo, bool)>,
    ) {
        self.note_call(now, buffer.len(), format);
        let mut rest = self.drain_into(buffer, &convert);
        while !rest.is_empty() {
            let made = make_frame(self.next_frame(), &mut self.leftover);
            if made.is_none() {
                let layout = format.layout();
                self.leftover.resize(layout.ms(10) * layout.channels, 0.0);
            }
            self.latest_frame = made.map(|(info, _)| info);
            self.is_filler = made.is_none_or(|(_, is_filler)| is_filler);
            rest = self.drain_into(rest, &convert);
        }
    }

    pub fn latest_frame(&self) -> Option<FrameInfo> {
        self.latest_frame
    }

    /// The device asks for `count` samples at `now`.
    fn note_call(&mut self, now: Time, count: usize, format: AudioFormat) {
        let layout = format.layout();
        let time = |count: usize| Time::of_length(count / layout.channels, layout.rate);
        self.longest = self.longest.max(time(count));
        let margin = MARGIN + self.longest / 4;
        // As if a frame began at the buffer's last sample, which sooner or later one does.
        let mut slack = now - self.next_frame - (time(count) - time(self.leftover.len()));
        if self.window.is_none() || slack > STOPPED + self.longest * 2 {
            // Nothing is known of the calls yet, and the next may come a whole buffer early.
            let assumed = margin + self.longest;
            self.next_frame += slack - assumed;
            slack = assumed;
            self.surplus = Time::ZERO;
            self.window = None;
        } else if slack < Time::ZERO {
            self.next_frame += slack;
            slack = Time::ZERO;
            self.surplus = -margin;
        }

        let window = self.window.get_or_insert(Window {
            began: now,
            calls: 0,
            least_slack: slack,
        });
        window.calls += 1;
        window.least_slack = window.least_slack.min(slack - self.surplus);
        if window.calls >= WINDOW_CALLS && (now - window.began).abs() >= WINDOW {
            self.surplus += window.least_slack - margin;
            self.longest = self.longest / 2;
            *window = Window {
                began: now,
                calls: 0,
                least_slack: slack - self.surplus,
            };
        }
    }

    /// The time of the frame that is to be made next.
    fn next_frame(&mut self) -> Time {
        let time = self.next_frame;
        let slew = self.surplus.clamp(-SLEW_BACK, SLEW);
        self.surplus -= slew;
        self.next_frame += FRAME_TIME + slew;
        time
    }

    /// Starts `buffer` with what is left of the last frame. Returns the rest of it.
    fn drain_into<'a, T>(
        &mut self,
        buffer: &'a mut [T],
        convert: impl Fn(f32) -> T,
    ) -> &'a mut [T] {
        let (start, rest) = buffer.split_at_mut(self.leftover.len().min(buffer.len()));
        for (out, &sample) in start.iter_mut().zip(&self.leftover) {
            *out = convert(sample);
        }
        self.leftover.drain(..start.len());
        rest
    }

    /// For a caller that has gone over to pulling frames.
    #[inline]
    pub fn drop_leftover(&mut self) {
        self.leftover.clear();
    }

    pub fn is_drained(&self) -> bool {
        self.leftover.is_empty() || self.is_filler
    }
}
