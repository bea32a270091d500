// SPDX-License-Identifier: MPL-2.0

//! Finds a sender whose timestamps count its waits twice: it holds audio back, sends it in a batch,
//! and advances the timestamp both by the audio and by the wait.
//!
//! Each such gap looks like DTX when it comes. But real DTX takes time, and after a false gap the
//! timestamps are further ahead of the clock than before.

use crate::time::Time;

/// A longer gap is not taken for a wait between batches.
const LONGEST_WAIT: Time = Time::ms(1500);
/// When this many more gaps have proved false than real, the next is taken to be false too.
const LEAST_SCORE: u8 = 2;
const MAX_SCORE: u8 = 4;

/// The packets since the last timestamp gap.
struct PacketRun {
    start: Time,
    end: Time,
    first_arrival: Time,
    last_arrival: Time,
    /// The greatest media time less arrival time.
    lead: Time,
    /// The lead that shows the gap before the run to have been false.
    false_from: Option<Time>,
}

#[derive(Default)]
pub struct FalseGaps {
    run: Option<PacketRun>,
    /// Between two runs: the next one's `false_from`, less its first packet's stamped start.
    pending: Option<Time>,
    score: u8,
}

impl FalseGaps {
    /// Takes the newest audio, which follows `lost` of missing audio.
    pub fn note_packet(&mut self, start: Time, duration: Time, lost: Time, arrival: Time) {
        let lead = start - arrival;
        let run = self.run.get_or_insert_with(|| PacketRun {
            start: start - lost,
            end: start,
            first_arrival: arrival,
            last_arrival: arrival,
            lead,
            false_from: self.pending.take().map(|offset| start + offset),
        });
        run.end = start + duration;
        run.last_arrival = arrival;
        run.lead = run.lead.max(lead);
    }

    /// Ends the run at a `gap` that no loss explains, before a packet that is stamped for `start`.
    /// Returns whether the gap is false.
    pub fn end_run(&mut self, gap: Time, start: Time, arrival: Time, ptime: Time) -> bool {
        // A gap after every packet is a wrong clock rate.
        let is_several = |run: &PacketRun| run.end - run.start > ptime * 3 / 2;
        let Some(run) = self.run.take().filter(is_several) else {
            return false;
        };
        self.score = match run.false_from {
            Some(lead) if run.lead >= lead => (self.score + 1).min(MAX_SCORE),
            Some(_) => self.score.saturating_sub(1),
            None => self.score,
        };
        if gap > LONGEST_WAIT {
            return false;
        }
        self.pending = Some(run.lead + gap * 2 / 3 - start);
        // The run came at once, and the next comes just as it has been played.
        let audio = run.end - run.start;
        let is_batch = run.last_arrival - run.first_arrival <= audio / 2
            && arrival - run.last_arrival >= gap / 2
            && arrival - run.first_arrival <= audio + gap / 4;
        is_batch || self.score >= LEAST_SCORE
    }
}
