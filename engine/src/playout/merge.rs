// SPDX-License-Identifier: MPL-2.0

//! Merge: cross-fades from PLC or comfort noise into the audio after a gap.

use super::expand::Expand;
use super::frame_timing::FrameTiming;
use super::packet_reader::PacketReader;
use super::sync_buffer::SyncBuffer;
use crate::FRAME_TIME;
use crate::buffer::PacketBuffer;
use crate::dsp::cross_fade::cross_fade;
use crate::time::{TIMESTAMP_TOLERANCE, Time};

/// Times closer than this differ only by the rounding of a resampler.
pub const ROUNDING: Time = Time::us(300);
/// The cross-fade is short where a word may begin, and longer within sound.
const OVERLAP: Time = Time::ms(5);
const OVERLAP_IN_SOUND: Time = Time::ms(10);
/// PLC this short may stand in for the audio that was late. Longer PLC no longer resembles it.
const LONGEST_DROP: Time = Time::ms(40);

/// The kind of gap that a merge ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GapKind {
    /// A packet announced DTX.
    Dtx,
    /// The gap lay in silence, or its PLC has faded.
    Silent,
    Audible,
}

/// Ends the gap with the buffer's next packet. Returns whether that was joined on to earlier audio.
pub fn merge(
    kind: GapKind,
    expand: &mut Expand,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
    timing: &FrameTiming<'_>,
) -> bool {
    let Some((start, decoder)) = reader.buffer.front().map(|next| (next.start, next.decoder))
    else {
        return false;
    };
    let Some(last) = sync.last() else {
        reader.decode_next(sync);
        expand.follow(decoder);
        return false;
    };
    let is_late = sync.end() - start > ROUNDING;
    let dropped = if is_late && kind != GapKind::Dtx {
        late_audio_to_drop(start, sync, reader.buffer, timing)
    } else {
        Time::ZERO
    };
    let is_same_decoder = expand.is_from(decoder);
    // If nothing was lost, the decoder's state from before the gap is the right one.
    let rewinds = is_same_decoder
        && is_late
        && kind != GapKind::Dtx
        && start - last.end <= TIMESTAMP_TOLERANCE;
    let is_seamless = is_same_decoder
        && !rewinds
        && dropped == Time::ZERO
        && expand.is_seamless()
        && sync.time(expand.len()) <= ROUNDING;

    let overlap = sync.length(if kind == GapKind::Audible || dropped > Time::ZERO {
        OVERLAP_IN_SOUND
    } else {
        OVERLAP
    });
    if is_seamless {
        expand.move_to(sync, expand.len());
    } else {
        expand.resize(overlap, reader.decoders);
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
        cross_fade(expand.audio(), &mut audio[joint..], channels);
    });
    expand.follow(decoder);
    true
}

/// How much of the late audio at `start` to drop. Where short PLC has stood in for it, to play it
/// too would be a stutter. After longer PLC, all that was said is played.
fn late_audio_to_drop(
    start: Time,
    sync: &SyncBuffer,
    buffer: &PacketBuffer,
    timing: &FrameTiming<'_>,
) -> Time {
    let late = sync.end() - start;
    let spare = timing
        .target
        .correctable(timing.due - start - timing.delay_for(Time::ZERO));
    let dropped = late.min(spare.floor_to(FRAME_TIME)).max(Time::ZERO);
    if late <= LONGEST_DROP && buffer.reaches(start + dropped + FRAME_TIME) {
        dropped
    } else {
        Time::ZERO
    }
}
