// SPDX-License-Identifier: MPL-2.0

//! Splices music, where a long stretch of it repeats and no note begins.

use super::packet_reader::PacketReader;
use super::sync_buffer::SyncBuffer;
use crate::dsp::{self, stretch};
use crate::time::Time;

/// The window that is matched. It is long enough to hold the beats between the notes of a chord.
const WINDOW_MS: usize = 30;
const SHORTEST_WINDOW_MS: usize = 10;
const SHORTEST_LAG: Time = Time::ms(8);
const LONGEST_LAG: Time = Time::ms(70);
/// A rise in power by this factor from one 10 ms to the next is an onset.
const ONSET: f32 = 2.0;

/// The audio that a cut of up to `wanted` looks at.
pub fn lookahead(wanted: Time) -> Time {
    wanted.min(LONGEST_LAG) + Time::ms(WINDOW_MS as i64)
}

/// Removes up to `wanted`, if the two sides differ by at most `max_audibility`. Returns the length.
pub fn remove(
    wanted: Time,
    max_audibility: f32,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
) -> Option<usize> {
    let layout = sync.layout();
    reader.decode_ahead(sync, sync.length(lookahead(wanted)));
    let window = layout.ms(WINDOW_MS).min(sync.len() / 2);
    let longest = sync
        .length(wanted.min(LONGEST_LAG))
        .min(sync.len() - window);
    // A few long cuts are heard less than many short ones.
    let shortest = sync.length(SHORTEST_LAG).max(longest / 2);
    if shortest > longest || window < layout.ms(SHORTEST_WINDOW_MS) {
        return None;
    }
    let audio = sync.pending();
    let found = stretch::best_removal(audio, shortest..=longest, window, layout);
    let touched = &audio[..(found.offset + window) * layout.channels];
    (1.0 - found.similarity <= max_audibility && !has_onset(touched, sync))
        .then(|| sync.remove(found.offset, window))
}

/// Repeats up to about `wanted`, if the two sides differ by at most `max_audibility`. Returns the
/// length.
pub fn repeat(
    wanted: Time,
    max_audibility: f32,
    sync: &mut SyncBuffer,
    reader: &mut PacketReader<'_>,
) -> Option<usize> {
    let layout = sync.layout();
    let past = sync.past_len();
    reader.decode_ahead(sync, layout.ms(WINDOW_MS));
    let window = layout.ms(WINDOW_MS).min(sync.len());
    if window < layout.ms(SHORTEST_WINDOW_MS) {
        return None;
    }
    let longest = sync
        .length((wanted + SHORTEST_LAG).clamp(SHORTEST_LAG * 2, LONGEST_LAG))
        .min(past);
    let audio = sync.with_past(past);
    let found = stretch::best_repeat(audio, past, longest / 2..=longest, window, layout);
    let touched =
        &audio[(past - found.offset) * layout.channels..(past + window) * layout.channels];
    (1.0 - found.similarity <= max_audibility && !has_onset(touched, sync))
        .then(|| sync.repeat(found.offset, window))
}

fn has_onset(audio: &[f32], sync: &SyncBuffer) -> bool {
    let layout = sync.layout();
    let mut powers = audio
        .chunks_exact(layout.ms(10) * layout.channels)
        .map(dsp::power);
    let mut before = powers.next().unwrap_or(0.0);
    powers.any(|power| power > std::mem::replace(&mut before, power) * ONSET)
}
