// SPDX-License-Identifier: MPL-2.0

//! When to make a frame, to wait or to skip. The time is an argument, so this needs no pipeline.
//!
//! Audio is kept for a downstream that holds it up, since a recorder wants all of it however late.
//! A player that takes audio no faster than it is heard would stay behind for good, so there the
//! output skips to the present.

mod latency;
mod lateness;
mod overload;
#[cfg(test)]
mod tests;
mod wakeup;

use std::ops::Range;

use gst::ClockTime;

pub use latency::{Latency, LatencyInputs};

use self::lateness::{Deadlines, Lateness};
use self::overload::Overload;
use self::wakeup::Wakeup;
use super::FRAME;

/// How far beyond the target delay output may run ahead of the clock: the longest Opus packet, and
/// a little. A greater backlog stays in the engine, where it can still be shortened.
const LEAD_BEYOND_TARGET: ClockTime = ClockTime::from_mseconds(140);
/// Output that is as far ahead as it may be rests this long, so that one wake-up makes several
/// frames.
const REST: ClockTime = ClockTime::from_mseconds(40);
/// Output that is no further behind the pipeline's latency than this is never skipped.
const TOLERANCE: ClockTime = ClockTime::from_mseconds(200);
/// An audio sink whose device was slow to start lags the clock, and needs unbroken audio to find
/// that out: each skip would only make it block again. So new output may lag further for a while.
const SETTLING: ClockTime = ClockTime::from_seconds(2);
const SETTLING_TOLERANCE: ClockTime = ClockTime::from_seconds(3);
/// A running time that falls by more than this has been reset.
const MAX_CLOCK_SETBACK: ClockTime = ClockTime::from_mseconds(200);

/// What the engine, the input and the output say of the next frame.
#[derive(Debug, Clone, Copy)]
pub struct NextFrame {
    /// All the frame's audio has arrived.
    pub is_ready: bool,
    pub target_delay: ClockTime,
    /// The frames that the frame's buffer lacks, this one included.
    pub frames_left: u32,
    /// The frame waits until this running time for a non-live source that is being read.
    pub input_until: ClockTime,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClockEvent {
    /// The running time has gone back, so output starts afresh.
    WentBack,
    /// Output has been held up for longer than there is room for.
    Overflow,
}

/// What has followed from a push.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PushOutcome {
    pub has_new_latency: bool,
    pub has_new_overload: bool,
    /// Downstream will not catch up.
    pub stays_behind: bool,
}

/// A run of unbroken output.
#[derive(Debug, Clone, Copy)]
struct OutputRun {
    start: ClockTime,
    next_frame: ClockTime,
}

#[derive(Debug, Default)]
pub struct Pacer {
    /// `None` until there is a packet to play.
    run: Option<OutputRun>,
    /// The running time when the task last looked. It stands in for the clock while paused.
    last_tick: ClockTime,
    pub latency: Latency,
    pub lateness: Lateness,
    pub wakeup: Wakeup,
    overload: Overload,
    late_frames: u64,
    skipped_frames: u64,
}

impl Pacer {
    pub fn last_tick(&self) -> ClockTime {
        self.last_tick
    }

    pub fn is_overloaded(&self) -> bool {
        self.overload.is_on()
    }

    pub fn late_frames(&self) -> u64 {
        self.late_frames
    }

    pub fn skipped_frames(&self) -> u64 {
        self.skipped_frames
    }

    /// The time of the next frame, on the engine's clock. `None` until there is a packet to play.
    pub fn next_frame(&self) -> Option<ClockTime> {
        self.run.map(|run| run.next_frame)
    }

    /// How much has been played without a break.
    pub fn played(&self) -> ClockTime {
        self.run
            .map_or(ClockTime::ZERO, |run| run.next_frame - run.start)
    }

    /// Forgets the stream.
    pub fn stop(&mut self) {
        self.run = None;
        self.lateness = Lateness::default();
        self.wakeup = Wakeup::default();
    }

    /// Starts with the first packet, which arrives at `arrival`.
    pub fn start(&mut self, arrival: ClockTime, now: ClockTime) {
        self.start_run(arrival.min(now.saturating_sub(self.latency.lag())));
        self.last_tick = now;
    }

    /// A frame has been made.
    pub fn advance(&mut self) {
        if let Some(run) = &mut self.run {
            run.next_frame += FRAME;
        }
    }

    /// Gives up the output from `oldest` on, and goes on in the present. Returns what is left out.
    pub fn skip(&mut self, oldest: ClockTime, now: ClockTime) -> ClockTime {
        let present = now.saturating_sub(self.latency.time_for_packets());
        // The engine cannot go back, and what it has made ahead of the clock is still in time.
        let resume = self.next_frame().map_or(present, |next| next.max(present));
        self.start_run(resume);
        let skipped = resume.saturating_sub(oldest);
        self.skipped_frames += skipped.nseconds() / FRAME.nseconds();
        skipped
    }

    /// The task looks at the clock. `oldest` is the time of the oldest audio that downstream has
    /// not had, unless input waits for the output and nothing piles up.
    pub fn follow_clock(
        &mut self,
        now: ClockTime,
        oldest: Option<ClockTime>,
        max_backlog: ClockTime,
    ) -> Option<ClockEvent> {
        if std::mem::replace(&mut self.last_tick, now) > now + MAX_CLOCK_SETBACK {
            self.stop();
            self.start(now, now);
            return Some(ClockEvent::WentBack);
        }
        self.lateness.note_activity(now);
        self.lateness.expect(None);
        let overflows = oldest.is_some_and(|oldest| self.overflows(oldest, now, max_backlog));
        (overflows && now >= self.lateness.settled_at()).then_some(ClockEvent::Overflow)
    }

    /// Whether audio for `oldest` has been held up for longer than there is room for.
    pub fn overflows(&self, oldest: ClockTime, now: ClockTime, max_backlog: ClockTime) -> bool {
        now > self.stale_from(oldest, max_backlog)
    }

    /// The running time at which to make the next frame: early where its audio is here, and else at
    /// its deadline. `None` if there is nothing to play.
    pub fn render_time(&self, now: ClockTime, frame: &NextFrame) -> Option<ClockTime> {
        let next_frame = self.next_frame()?;
        let earliest = next_frame.saturating_sub(frame.target_delay + LEAD_BEYOND_TARGET);
        let time = if !frame.is_ready {
            // Only the last of a buffer's frames holds it up.
            let last_frame = next_frame + FRAME * u64::from(frame.frames_left - 1);
            (last_frame + self.latency.time_for_packets()).max(self.lateness.settled_at())
        } else if earliest > now {
            earliest + REST
        } else {
            now
        };
        Some(time.max(frame.input_until))
    }

    /// When the task should look for the next packet, if it is not to be woken for it. Audio plays
    /// `delay` after its earliest arrival.
    pub fn packet_time(
        &mut self,
        now: ClockTime,
        base_time: ClockTime,
        delay: ClockTime,
        frames_left: u32,
    ) -> Option<ClockTime> {
        // A buffer that is longer than the usual packet waits for its last frame.
        let later_frames = if self.latency.inputs.buffer_span > FRAME {
            FRAME * u64::from(frames_left - 1)
        } else {
            ClockTime::ZERO
        };
        let awaited = self.next_frame()? + later_frames + self.latency.lag();
        self.wakeup.expect_packet(awaited, delay, now, base_time)
    }

    pub fn begin_push(&mut self, pts: ClockTime, now: ClockTime) {
        self.lateness
            .expect(Some(now.max(pts + self.latency.downstream())));
    }

    /// Takes the running times of the push of so many `frames` from `pts` on. `adapts` says whether
    /// late ones are to raise the latency.
    pub fn end_push(
        &mut self,
        pts: ClockTime,
        frames: u32,
        push: Range<ClockTime>,
        adapts: bool,
    ) -> PushOutcome {
        let latency = &self.latency;
        let deadlines = Deadlines {
            made: pts + latency.time_for_packets() + latency.inputs.buffer_span,
            sent: pts + latency.needed() + latency.inputs.headroom,
            played: pts + latency.downstream(),
            stale: self.stale_from(pts, ClockTime::ZERO),
        };
        let timeliness = self.lateness.assess(pts, push, &deadlines);
        self.late_frames += u64::from(frames * u32::from(timeliness.is_late));
        PushOutcome {
            has_new_latency: self.latency.count(frames, timeliness.is_late, adapts),
            has_new_overload: self.overload.count(frames, timeliness.is_late),
            stays_behind: timeliness.stays_behind,
        }
    }

    fn start_run(&mut self, start: ClockTime) {
        self.run = Some(OutputRun {
            start,
            next_frame: start,
        });
    }

    /// When audio for `time` is late by more than the tolerance and `allowance`.
    fn stale_from(&self, time: ClockTime, allowance: ClockTime) -> ClockTime {
        let tolerance = if self.run.is_some_and(|run| time < run.start + SETTLING) {
            SETTLING_TOLERANCE
        } else {
            TOLERANCE
        };
        time + self.latency.downstream() + tolerance.max(allowance)
    }
}
