// SPDX-License-Identifier: MPL-2.0

//! Accelerate and pre-emptive expand: shortens or lengthens the sync buffer by one splice.

use super::goal::Goal;
use super::packet_reader::PacketReader;
use super::pauses::PauseDetector;
use super::stretch_control::{FAST_FROM, InSound, StretchRequest};
use super::sync_buffer::{HISTORY_MS, SyncBuffer};
use super::{music_splice, speech_splice};
use crate::Operation;
use crate::dsp::{self, activity::FrameClass};
use crate::time::Time;

/// The blend of a splice in a pause.
const PAUSE_OVERLAP_MS: usize = 5;
/// The most cut from a pause in one frame, so that a long pause stays longer than a short one.
const LONGEST_CUT_MS: usize = 100;
/// The quiet that must follow a cut.
const GUARD_MS: usize = 10;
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
    let StretchRequest::Shorten(stretch) = request else {
        return Time::ZERO;
    };
    match stretch.in_sound {
        InSound::Music { .. } => music_splice::lookahead(stretch.by),
        InSound::No if !stretch.in_pause => Time::ZERO,
        _ => stretch.by.min(Time::ms(LONGEST_CUT_MS as i64)),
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
            let removed = cut.or_else(|| match stretch.in_sound {
                InSound::No => None,
                InSound::Speech { tolerance } => {
                    speech_splice::remove(stretch.by, tolerance, sync, reader, pauses)
                }
                InSound::Music { tolerance } => {
                    music_splice::remove(stretch.by, tolerance, sync, reader)
                }
            })?;
            reader.tally.stats.removed_samples_for_acceleration += removed as u64;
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
            reader.decode_until(sync, layout.ms(10));
            let is_in_pause = stretch.in_pause && sync.len() >= layout.ms(1);
            let added = match stretch.in_sound {
                _ if is_in_pause => repeat_pause(stretch.by, sync, pauses),
                InSound::No => None,
                InSound::Speech { tolerance } => speech_splice::repeat(tolerance, sync, pauses),
                InSound::Music { tolerance } => {
                    music_splice::repeat(stretch.by, tolerance, sync, reader)
                }
            }?;
            reader.tally.stats.inserted_samples_for_deceleration += added as u64;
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
    (cut > 0).then(|| sync.remove(cut, layout.ms(PAUSE_OVERLAP_MS)))
}

/// Returns the length added.
fn repeat_pause(wanted: Time, sync: &mut SyncBuffer, pauses: &PauseDetector) -> Option<usize> {
    let quiet = pauses.quiet_for().min(Time::ms(HISTORY_MS as i64));
    let length = sync.length(wanted.min(quiet)).min(sync.past_len());
    (length > 0).then(|| sync.repeat(length, sync.layout().ms(PAUSE_OVERLAP_MS)))
}

/// For how long, up to `most`, the pending audio stays a pause.
fn quiet_ahead(most: usize, sync: &SyncBuffer, pauses: &PauseDetector) -> usize {
    let layout = sync.layout();
    let audio = &sync.pending()[..most.min(sync.len()) * layout.channels];
    let parts = audio.chunks(layout.ms(10) * layout.channels);
    let quiet = parts
        .take_while(|part| pauses.activity().classify(part, dsp::power(part)) == FrameClass::Pause);
    quiet.map(|part| part.len() / layout.channels).sum()
}
