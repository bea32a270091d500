// SPDX-License-Identifier: MPL-2.0

//! Accelerate and pre-emptive expand: shortens or lengthens the sync buffer by one splice.

use super::frame_timing::FrameTiming;
use super::packet_reader::PacketReader;
use super::silence::SilenceDetector;
use super::stretch_control::{FAST_FROM, InSound, StretchRequest};
use super::sync_buffer::{HISTORY_MS, SyncBuffer};
use super::{music_splice, speech_splice};
use crate::Operation;
use crate::dsp::{self, vad::FrameClass};
use crate::time::Time;

/// The cross-fade of a splice in silence.
const SILENCE_OVERLAP_MS: usize = 5;
/// The most that is cut from silence in one frame, so that a long silence stays longer than a short
/// one.
const LONGEST_CUT_MS: usize = 100;
/// The silence that must follow a cut.
const GUARD_MS: usize = 10;
/// More decoded audio than this beyond the target shows that the caller's times are wrong.
const MOST_SURPLUS: Time = Time::ms(200);

/// A splice that was made.
pub struct Splice {
    pub operation: Operation,
    /// Negative if audio was removed.
    pub added: Time,
    pub is_in_silence: bool,
}

/// The audio beyond the frame that `request` may look at.
pub fn lookahead(request: StretchRequest) -> Time {
    let StretchRequest::Accelerate(stretch) = request else {
        return Time::ZERO;
    };
    match stretch.in_sound {
        InSound::Music { .. } => music_splice::lookahead(stretch.by),
        InSound::No if !stretch.in_silence => Time::ZERO,
        _ => stretch.by.min(Time::ms(LONGEST_CUT_MS as i64)),
    }
}

/// Carries out `request`, if there is a good enough place for it.
pub fn apply_stretch(
    request: StretchRequest,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    timing: &FrameTiming<'_>,
    silence: &SilenceDetector,
) -> Option<Splice> {
    match request {
        StretchRequest::None => None,
        StretchRequest::PreemptiveExpand(_)
            if sync.duration() > timing.delay_for(Time::ZERO) + MOST_SURPLUS =>
        {
            None
        }
        StretchRequest::Accelerate(stretch) => {
            let cut = stretch
                .in_silence
                .then(|| cut_silence(stretch.by, sync, reader, silence))
                .flatten();
            let removed = cut.or_else(|| match stretch.in_sound {
                InSound::No => None,
                InSound::Speech { max_audibility } => {
                    speech_splice::remove(stretch.by, max_audibility, sync, reader, silence)
                }
                InSound::Music { max_audibility } => {
                    music_splice::remove(stretch.by, max_audibility, sync, reader)
                }
            })?;
            reader.reporter.stats.removed_samples_for_acceleration += removed as u64;
            Some(Splice {
                operation: if stretch.by >= FAST_FROM {
                    Operation::FastAccelerate
                } else {
                    Operation::Accelerate
                },
                added: -sync.time(removed),
                is_in_silence: cut.is_some(),
            })
        }
        StretchRequest::PreemptiveExpand(stretch) => {
            let layout = sync.layout();
            reader.decode_until(sync, layout.ms(10));
            let is_in_silence = stretch.in_silence && sync.len() >= layout.ms(1);
            let added = match stretch.in_sound {
                _ if is_in_silence => repeat_silence(stretch.by, sync, silence),
                InSound::No => None,
                InSound::Speech { max_audibility } => {
                    speech_splice::repeat(max_audibility, sync, silence)
                }
                InSound::Music { max_audibility } => {
                    music_splice::repeat(stretch.by, max_audibility, sync, reader)
                }
            }?;
            reader.reporter.stats.inserted_samples_for_deceleration += added as u64;
            Some(Splice {
                operation: Operation::PreemptiveExpand,
                added: sync.time(added),
                is_in_silence,
            })
        }
    }
}

/// Returns the length removed.
fn cut_silence(
    wanted: Time,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    silence: &SilenceDetector,
) -> Option<usize> {
    let layout = sync.layout();
    let most = sync.length(wanted).min(layout.ms(LONGEST_CUT_MS));
    let guard = layout.ms(GUARD_MS);
    reader.decode_ahead(sync, most + guard);
    let cut = most.min(silence_ahead(most + guard, sync, silence).saturating_sub(guard));
    (cut > 0).then(|| sync.remove(cut, layout.ms(SILENCE_OVERLAP_MS)))
}

/// Returns the length added.
fn repeat_silence(wanted: Time, sync: &mut SyncBuffer, silence: &SilenceDetector) -> Option<usize> {
    let silent = silence.duration().min(Time::ms(HISTORY_MS as i64));
    let length = sync.length(wanted.min(silent)).min(sync.past_len());
    (length > 0).then(|| sync.repeat(length, sync.layout().ms(SILENCE_OVERLAP_MS)))
}

/// For how many samples, up to `most`, the pending audio stays silent.
fn silence_ahead(most: usize, sync: &SyncBuffer, silence: &SilenceDetector) -> usize {
    let layout = sync.layout();
    let audio = &sync.pending()[..most.min(sync.len()) * layout.channels];
    let parts = audio.chunks(layout.ms(10) * layout.channels);
    let silent = parts
        .take_while(|part| silence.vad().classify(part, dsp::power(part)) == FrameClass::Silence);
    silent.map(|part| part.len() / layout.channels).sum()
}
