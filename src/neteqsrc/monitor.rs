// SPDX-License-Identifier: MPL-2.0

//! Decides when to tell the application of the stream: that no packet has come, that the sender has
//! gone silent or returned, that its audio has been played, and the statistics.

use gst::ClockTime;

use super::notifications::Notification;
use super::properties::OutputSettings;
use super::{FRAME, clock_time};
use crate::engine::{Frame, Operation};

/// A gap this long with nothing waiting is taken for a pause of the sender, not a loss or jitter.
const PAUSE: ClockTime = ClockTime::from_mseconds(200);

#[derive(Debug, Clone, Copy, Default)]
enum Sender {
    /// The clock has yet to run.
    #[default]
    Unknown,
    /// The first packet has been awaited since this running time.
    Awaited(ClockTime),
    /// Nothing is reported until the next packet.
    Unwatched,
    /// The latest packet's SSRC and arrival.
    Heard(u32, ClockTime),
    /// Silence since this arrival has been reported.
    Silent(ClockTime),
}

#[derive(Debug, Default)]
pub struct Monitor {
    sender: Sender,
    /// The time since audio last played, until `drained` has been posted.
    gap: Option<ClockTime>,
    stats_posted: Option<ClockTime>,
}

impl Monitor {
    /// Forgets the times so far. `no-packets` is still posted at most once.
    pub fn restart(&mut self) {
        let sender = match self.sender {
            Sender::Unknown | Sender::Awaited(_) => Sender::Unknown,
            _ => Sender::Unwatched,
        };
        *self = Self {
            sender,
            ..Self::default()
        };
    }

    /// The waiting audio has been dropped, so it must not be reported as played.
    pub fn forget_audio(&mut self) {
        self.gap = None;
    }

    /// The running time at which to report that no packet has come, if that is still to be done.
    pub fn first_packet_deadline(
        &mut self,
        now: ClockTime,
        settings: &OutputSettings,
    ) -> Option<ClockTime> {
        let since = match self.sender {
            Sender::Unknown => now,
            Sender::Awaited(since) => since.min(now),
            _ => return None,
        };
        self.sender = Sender::Awaited(since);
        let timeout = clock_time(settings.silence_timeout);
        (!timeout.is_zero()).then_some(since + timeout)
    }

    pub fn report_no_packets(&mut self, now: ClockTime) -> Notification {
        match std::mem::replace(&mut self.sender, Sender::Unwatched) {
            Sender::Awaited(since) => Notification::NoPackets(now - since),
            _ => Notification::NoPackets(ClockTime::ZERO),
        }
    }

    pub fn on_packet(&mut self, ssrc: u32, arrival: ClockTime) -> Option<Notification> {
        let Sender::Silent(since) =
            std::mem::replace(&mut self.sender, Sender::Heard(ssrc, arrival))
        else {
            return None;
        };
        Some(Notification::SenderReturned(
            ssrc,
            arrival.saturating_sub(since),
        ))
    }

    /// Takes the frame for `time`.
    pub fn on_frame(
        &mut self,
        frame: &Frame<'_>,
        time: ClockTime,
        settings: &OutputSettings,
    ) -> [Option<Notification>; 2] {
        [
            self.check_drained(frame),
            self.check_silence(time, clock_time(settings.silence_timeout)),
        ]
    }

    pub fn are_stats_due(&mut self, time: ClockTime, settings: &OutputSettings) -> bool {
        let interval = clock_time(settings.stats_interval);
        let posted = *self.stats_posted.get_or_insert(time);
        let is_due = !interval.is_zero() && time >= posted + interval;
        if is_due {
            self.stats_posted = Some(time);
        }
        is_due
    }

    fn check_drained(&mut self, frame: &Frame<'_>) -> Option<Notification> {
        if !matches!(
            frame.operation,
            Operation::Conceal | Operation::ComfortNoise | Operation::Muted
        ) {
            self.gap = Some(ClockTime::ZERO);
            return None;
        }
        let gap = self.gap? + FRAME;
        self.gap = Some(gap);
        if gap < PAUSE || !frame.buffered.is_zero() {
            return None;
        }
        self.gap = None;
        Some(Notification::Drained(frame.position?.ssrc, gap))
    }

    fn check_silence(&mut self, time: ClockTime, timeout: ClockTime) -> Option<Notification> {
        let Sender::Heard(ssrc, arrival) = self.sender else {
            return None;
        };
        let silence = time.saturating_sub(arrival);
        if timeout.is_zero() || silence < timeout {
            return None;
        }
        self.sender = Sender::Silent(arrival);
        Some(Notification::SenderSilent(ssrc, silence))
    }
}
