// SPDX-License-Identifier: MPL-2.0

//! Whether the element runs, and on which clock. That clock may be another element's, so it is
//! read with no lock held.
//!
//! An element that is added while its pipeline plays can land in PAUSED: a sink added before it has
//! taken the pipeline back there, until that sink has a buffer. Only we can give it one. So in
//! PAUSED we run for as long as the pipeline is on its way to PLAYING.

use std::sync::{Mutex, MutexGuard};

use gst::ClockTime;
use gst::State::{Paused, Playing, Ready, VoidPending};
use gst::prelude::*;

use crate::neteqsrc::player::TaskTime;
use crate::util::running_clock::{ClockWatch, RunningClock};
use crate::util::topology;

#[derive(Clone)]
enum RunState {
    Paused,
    /// The pipeline is on its way to PLAYING. This has its clock, if that has started.
    Prerolling(Option<RunningClock>),
    Playing,
}

struct State {
    run: RunState,
    /// The element has been PLAYING since it was last READY.
    has_played: bool,
}

pub enum ClockReading {
    Paused,
    /// The pipeline waits for a buffer before it starts its clock.
    Prerolling,
    /// The element is PLAYING in a pipeline that has no clock.
    Missing,
    /// The clock, and the running time.
    Running(RunningClock, ClockTime),
}

impl ClockReading {
    pub fn clock(&self) -> Option<&RunningClock> {
        match self {
            Self::Running(clock, _) => Some(clock),
            _ => None,
        }
    }

    pub fn task_time(&self) -> TaskTime {
        match self {
            Self::Paused | Self::Missing => TaskTime::Paused,
            Self::Prerolling => TaskTime::Prerolling,
            Self::Running(clock, now) => TaskTime::Running {
                now: *now,
                base_time: clock.base_time(),
            },
        }
    }
}

pub struct ElementClock {
    state: Mutex<State>,
    watch: ClockWatch,
}

impl Default for ElementClock {
    fn default() -> Self {
        Self {
            state: Mutex::new(State {
                run: RunState::Paused,
                has_played: false,
            }),
            watch: ClockWatch::default(),
        }
    }
}

impl ElementClock {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The element is changing to the state `next`.
    pub fn change_state(&self, next: gst::State) {
        let mut state = self.state();
        state.has_played = next == Playing || (next == Paused && state.has_played);
        state.run = if next == Playing {
            RunState::Playing
        } else {
            RunState::Paused
        };
        self.watch.reset();
    }

    pub fn note_new_clock(&self) {
        self.watch.reset();
    }

    pub fn is_playing(&self) -> bool {
        matches!(self.state().run, RunState::Playing)
    }

    /// A packet has come in PAUSED: runs if the pipeline is on its way to PLAYING.
    pub fn follow_pipeline(&self, element: &gst::Element, is_non_live: bool) {
        let mut state = self.state();
        if matches!(state.run, RunState::Playing) {
            return;
        }
        // These calls take only the objects' own locks, briefly.
        let Some(pipeline) = topology::ancestors(element).last() else {
            state.run = RunState::Paused;
            return;
        };
        let on_clock = || RunState::Prerolling(RunningClock::of(&pipeline));
        state.run = match (pipeline.current_state(), pipeline.pending_state()) {
            (Paused, Paused) => on_clock(),
            _ if state.has_played => RunState::Paused,
            (Playing, Playing | VoidPending) => on_clock(),
            // A non-live source runs before the base time is set, and a live one only after.
            (Paused, Playing) if !is_non_live => on_clock(),
            (Paused, Playing) | (Ready, Paused | Playing) => RunState::Prerolling(None),
            _ => RunState::Paused,
        };
    }

    pub fn read(&self, element: &gst::Element) -> ClockReading {
        let run = self.state().run.clone();
        let clock = match run {
            RunState::Paused => return ClockReading::Paused,
            RunState::Prerolling(None) => return ClockReading::Prerolling,
            RunState::Prerolling(Some(clock)) => clock,
            RunState::Playing => match RunningClock::of(element) {
                Some(clock) => clock,
                None => return ClockReading::Missing,
            },
        };
        let clock = self.watch.check(clock);
        let now = clock.now();
        ClockReading::Running(clock, now)
    }
}
