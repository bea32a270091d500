// SPDX-License-Identifier: MPL-2.0

//! Decides where a packet goes that later ones have overtaken.

use super::history::{SequenceHistory, Slot};
use super::placement::PacketInfo;
use crate::buffer::Seq;
use crate::time::{TIMESTAMP_TOLERANCE, Time};

/// Where the timestamp puts a reordered packet, if that is between its neighbours.
pub fn between_neighbours(
    history: &SequenceHistory,
    seq: Seq,
    packet: &PacketInfo,
    spacing: Time,
) -> Option<Time> {
    let previous = history.before(seq).find_map(|(_, slot)| slot.audio());
    let (next_seq, next) = history
        .after(seq)
        .find_map(|(seq, slot)| Some((seq, slot.audio()?)))?;
    let latest = next.start - packet.duration;
    // If the neighbours' timestamps have proved wrong, go by the sequence number.
    if previous.is_some_and(|previous| {
        (previous.locate(next.timestamp) - next.start).abs() > TIMESTAMP_TOLERANCE
            && previous.locate(packet.timestamp) >= previous.start
            && next.locate(packet.timestamp) <= next.start
    }) && let Some(hole) = history.get(seq).and_then(Slot::hole)
    {
        return Some(hole.start);
    }
    let earliest = match previous {
        Some(previous) => previous.end(),
        None => latest - spacing * (2 * (next_seq.0 - seq.0)),
    };
    [previous, Some(next)]
        .into_iter()
        .flatten()
        .find_map(|anchor| {
            let start = anchor.locate(packet.timestamp);
            let fits =
                start >= earliest - TIMESTAMP_TOLERANCE && start <= latest + TIMESTAMP_TOLERANCE;
            let on_grid = latest - (latest - start + spacing / 2).floor_to(spacing);
            fits.then_some(if (on_grid - start).abs() <= TIMESTAMP_TOLERANCE {
                on_grid
            } else {
                start
            })
        })
}
