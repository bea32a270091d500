// SPDX-License-Identifier: MPL-2.0

//! Plays through a gap: a stretch with no decoded audio, from loss, an underrun or DTX.

use super::decision::{self, DEAD_BAND, Decision, State, decide};
use super::expand::Expand;
use super::frame_timing::FrameTiming;
use super::gap_stats::GapStats;
use super::merge::{GapKind, ROUNDING, merge};
use super::packet_reader::PacketReader;
use super::silence::SilenceDetector;
use super::sync_buffer::SyncBuffer;
use crate::buffer::Packet;
use crate::codec::{Missing, NextPacket};
use crate::decode::Decoders;
use crate::dsp::Layout;
use crate::time::{TIMESTAMP_TOLERANCE, Time};
use crate::{FRAME_TIME, Operation, Recovery};

/// A gap this long is audible anyway, as is one that waits for a late packet. So it may go on
/// until the delay is on target.
const AUDIBLE: Time = Time::ms(40);
/// PLC has faded after this long, so the rest of the gap may be left out.
pub const FADED: Time = Time::ms(120);
/// A packet is held back for at most this long to raise the delay, except up to `min_delay`.
const LONGEST_WAIT: Time = Time::ms(400);
/// About this many recent gaps predict whether the next is a loss or an underrun.
const VOTES: i8 = 3;

/// What a gap is played from and into, borrowed for one frame.
pub struct GapContext<'a, 'b> {
    pub sync: &'a mut SyncBuffer,
    pub reader: &'a mut PacketReader<'b>,
    pub timing: &'a FrameTiming<'a>,
    pub silence: &'a SilenceDetector,
    /// The delay at which a packet that ends the gap is on target.
    pub resume_delay: Time,
}

impl GapContext<'_, '_> {
    /// What is left of the gap before `next`, unless that is only rounding.
    fn time_until(&self, next: &Packet) -> Option<Time> {
        let left = next.start - self.sync.end();
        (left > ROUNDING.min(next.tolerance()) && self.sync.length(left) > 0).then_some(left)
    }

    /// The packets before `next` whose audio is missing.
    fn holes_before(&self, next: &Packet) -> i64 {
        let Some(last) = self.sync.last() else {
            return 0;
        };
        let sender = self.timing.sender;
        let may_be_dtx = self.silence.has_decoded_silence();
        last.undecodable + sender.holes_between(last.seq, next.seq, may_be_dtx)
    }
}

/// What the packet after a gap shows of its cause.
struct GapCause {
    lost: Time,
    is_dtx: bool,
}

impl GapCause {
    fn of(cx: &GapContext<'_, '_>) -> Option<Self> {
        let last = cx.sync.last()?;
        let next = cx.reader.buffer.front()?;
        let ptime = cx.timing.ptime;
        let lost = ptime.max(last.duration) * cx.holes_before(next);
        let is_dtx = next.start - last.end > lost + ptime / 2 || cx.timing.utterance.is_some();
        Some(Self { lost, is_dtx })
    }
}

/// What one step through a gap did.
pub enum GapStep {
    /// Played PLC, comfort noise or silence.
    Expanded(Operation),
    /// Cross-faded into the next packet.
    Merged,
    /// Played DRED, or took a packet that needed no merge.
    Decoded,
}

/// The gap that is playing.
#[derive(Default)]
struct CurrentGap {
    /// A DTX or comfort-noise packet has announced the gap.
    is_dtx: bool,
    /// The gap's audio was discarded on purpose, so its time need not be played.
    is_skipped: bool,
    /// The audio that `Expand` holds comes from DRED.
    is_dred: bool,
    has_counted_dred: bool,
    has_begun: bool,
    /// The gap may prove to be DTX that no packet has announced.
    may_be_dtx: bool,
    stats: GapStats,
}

pub struct GapPlayer {
    expand: Expand,
    gap: CurrentGap,
    /// The sender is known to stop sending with no DTX or comfort-noise packet.
    has_unannounced_dtx: bool,
    /// Positive if the recent gaps were mostly losses, negative if mostly underruns.
    loss_votes: i8,
    /// The samples that count towards `stall-rate`.
    stalled: u64,
}

impl GapPlayer {
    pub fn new(layout: Layout) -> Self {
        Self {
            expand: Expand::new(layout),
            gap: CurrentGap::default(),
            has_unannounced_dtx: false,
            loss_votes: 0,
            stalled: 0,
        }
    }

    pub fn stalled(&self) -> u64 {
        self.stalled
    }

    /// Takes each frame of decoded audio.
    pub fn observe(&mut self, frame: &[f32], is_music: bool) {
        self.expand.observe(frame, is_music);
    }

    /// Audio has been discarded: the next packet is to play as soon as it is on target.
    /// `fade_from` is the start of the discarded audio, if that was decoded.
    pub fn skip(&mut self, fade_from: &[f32]) {
        self.expand.preload(fade_from);
        self.gap.is_skipped = true;
    }

    /// The gap that begins is to have no PLC, only the background.
    pub fn fade_out(&mut self) {
        self.expand.skip_plc();
    }

    /// Appends up to `wanted` samples of made-up audio, or else the packet that ends the gap.
    pub fn step(&mut self, wanted: usize, cx: &mut GapContext<'_, '_>) -> GapStep {
        self.take_dtx_packets(cx);
        let state = match cx.reader.buffer.front() {
            Some(next) if !next.is_dtx() => self.state_before(next, cx),
            _ => State::Underrun,
        };
        if decide(state) == Decision::Merge {
            self.merge(cx)
        } else {
            self.expand(wanted, cx)
        }
    }

    /// Gathers what the decision needs to know of the gap before `next`.
    fn state_before(&self, next: &Packet, cx: &GapContext<'_, '_>) -> State {
        let timing = cx.timing;
        let delay = timing.due - next.start;
        let has_target_delay = delay >= cx.resume_delay - DEAD_BAND;
        let may_start = timing.utterance.is_none_or(|start| timing.now >= start);
        let mut gap = decision::Gap {
            is_on_target: timing.is_ending || (has_target_delay && may_start),
            ..decision::Gap::default()
        };
        let Some(last) = cx.sync.last() else {
            return State::Starting(gap);
        };
        if self.gap.is_skipped || timing.utterance.is_some() {
            return State::Starting(gap);
        }

        let end = cx.sync.end();
        let elapsed = end - last.end;
        if cx.time_until(next).is_some() {
            let outlasts_backlog = cx.reader.buffer.outlasts_backlog(end);
            let has_faded = elapsed >= FADED && !self.gap.is_dred;
            gap.is_excess = outlasts_backlog || (timing.target.catch_up && has_target_delay);
            gap.may_shorten = has_faded
                || (self.gap.is_dtx && cx.silence.may_shorten())
                || (outlasts_backlog && timing.is_ending);
            return State::FuturePacket(gap);
        }
        let is_audible = elapsed >= AUDIBLE || end - next.start > ROUNDING;
        let has_waited = timing.now - next.arrival >= LONGEST_WAIT && delay >= timing.target.min;
        gap.may_lengthen = !has_waited && (self.gap.is_dtx || (is_audible && !self.gap.is_dred));
        State::ExpectedPacket(gap)
    }

    /// Takes the DTX and comfort-noise packets whose time has come.
    fn take_dtx_packets(&mut self, cx: &mut GapContext<'_, '_>) {
        let mut decoder = None;
        while let Some(next) = cx.reader.buffer.front()
            && next.is_dtx()
        {
            let is_reached =
                cx.sync.last().is_some() && next.start - cx.sync.end() <= TIMESTAMP_TOLERANCE;
            if !is_reached && decide(self.state_before(next, cx)) == Decision::Expand {
                break;
            }
            self.finish(GapCause::of(cx), cx);
            let Some(packet) = cx.reader.buffer.pop() else {
                break;
            };
            if let Some(chain) = cx.reader.decoders.get(packet.decoder) {
                chain.take_dtx(&packet.payload);
                decoder = Some(packet.decoder);
            }
            cx.sync.append_dtx(&packet);
            cx.reader.buffer.payloads.recycle(packet.payload);
            self.gap.is_dtx = true;
        }
        if let Some(decoder) = decoder {
            self.expand.start_cng(decoder, cx.reader.decoders);
        }
    }

    fn expand(&mut self, wanted: usize, cx: &mut GapContext<'_, '_>) -> GapStep {
        let next = cx.reader.buffer.front();
        let left = next.and_then(|next| cx.time_until(next));
        let is_cng = self.gap.is_dtx || (self.has_unannounced_dtx && cx.silence.is_silent());
        // Only the packet after the gap shows whether anything is missing.
        let is_loss = next.map(|next| cx.holes_before(next) > 0);
        let is_idle = cx.timing.sender.is_idle();
        let is_start = !std::mem::replace(&mut self.gap.has_begun, true);
        self.gap.may_be_dtx |= match is_loss {
            Some(is_loss) => !is_loss,
            None => is_idle || (is_start && self.may_begin_dtx(cx.silence)),
        };

        // The codec interpolates a short gap well, and at far less cost.
        let is_long = left.is_none_or(|left| left >= FRAME_TIME);
        let is_plc = !is_cng && !is_idle && !self.gap.is_skipped;
        if is_start && is_long && is_plc && cx.silence.is_music() {
            self.expand.continue_tones(cx.sync);
        }
        if self.expand.len() == 0 {
            let after_loss = match (next, left, is_loss) {
                (Some(next), Some(left), Some(true)) => {
                    self.describe(next, left, cx.reader.decoders)
                }
                _ => None,
            };
            self.gap.is_dred = after_loss.is_some_and(|next| next.has_dred_for_now());
            let missing = match after_loss {
                Some(next) if self.gap.is_dred || !is_cng => Missing::Before(next),
                _ if is_cng => Missing::Dtx,
                _ if self.loss_votes < 0 => Missing::Late,
                _ => Missing::Unknown,
            };
            let is_dtx = self.gap.is_dtx || cx.sync.last().is_some_and(|last| last.starts_dtx);
            self.expand.make(missing, is_dtx, cx.reader.decoders);
        }
        let length = wanted
            .min(self.expand.len())
            .min(left.map_or(wanted, |left| cx.sync.length(left)));
        self.expand.move_to(cx.sync, length);

        if self.gap.is_dred {
            self.count_dred(left.unwrap_or_default(), cx);
            return GapStep::Decoded;
        }
        self.count_expanded(length, cx);
        GapStep::Expanded(if self.expand.is_muted() {
            Operation::Muted
        } else if is_cng || is_idle || is_loss == Some(false) {
            Operation::ComfortNoise
        } else {
            Operation::Conceal
        })
    }

    /// The packet that follows a loss after `left`, if it can help its decoder to conceal that.
    fn describe<'a>(
        &self,
        next: &'a Packet,
        left: Time,
        decoders: &mut Decoders,
    ) -> Option<NextPacket<'a>> {
        if !self.expand.is_from(next.decoder) || next.is_dtx() {
            return None;
        }
        let chain = decoders.get(next.decoder)?;
        Some(NextPacket {
            payload: &next.payload,
            id: next.carrier_start().id(),
            gap: chain.length(left),
            distance: chain.length(left + next.carrier_start() - next.start),
            dred_duration: chain.length(next.dred_duration),
        })
    }

    /// Counts the packets in the `left` of the gap as recovered, once.
    fn count_dred(&mut self, left: Time, cx: &mut GapContext<'_, '_>) {
        if std::mem::replace(&mut self.gap.has_counted_dred, true) {
            return;
        }
        let ptime = cx.timing.ptime;
        cx.reader.reporter.stats.recovered_by_dred += (left.ceil_to(ptime) / ptime) as u64;
        cx.reader.recovery = Some(Recovery::Dred);
    }

    fn count_expanded(&mut self, length: usize, cx: &mut GapContext<'_, '_>) {
        let is_after_end = cx.timing.is_ending && cx.reader.buffer.front().is_none();
        let stats = &mut cx.reader.reporter.stats;
        let gap = &mut self.gap;
        if gap.is_dtx {
            stats.comfort_noise_samples += length as u64;
        } else if cx.sync.last().is_some() && !gap.is_skipped && !is_after_end {
            gap.stats
                .add(length, gap.may_be_dtx, cx.sync.layout(), stats);
        }
    }

    /// Whether a gap that begins now could be DTX.
    fn may_begin_dtx(&self, silence: &SilenceDetector) -> bool {
        self.has_unannounced_dtx || (silence.is_silent() && silence.vad().has_heard_sound())
    }

    fn merge(&mut self, cx: &mut GapContext<'_, '_>) -> GapStep {
        let kind = if self.gap.is_dtx {
            GapKind::Dtx
        } else if cx.silence.is_silent() {
            GapKind::Silent
        } else {
            GapKind::Audible
        };
        let cause = GapCause::of(cx);
        let is_merged = merge(kind, &mut self.expand, cx.sync, cx.reader, cx.timing);
        // A packet that proves undecodable is only more of the gap.
        if cx.sync.last().is_none_or(|last| last.undecodable == 0) {
            self.finish(cause, cx);
        }
        if is_merged {
            GapStep::Merged
        } else {
            GapStep::Decoded
        }
    }

    /// Counts the gap as a loss, an underrun or DTX.
    fn finish(&mut self, cause: Option<GapCause>, cx: &mut GapContext<'_, '_>) {
        let mut gap = std::mem::take(&mut self.gap);
        let Some(GapCause { lost, is_dtx }) = cause else {
            return;
        };
        self.has_unannounced_dtx |= is_dtx && !gap.is_dtx && !gap.is_skipped && lost == Time::ZERO;
        if !is_dtx && !gap.is_dtx {
            let vote = if lost > Time::ZERO { 1 } else { -1 };
            self.loss_votes = (self.loss_votes + vote).clamp(-VOTES, VOTES);
        }
        let missed = if is_dtx {
            cx.sync.length(lost)
        } else {
            usize::MAX
        };
        let stats = &mut cx.reader.reporter.stats;
        self.stalled += gap.stats.finish(missed, cx.sync.layout(), stats);
    }
}
