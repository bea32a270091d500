// SPDX-License-Identifier: MPL-2.0

//! Tells a sender that has restarted from packets that are only old.

use super::history::{Placed, SequenceHistory, Slot};
use super::placement::{PacketInfo, Placement, SwitchEvidence};
use crate::time::Time;

/// A stream this far behind may be a sender that has restarted.
pub const FAR_BEHIND: Time = Time::ms(400);
/// A timestamp less far behind than this is more likely a late packet's than a random new one.
const RECENT_PAST: Time = Time::ms(600_000);

/// Whether the packet has other audio under the sequence number and timestamp of an earlier one.
/// `first` is the first packet since the numbers began, which the history may have forgotten.
pub fn reuses_numbers(
    packet: &PacketInfo,
    history: &SequenceHistory,
    first: Option<(u16, Placed)>,
    newest: Placed,
) -> bool {
    let first = first.filter(|&(sequence, _)| sequence == packet.sequence);
    let listed = history.get(history.unwrap(packet.sequence));
    let seen = listed.and_then(Slot::audio).copied();
    seen.or(first.map(|(_, first)| first)).is_some_and(|seen| {
        !packet.is_repeat
            && seen.timestamp == packet.timestamp
            && seen.fingerprint != packet.fingerprint
            && newest.start - seen.start > FAR_BEHIND
    })
}

/// Classifies a packet that has no place on the timeline.
pub fn classify_unplaced(
    packet: &PacketInfo,
    history: &SequenceHistory,
    newest: Placed,
    spacing: Time,
) -> Placement {
    let behind = (-history.distance_to(packet.sequence)).rem_euclid(1 << 16);
    let age = newest.start - newest.locate(packet.timestamp);
    let sent_since = spacing * behind;
    // The sender may have paused since, so the age can be well over the packets' own time.
    if packet.is_repeat || (age >= sent_since / 2 && age <= sent_since * 4) {
        Placement::Old
    } else if age > Time::ZERO && age < RECENT_PAST {
        Placement::OutOfStream(SwitchEvidence::ShortRun)
    } else {
        Placement::OutOfStream(SwitchEvidence::FirstPacket)
    }
}
