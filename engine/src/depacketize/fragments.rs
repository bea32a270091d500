// SPDX-License-Identifier: MPL-2.0

//! Puts together frames that come in several packets.

use std::collections::VecDeque;

use super::incoming::Incoming;
use crate::Warning;
use crate::codec::{Contents, Kind};
use crate::decode::{Decoders, Inspected};
use crate::reporter::Reporter;
use crate::time::Time;

/// The missing parts of a frame are not expected after this long.
const MAX_AGE: Time = Time::ms(4000);
const MAX_FRAGMENTS: usize = 256;
const MAX_BYTES: usize = 512 << 10;
/// This many fragments dropped with no frame completed mean a wrong format, not loss.
const MAX_DROPPED_IN_A_ROW: u32 = 32;

struct Fragment {
    /// The SSRC, payload type and timestamp.
    frame: (u32, u8, u32),
    sequence: u16,
    arrival: Time,
    payload: Vec<u8>,
}

#[derive(Default)]
pub struct Fragments {
    /// The fragments that wait for the rest of their frames, in the order of arrival.
    held: VecDeque<Fragment>,
    /// The latest frames joined. Further fragments of them are counted as duplicates.
    joined: VecDeque<(u32, u8, u32)>,
    dropped_in_a_row: u32,
}

impl Fragments {
    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    /// Keeps `part` if it is part of a frame, and marks it so. Returns the payload of the frame
    /// that it completes, and what that holds.
    #[cold]
    pub fn add(
        &mut self,
        packet: &Incoming,
        part: &mut Inspected<'_>,
        decoders: &mut Decoders,
        reporter: &mut Reporter,
    ) -> Option<(Vec<u8>, Result<Contents, Warning>)> {
        self.drop_old(packet.arrival, reporter);
        let sequence = packet.header.sequence_number;
        let frame = (
            packet.header.ssrc,
            part.payload_type,
            packet.header.timestamp,
        );
        // In some formats a later fragment can look like a whole frame.
        let continues = || part.is_timed() && self.find(frame, sequence.wrapping_sub(1)).is_some();
        if !part.is(Kind::Fragment) && !continues() {
            return None;
        }
        part.contents.kind = Kind::Fragment;
        if self.find(frame, sequence).is_none() {
            self.held.push_back(Fragment {
                frame,
                sequence,
                arrival: packet.arrival,
                payload: part.payload.to_vec(),
            });
        }

        let mut first = sequence;
        while self.find(frame, first.wrapping_sub(1)).is_some() {
            first = first.wrapping_sub(1);
        }
        let run: Vec<&[u8]> = (0..)
            .map_while(|index| self.find(frame, first.wrapping_add(index)))
            .collect();
        let joined = decoders.external(part.decoder)?.join(&run)?;
        let contents = decoders
            .inspect(part.payload_type, &joined)
            .map(|whole| whole.contents);
        if contents.is_ok_and(|contents| contents.kind == Kind::Fragment) {
            return None;
        }
        let count = run.len() as u16;
        self.held
            .retain(|held| held.frame != frame || held.sequence.wrapping_sub(first) >= count);
        self.dropped_in_a_row = 0;
        self.joined.truncate(MAX_FRAGMENTS);
        self.joined.push_front(frame);
        Some((joined, contents))
    }

    fn find(&self, frame: (u32, u8, u32), sequence: u16) -> Option<&[u8]> {
        let found = self
            .held
            .iter()
            .rfind(|held| held.sequence == sequence && held.frame == frame);
        found.map(|fragment| &fragment.payload[..])
    }

    fn drop_old(&mut self, now: Time, reporter: &mut Reporter) {
        let mut bytes: usize = self.held.iter().map(|held| held.payload.len()).sum();
        while let Some(oldest) = self.held.front()
            && (now - oldest.arrival > MAX_AGE
                || self.held.len() >= MAX_FRAGMENTS
                || bytes > MAX_BYTES)
        {
            bytes -= oldest.payload.len();
            reporter.stats.packets_discarded += u64::from(!self.joined.contains(&oldest.frame));
            self.dropped_in_a_row = self.dropped_in_a_row.saturating_add(1);
            if self.dropped_in_a_row == MAX_DROPPED_IN_A_ROW {
                let warning = Warning::UndecodablePayload(oldest.frame.1);
                reporter.warn_once(warning);
            }
            self.held.pop_front();
        }
    }
}
