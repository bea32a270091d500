// SPDX-License-Identifier: MPL-2.0

//! Splices speech by whole pitch periods.

use super::packet_reader::PacketReader;
use super::silence::SilenceDetector;
use super::stretch_control::FAST_FROM;
use super::sync_buffer::SyncBuffer;
use crate::dsp::pitch::Match;
use crate::dsp::{self, stretch};
use crate::time::Time;

/// The window that is matched, which is also the cross-fade of a repeat.
const WINDOW_MS: usize = 10;
/// A removal blends for longer, which hides a change of pitch or timbre between its two sides.
const REMOVAL_OVERLAP_MS: usize = 20;
/// The pitch periods of a voice: 400 down to 60 Hz.
const SHORTEST_PERIOD: Time = Time::us(2500);
const LONGEST_PERIOD: Time = Time::ms(17);
/// The shortest and longest removal of a fast accelerate. The range spans a pitch period, so one
/// length in it is in phase.
const FAST_REMOVAL: (Time, Time) = (Time::us(11_333), Time::us(28_333));

/// Removes up to `wanted`, if that is within `max_audibility`. Returns the length.
pub fn remove(
    wanted: Time,
    max_audibility: f32,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    silence: &SilenceDetector,
) -> Option<usize> {
    let layout = sync.layout();
    let (shortest, longest) = if wanted >= FAST_FROM {
        FAST_REMOVAL
    } else {
        (SHORTEST_PERIOD, LONGEST_PERIOD)
    };
    let frame = layout.ms(10) + 1;
    let longest = sync.length(longest.min(wanted));
    let overlap = layout.ms(REMOVAL_OVERLAP_MS);
    reader.decode_ahead(sync, longest + overlap);
    let lags = sync.length(shortest)..=longest.min(sync.len().checked_sub(frame)?);
    if lags.is_empty() {
        return None;
    }
    let found = stretch::best_removal(sync.pending(), lags, layout.ms(WINDOW_MS), layout);
    let overlap = overlap.min(sync.len() - found.offset);
    (audibility(found, sync, silence) <= max_audibility).then(|| sync.remove(found.offset, overlap))
}

/// Repeats a period, if that is within `max_audibility`. Returns the length.
pub fn repeat(
    max_audibility: f32,
    sync: &mut SyncBuffer,
    silence: &SilenceDetector,
) -> Option<usize> {
    let layout = sync.layout();
    let past = sync.past_len();
    let window = layout.ms(WINDOW_MS);
    if sync.len() < window {
        return None;
    }
    let lags = sync.length(SHORTEST_PERIOD)..=sync.length(LONGEST_PERIOD);
    let found = stretch::best_repeat(sync.with_past(past), past, lags, window, layout);
    (audibility(found, sync, silence) <= max_audibility).then(|| sync.repeat(found.offset, window))
}

/// How audible a splice at the next sample would be: a loud sound needs a close match.
fn audibility(found: Match, sync: &SyncBuffer, silence: &SilenceDetector) -> f32 {
    let layout = sync.layout();
    let power = dsp::power(&sync.pending()[..layout.ms(WINDOW_MS) * layout.channels]);
    // Loudness grows as about the fourth root of power.
    (1.0 - found.similarity) * silence.vad().prominence(power).powf(0.25)
}
