// SPDX-License-Identifier: MPL-2.0

//! Counts the audio that reaches a pad late, or never.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use gst::ClockTime;
use gst::prelude::*;

use crate::Result;

/// What a GStreamer sink adds by default to the latency that is reported to it.
pub const PROCESSING_DEADLINE: ClockTime = ClockTime::from_mseconds(20);

#[derive(Default)]
struct Tally {
    latency: ClockTime,
    start: Option<ClockTime>,
    end: ClockTime,
    /// Audio that came after its deadline, or was skipped.
    late: ClockTime,
    late_buffers: u32,
}

impl Tally {
    fn count(&mut self, buffer: &gst::BufferRef, now: ClockTime) -> Option<()> {
        let pts = buffer.pts()?;
        let duration = buffer.duration()?;
        if self.start.is_some() && pts > self.end + duration / 2 {
            self.late += pts - self.end;
        }
        if now > pts + self.latency + PROCESSING_DEADLINE {
            self.late += duration;
            self.late_buffers += 1;
        }
        self.start.get_or_insert(pts);
        self.end = pts + duration;
        Some(())
    }
}

pub struct Meter {
    sinkpad: gst::Pad,
    tally: Arc<Mutex<Tally>>,
}

impl Meter {
    pub fn on(sinkpad: gst::Pad) -> Self {
        let tally = Arc::new(Mutex::new(Tally::default()));
        let shared = tally.clone();
        let element = sinkpad.parent_element();
        sinkpad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            let now = element
                .as_ref()
                .and_then(|element| element.current_running_time());
            if let Some((buffer, now)) = info.buffer().zip(now) {
                shared.lock().unwrap().count(buffer, now);
            }
            gst::PadProbeReturn::Ok
        });
        Self { sinkpad, tally }
    }

    pub fn start(&self) -> Result<()> {
        let mut query = gst::query::Latency::new();
        if !self.sinkpad.peer_query(&mut query) {
            return Err("the latency query has failed".into());
        }
        *self.tally.lock().unwrap() = Tally {
            latency: query.result().1,
            ..Tally::default()
        };
        Ok(())
    }

    pub fn late_share(&self, measured: Duration) -> f64 {
        let is_rtp = |caps: gst::Caps| {
            caps.iter()
                .any(|structure| structure.name() == "application/x-rtp")
        };
        let tally = self.tally.lock().unwrap();
        match Duration::from(tally.end - tally.start.unwrap_or(tally.end)) {
            // Packets that are not decoded have no duration.
            _ if self.sinkpad.current_caps().is_some_and(is_rtp) => 0.0,
            played if played < measured / 2 => 1.0,
            played => tally.late.seconds_f64() / played.as_secs_f64(),
        }
    }

    pub fn late_buffers(&self) -> u32 {
        self.tally.lock().unwrap().late_buffers
    }
}
