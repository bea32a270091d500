// SPDX-License-Identifier: MPL-2.0

//! Telephone events (RFC 4733), which carry DTMF.

use super::Undecodable;

/// Only this many events packed into one payload are read, which bounds the work.
const MAX_PACKED: usize = 16;

/// One report on an event that began at the packet's timestamp.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TelephoneEvent {
    pub code: u8,
    pub ended: bool,
    /// The level, in −dBm0.
    pub volume: u8,
    /// The event's duration so far, in timestamp units.
    pub duration: u16,
}

/// The events of a payload. Each begins where the one before it ends.
pub fn parse(payload: &[u8]) -> Result<impl Iterator<Item = TelephoneEvent>, Undecodable> {
    let (reports, _) = payload.as_chunks::<4>();
    if reports.is_empty() {
        return Err(Undecodable);
    }
    let events = reports
        .iter()
        .map(|&[code, flags, high, low]| TelephoneEvent {
            code,
            ended: flags & 0x80 != 0,
            volume: flags & 0x3F,
            duration: u16::from_be_bytes([high, low]),
        });
    // Only an ended event has a successor; anything else there is a sender's padding.
    let mut follows_an_end = true;
    let packed = events.enumerate().take_while(move |(index, event)| {
        let is_event = follows_an_end && (*index == 0 || event.duration > 0);
        follows_an_end = event.ended;
        is_event
    });
    Ok(packed.take(MAX_PACKED).map(|(_, event)| event))
}
