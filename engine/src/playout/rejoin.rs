// SPDX-License-Identifier: MPL-2.0

//! Merge: joins the audio after a gap on to the concealment or noise.

use super::fill::Fill;
use super::goal::Goal;
use super::packet_reader::PacketReader;
use super::sync_buffer::SyncBuffer;
use crate::FRAME_TIME;
use crate::buffer::PacketBuffer;
use crate::dsp::merge::cross_fade;
use crate::time::{TIMESTAMP_TOLERANCE, Time};

/// Times closer than this differ only by the rounding of a resampler.
pub const ROUNDING: Time = Time::us(300);
/// The cross-fade is short where a word may begin, and longer within sound.
const OVERLAP: Time = Time::ms(5);
const OVERLAP_IN_SOUND: Time = Time::ms(10);
/// Concealment this short may stand in for the audio that was late. A longer one has lost its way.
const LONGEST_DROP: Time = Time::ms(40);

/// What the gap that ends was.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GapKind {
    /// The sender announced a pause.
    Dtx,
    /// It lay in a pause, or its concealment has faded.
    Quiet,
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
    let dropped = match is_late && kind != GapKind::Dtx {
        true => late_audio_to_drop(start, sync, reader.buffer, goal),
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
        fill.resize(overlap, reader.decoders);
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
    let channels = sync.layout().channels;
    sync.edit(|audio, past| {
        let joint = (past + joint) * channels;
        audio.drain(joint..audio.len().min(joint + dropped * channels));
        cross_fade(fill.audio(), &mut audio[joint..], channels);
    });
    fill.follow(decoder);
    true
}

/// How much of the late audio at `start` to drop. Where a short concealment has stood in for it, to
/// play it too would be a stutter. After a longer one, all that was said is played.
fn late_audio_to_drop(
    start: Time,
    sync: &SyncBuffer,
    buffer: &PacketBuffer,
    goal: &Goal<'_>,
) -> Time {
    let late = sync.end() - start;
    let spare = goal.due - start - goal.delay_for(Time::ZERO) - goal.target.tolerance;
    let dropped = late.min(spare.floor_to(FRAME_TIME)).max(Time::ZERO);
    match late <= LONGEST_DROP && buffer.reaches(start + dropped + FRAME_TIME) {
        true => dropped,
        false => Time::ZERO,
    }
}
