// SPDX-License-Identifier: MPL-2.0

//! Accelerate and pre-emptive expand: shortens or lengthens the sync buffer by one splice.

use super::goal::Goal;
use super::packet_reader::PacketReader;
use super::pauses::PauseDetector;
use super::stretch_control::{FAST_FROM, Stretch, StretchRequest};
use super::sync_buffer::{HISTORY_MS, SyncBuffer};
use crate::dsp::pitch::Match;
use crate::dsp::{self, stretch};
use crate::engine::Operation;
use crate::engine::time::Time;

/// The blend of a splice in a pause, and in sound.
const PAUSE_OVERLAP_MS: usize = 5;
const OVERLAP_MS: usize = 10;
/// The most cut from a pause in one frame, so that a long pause stays longer than a short one.
const LONGEST_CUT_MS: usize = 50;
/// The quiet that must follow a cut.
const GUARD_MS: usize = 10;
/// The periods of a voice: 400 down to 60 Hz.
const SHORTEST_PERIOD: Time = Time::us(2500);
const LONGEST_PERIOD: Time = Time::ms(17);
/// More decoded audio than this beyond the target shows that the caller's times are wrong.
const MOST_SURPLUS: Time = Time::ms(200);

/// A splice that was made.
pub struct Splice {
    pub operation: Operation,
    /// Negative if audio was removed.
    pub added: Time,
    pub is_in_pause: bool,
}

/// The audio beyond the frame that `request` may look at.
pub fn lookahead(request: StretchRequest) -> Time {
    match request {
        StretchRequest::Shorten(stretch) if stretch.in_pause || stretch.tolerance.is_some() => {
            stretch.by.min(Time::ms(LONGEST_CUT_MS as i64))
        }
        _ => Time::ZERO,
    }
}

/// Carries out `request`, if there is a good enough place for it.
pub fn apply_stretch(
    request: StretchRequest,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    goal: &Goal<'_>,
    pauses: &PauseDetector,
) -> Option<Splice> {
    match request {
        StretchRequest::None => None,
        StretchRequest::Lengthen(_)
            if sync.duration() > goal.delay_for(Time::ZERO) + MOST_SURPLUS =>
        {
            None
        }
        StretchRequest::Shorten(stretch) => {
            let cut = stretch
                .in_pause
                .then(|| cut_pause(stretch.by, sync, reader, pauses))
                .flatten();
            let removed = cut.or_else(|| remove_periods(stretch, sync, reader, pauses))?;
            reader.stats.removed_samples_for_acceleration += removed as u64;
            Some(Splice {
                operation: if stretch.by >= FAST_FROM {
                    Operation::FastAccelerate
                } else {
                    Operation::Accelerate
                },
                added: -sync.time(removed),
                is_in_pause: cut.is_some(),
            })
        }
        StretchRequest::Lengthen(stretch) => {
            let layout = sync.layout();
            reader.decode_until(sync, layout.ms(OVERLAP_MS));
            let is_in_pause = stretch.in_pause && sync.len() >= layout.ms(1);
            let added = match is_in_pause {
                true => repeat_pause(stretch.by, sync, pauses)?,
                false => repeat_period(stretch.tolerance?, sync, pauses)?,
            };
            reader.stats.inserted_samples_for_deceleration += added as u64;
            Some(Splice {
                operation: Operation::PreemptiveExpand,
                added: sync.time(added),
                is_in_pause,
            })
        }
    }
}

/// Returns the length removed.
fn cut_pause(
    wanted: Time,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    pauses: &PauseDetector,
) -> Option<usize> {
    let layout = sync.layout();
    let (most, guard) = (
        sync.length(wanted).min(layout.ms(LONGEST_CUT_MS)),
        layout.ms(GUARD_MS),
    );
    reader.decode_ahead(sync, most + guard);
    let cut = most.min(quiet_ahead(most + guard, sync, pauses).saturating_sub(guard));
    (cut > 0).then(|| remove(sync, cut, PAUSE_OVERLAP_MS))
}

/// Returns the length removed.
fn remove_periods(
    stretch: Stretch,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    pauses: &PauseDetector,
) -> Option<usize> {
    let (tolerance, layout) = (stretch.tolerance?, sync.layout());
    let (shortest, longest) = match stretch.by >= FAST_FROM {
        true => (LONGEST_PERIOD * 2 / 3, LONGEST_PERIOD * 5 / 3),
        false => (SHORTEST_PERIOD, LONGEST_PERIOD),
    };
    let (frame, longest) = (layout.ms(10) + 1, sync.length(longest.min(stretch.by)));
    reader.decode_ahead(sync, longest + frame);
    let lags = sync.length(shortest)..=longest.min(sync.len().checked_sub(frame)?);
    if lags.is_empty() {
        return None;
    }
    let found = stretch::best_removal(sync.pending(), lags, layout.ms(OVERLAP_MS), layout);
    (audibility(found, sync, pauses) <= tolerance).then(|| remove(sync, found.offset, OVERLAP_MS))
}

/// Returns the length added.
fn repeat_pause(wanted: Time, sync: &mut SyncBuffer, pauses: &PauseDetector) -> Option<usize> {
    let quiet = pauses.quiet_for().min(Time::ms(HISTORY_MS as i64));
    let length = sync.length(wanted.min(quiet)).min(sync.past_len());
    (length > 0).then(|| repeat(sync, length, PAUSE_OVERLAP_MS))
}

/// Returns the length added.
fn repeat_period(tolerance: f32, sync: &mut SyncBuffer, pauses: &PauseDetector) -> Option<usize> {
    let (layout, past) = (sync.layout(), sync.past_len());
    let overlap = layout.ms(OVERLAP_MS);
    if sync.len() < overlap {
        return None;
    }
    let lags = sync.length(SHORTEST_PERIOD)..=sync.length(LONGEST_PERIOD);
    let found = stretch::best_repeat(sync.with_past(past), past, lags, overlap, layout);
    (audibility(found, sync, pauses) <= tolerance).then(|| repeat(sync, found.offset, OVERLAP_MS))
}

fn remove(sync: &mut SyncBuffer, length: usize, overlap_ms: usize) -> usize {
    let layout = sync.layout();
    sync.edit(|audio, at| {
        stretch::remove(audio, at, length, layout.ms(overlap_ms), layout.channels)
    });
    length
}

fn repeat(sync: &mut SyncBuffer, length: usize, overlap_ms: usize) -> usize {
    let layout = sync.layout();
    sync.edit(|audio, at| {
        stretch::repeat(audio, at, length, layout.ms(overlap_ms), layout.channels)
    });
    length
}

/// How audible a splice at the next sample would be: a loud sound needs a close match.
fn audibility(found: Match, sync: &SyncBuffer, pauses: &PauseDetector) -> f32 {
    let layout = sync.layout();
    let power = dsp::power(&sync.pending()[..layout.ms(OVERLAP_MS) * layout.channels]);
    (1.0 - found.similarity) * pauses.activity().prominence(power).powf(0.25)
}

/// For how long, up to `most`, the pending audio stays a pause.
fn quiet_ahead(most: usize, sync: &SyncBuffer, pauses: &PauseDetector) -> usize {
    let layout = sync.layout();
    let audio = &sync.pending()[..most.min(sync.len()) * layout.channels];
    let parts = audio.chunks(layout.ms(10) * layout.channels);
    let quiet = parts.take_while(|part| pauses.activity().is_pause(dsp::power(part)));
    quiet.map(|part| part.len() / layout.channels).sum()
}
