// SPDX-License-Identifier: MPL-2.0

//! Whether the element runs, and on which clock.
//!
//! An element that is added while its pipeline plays can land in PAUSED: a sink added before it has
//! taken the pipeline back there, until that sink has a buffer. Only we can give it one. So in
//! PAUSED we run for as long as the pipeline is on its way to PLAYING.

use gst::State::{Paused, Playing, Ready, VoidPending};
use gst::prelude::*;

use crate::util::running_clock::RunningClock;
use crate::util::topology;

#[derive(Clone, Default)]
pub enum RunState {
    #[default]
    Paused,
    /// The pipeline is on its way to PLAYING. This has its clock, if that has started.
    Prerolling(Option<RunningClock>),
    Playing,
}

impl RunState {
    /// The state of an element in PAUSED, as a packet comes. `has_played` says that it has been
    /// PLAYING.
    pub fn while_paused(element: &gst::Element, has_played: bool, is_non_live: bool) -> Self {
        let Some(pipeline) = topology::ancestors(element).last() else {
            return Self::Paused;
        };
        let on_clock = || Self::Prerolling(RunningClock::of(&pipeline));
        match (pipeline.current_state(), pipeline.pending_state()) {
            (Paused, Paused) => on_clock(),
            _ if has_played => Self::Paused,
            (Playing, Playing | VoidPending) => on_clock(),
            // A non-live source runs before the base time is set, and a live one only after.
            (Paused, Playing) if !is_non_live => on_clock(),
            (Paused, Playing) | (Ready, Paused | Playing) => Self::Prerolling(None),
            _ => Self::Paused,
        }
    }

    pub fn clock(&self, element: &gst::Element) -> Option<RunningClock> {
        match self {
            Self::Paused => None,
            Self::Prerolling(clock) => clock.clone(),
            Self::Playing => RunningClock::of(element),
        }
    }
}
