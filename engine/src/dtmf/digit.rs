// SPDX-License-Identifier: MPL-2.0

//! One DTMF digit, and which reports belong to it.
//!
//! RFC 4733 tells digits apart by their timestamps, but senders move the timestamp within a digit,
//! or use one for all. So a report starts a new digit only if two of these say so: its marker, its
//! timestamp, its arrival time, and a duration that has started again.

use crate::codec::telephone_event::TelephoneEvent;
use crate::playout::DtmfDigit;
use crate::time::Time;

/// A report this long after the last starts a new digit, even with the same numbers.
const MEMORY: Time = Time::ms(5000);
/// A timestamp that has moved by this much more than the digit has lasted needs no second sign.
const FAR: Time = Time::ms(100);
/// Digits are at least this far apart (ITU-T Q.24).
const SHORTEST_GAP: Time = Time::ms(40);
/// A sequence number further back than this has restarted.
const MAX_REORDERING: i16 = 1000;
/// A long digit goes on in a new segment after this many ticks.
const SEGMENT: u32 = 0xFFFF;

/// The packet that a report came in.
#[derive(Clone, Copy)]
pub struct Carrier {
    pub ssrc: u32,
    pub sequence: u16,
    pub timestamp: u32,
    pub marker: bool,
    pub clock_rate: u32,
    pub arrival: Time,
    /// The report is a redundant block, so the sequence number is that of a later packet.
    pub is_redundant: bool,
}

#[derive(Clone, Copy)]
pub struct Report {
    pub event: TelephoneEvent,
    pub carrier: Carrier,
}

impl Report {
    fn time(&self, ticks: i64) -> Time {
        Time::of_ticks(ticks, self.carrier.clock_rate)
    }

    fn duration(&self) -> Time {
        self.time(self.event.duration.into())
    }

    fn ticks_since(&self, earlier: &Self) -> u32 {
        self.carrier
            .timestamp
            .wrapping_sub(earlier.carrier.timestamp)
    }

    fn packets_since(&self, earlier: &Self) -> i16 {
        self.carrier.sequence.wrapping_sub(earlier.carrier.sequence) as i16
    }

    /// Whether the report is of the segment after `earlier`'s. A sender may begin that a packet
    /// early or late, or only let the duration wrap.
    fn starts_segment_after(&self, earlier: &Self) -> bool {
        let is_full = |ticks: u32| ticks.abs_diff(SEGMENT) <= self.carrier.clock_rate / 10;
        let has_wrapped = is_full(earlier.event.duration.into())
            && self.ticks_since(earlier) == 0
            && self.event.duration < earlier.event.duration / 2;
        !earlier.event.ended && (is_full(self.ticks_since(earlier)) || has_wrapped)
    }

    /// Whether the digit sounds again after its end, or has lasted less than `earlier` said.
    fn restarts_after(&self, earlier: &Self) -> bool {
        !self.event.ended
            && (earlier.event.ended || self.event.duration < earlier.event.duration)
            && !self.starts_segment_after(earlier)
    }
}

/// When a report was sent, in packets from the known reports of a digit.
#[derive(Clone, Copy)]
pub enum ReportOrder {
    Before(u16),
    Among,
    After(u16),
}

pub struct Digit {
    summary: DtmfDigit,
    /// The first and last report, in the order of sending.
    first: Report,
    last: Report,
    /// The duration of the segments before the last report's.
    earlier_segments: Time,
    /// When the digit began, going by its fastest report.
    began: Time,
    /// The sequence number of a report that restarted with no second sign. It may be an old one
    /// that a relay has renumbered, so it takes another to make a new digit.
    doubtful_restart: Option<u16>,
}

impl Digit {
    pub fn new(id: u64, report: &Report) -> Self {
        let arrival = report.carrier.arrival;
        Self {
            summary: DtmfDigit {
                id,
                start: None,
                code: report.event.code,
                volume: report.event.volume,
                duration: report.duration(),
                has_ended: report.event.ended,
                first_report: arrival,
                last_report: arrival,
            },
            first: *report,
            last: *report,
            earlier_segments: Time::ZERO,
            began: arrival - report.duration(),
            doubtful_restart: None,
        }
    }

    pub fn summary(&self) -> DtmfDigit {
        self.summary
    }

    /// Whether this digit is recent, and has the event code of `report`.
    pub fn has_code_of(&self, report: &Report) -> bool {
        self.summary.code == report.event.code
            && report.carrier.arrival - self.summary.last_report < MEMORY
    }

    pub fn has_timestamp_of(&self, report: &Report) -> bool {
        report.ticks_since(&self.first) <= self.last.ticks_since(&self.first)
    }

    pub fn order_of(&self, report: &Report) -> ReportOrder {
        let since_first = report.packets_since(&self.first);
        let since_last = report.packets_since(&self.last);
        let is_ordered =
            report.carrier.ssrc == self.last.carrier.ssrc && since_last >= -MAX_REORDERING;
        match since_last {
            _ if !is_ordered => ReportOrder::After(u16::MAX),
            1.. => ReportOrder::After(since_last.unsigned_abs()),
            _ if since_first < 0 => ReportOrder::Before(since_first.unsigned_abs()),
            _ if self.has_timestamp_of(report) => ReportOrder::Among,
            _ => ReportOrder::After(since_last.unsigned_abs()),
        }
    }

    pub fn includes(&self, report: &Report) -> bool {
        match self.order_of(report) {
            ReportOrder::Among => true,
            ReportOrder::Before(_) => {
                !self.first.restarts_after(report) && !self.are_apart(report, &self.first, false)
            }
            ReportOrder::After(_) => {
                let ended = self.began + self.summary.duration;
                let came_later =
                    report.carrier.arrival - report.duration() - ended >= SHORTEST_GAP / 2;
                let restarts_again = report.restarts_after(&self.last)
                    && self
                        .doubtful_restart
                        .is_some_and(|other| other != report.carrier.sequence);
                !restarts_again && !self.are_apart(&self.last, report, came_later)
            }
        }
    }

    /// Whether two reports are of different digits. `came_later` says that, by its arrival time,
    /// the later one's digit began after the earlier one's had ended.
    fn are_apart(&self, earlier: &Report, later: &Report, came_later: bool) -> bool {
        if later.starts_segment_after(earlier) {
            return false;
        }
        let moved = later.time((later.ticks_since(earlier) as i32).into());
        // A timestamp that runs on explains any run of lost reports.
        let has_run = !earlier.event.ended
            && self.earlier_segments == Time::ZERO
            && self.last.ticks_since(&self.first) != 0;
        let is_far = moved.abs() > earlier.duration().max(later.duration()) + FAR;
        let marks_all =
            self.last.carrier.marker && self.last.event.duration > self.first.event.duration;
        let is_marked = later.carrier.marker && !marks_all;
        let restarts = later.restarts_after(earlier);
        if !earlier.event.ended && !restarts {
            let has_moved_on = moved > later.duration() + SHORTEST_GAP || is_far;
            return has_moved_on && (is_marked || (!has_run && (came_later || is_far)));
        }
        let is_stamped_apart = moved < Time::ZERO || moved >= earlier.duration().max(SHORTEST_GAP);
        let signs = [is_marked, is_stamped_apart, came_later, restarts];
        is_far || signs.into_iter().filter(|&sign| sign).count() >= 2
    }

    pub fn update(&mut self, report: &Report) {
        let is_newest = match self.order_of(report) {
            _ if report.carrier.is_redundant && self.has_timestamp_of(report) => false,
            ReportOrder::Before(_) => {
                if report.ticks_since(&self.first) as i32 <= 0 {
                    self.first = *report;
                }
                false
            }
            ReportOrder::After(_) if report.restarts_after(&self.last) => {
                self.doubtful_restart = Some(report.carrier.sequence);
                false
            }
            ReportOrder::After(_) => report.ticks_since(&self.first) as i32 >= 0,
            // Some senders give all reports of a digit one sequence number.
            ReportOrder::Among => {
                report.packets_since(&self.last) == 0 && !report.restarts_after(&self.last)
            }
        };
        if is_newest {
            if report.starts_segment_after(&self.last) {
                self.earlier_segments += report.time(SEGMENT.into());
            }
            self.last = *report;
        }
        let summary = &mut self.summary;
        summary.last_report = report.carrier.arrival;
        if report.ticks_since(&self.last) == 0 {
            let duration = self.earlier_segments + report.duration();
            summary.duration = summary.duration.max(duration);
            summary.has_ended |= report.event.ended;
            self.began = self.began.min(report.carrier.arrival - duration);
        }
    }
}
