// SPDX-License-Identifier: MPL-2.0

//! Merge: joins the audio after a gap on to the concealment or noise.

use super::fill::Fill;
use super::goal::Goal;
use super::packet_reader::PacketReader;
use super::sync_buffer::SyncBuffer;
use crate::FRAME_TIME;
use crate::buffer::PacketBuffer;
use crate::dsp::merge::{cross_fade, phase_offset};
use crate::time::{TIMESTAMP_TOLERANCE, Time};

/// Times closer than this differ only by the rounding of a resampler.
pub const ROUNDING: Time = Time::us(300);
/// The cross-fade is short where a word may begin, and longer within sound.
const OVERLAP: Time = Time::ms(5);
const OVERLAP_IN_SOUND: Time = Time::ms(10);
/// How much more concealment may be played to come into phase: the period of a low voice.
const PHASE_SEARCH: Time = Time::ms(10);
/// Concealment replaces at most this much late audio. More would lose part of a word.
const LONGEST_DROP: Time = Time::ms(50);

/// What the gap that ends was.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GapKind {
    /// The sender announced a pause.
    Dtx,
    /// It lay in a pause.
    Quiet,
    /// It began in sound, and the concealment has faded.
    Faded,
    Audible,
}

/// Ends the gap with the buffer's next packet. Returns whether it was joined on to earlier audio.
pub fn rejoin(
    kind: GapKind,
    fill: &mut Fill,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    goal: &Goal<'_>,
) -> bool {
    let Some((start, decoder)) = reader.buffer.front().map(|next| (next.start, next.decoder))
    else {
        return false;
    };
    let Some(last) = sync.last() else {
        reader.decode_next(sync);
        fill.follow(decoder);
        return false;
    };
    let is_late = sync.end() - start > ROUNDING;
    let dropped = match is_late {
        true => late_audio_to_drop(kind, start, sync, reader.buffer, goal),
        false => Time::ZERO,
    };
    let is_same_decoder = fill.is_from(decoder);
    // If nothing was lost, the decoder's state from before the gap is the right one.
    let rewinds = is_same_decoder
        && is_late
        && kind != GapKind::Dtx
        && start - last.end <= TIMESTAMP_TOLERANCE;
    let is_seamless = is_same_decoder
        && !rewinds
        && dropped == Time::ZERO
        && fill.is_seamless()
        && sync.time(fill.len()) <= ROUNDING;

    let overlap = sync.length(match kind == GapKind::Audible || dropped > Time::ZERO {
        true => OVERLAP_IN_SOUND,
        false => OVERLAP,
    });
    if is_seamless {
        fill.move_to(sync, fill.len());
    } else {
        let is_shifted =
            sync.end() - start - dropped > ROUNDING && kind == GapKind::Audible && !fill.is_muted();
        let search = if is_shifted {
            sync.length(PHASE_SEARCH)
        } else {
            0
        };
        fill.resize(overlap + search, reader.decoders);
    }
    match reader.decoders.get(decoder) {
        Some(chain) if rewinds => chain.rewind(),
        Some(chain) if !is_same_decoder => chain.resume(),
        _ => {}
    }

    let joint = sync.len();
    if !reader.decode_next(sync) {
        return false;
    }
    let dropped = sync.length(dropped);
    reader.decode_until(sync, joint + dropped + overlap);
    let added = fade_in_phase(fill.audio(), sync, joint, dropped, overlap);
    reader.tally.stats.inserted_samples_for_deceleration += added as u64;
    fill.follow(decoder);
    true
}

/// How much of the late audio at `start` to drop. The concealment has stood in for its beginning,
/// so to play that too would be a stutter, and would raise the delay.
fn late_audio_to_drop(
    kind: GapKind,
    start: Time,
    sync: &SyncBuffer,
    buffer: &PacketBuffer,
    goal: &Goal<'_>,
) -> Time {
    let late = sync.end() - start;
    let spare = goal.due - start - goal.delay_for(Time::ZERO) - goal.target.tolerance;
    let replaced = match kind {
        GapKind::Audible | GapKind::Faded => late.min(LONGEST_DROP),
        GapKind::Quiet if late <= LONGEST_DROP => late,
        // Noise has not stood in for a word that begins here.
        GapKind::Quiet | GapKind::Dtx => Time::ZERO,
    };
    let dropped = replaced.min(spare.floor_to(FRAME_TIME)).max(Time::ZERO);
    if buffer.reaches(start + dropped + FRAME_TIME) {
        dropped
    } else {
        Time::ZERO
    }
}

/// Drops `dropped` at `joint` of the pending audio, and fades from `old` into what follows.
/// Returns the length of `old` that was put in first, to bring the two into phase.
fn fade_in_phase(
    old: &[f32],
    sync: &mut SyncBuffer,
    joint: usize,
    dropped: usize,
    overlap: usize,
) -> usize {
    let layout = sync.layout();
    let channels = layout.channels;
    sync.edit(|audio, past| {
        let joint = (past + joint) * channels;
        audio.drain(joint..audio.len().min(joint + dropped * channels));
        let shift = phase_offset(old, &audio[joint..], overlap, layout);
        let (lead, tail) = old.split_at(shift * channels);
        cross_fade(
            &tail[..tail.len().min(overlap * channels)],
            &mut audio[joint..],
            channels,
        );
        audio.extend_from_slice(lead);
        audio[joint..].rotate_right(lead.len());
        shift
    })
}
