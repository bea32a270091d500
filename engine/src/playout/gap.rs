// SPDX-License-Identifier: MPL-2.0

//! Plays through a gap, and decides when it is over.

use super::fill::Fill;
use super::gap_stats::GapStats;
use super::goal::Goal;
use super::packet_reader::PacketReader;
use super::pauses::PauseDetector;
use super::rejoin::{GapKind, ROUNDING, rejoin};
use super::stretch_control::SLACK;
use super::sync_buffer::SyncBuffer;
use crate::buffer::Packet;
use crate::codec::{Ahead, Missing};
use crate::decode::Decoders;
use crate::dsp::Layout;
use crate::time::{TIMESTAMP_TOLERANCE, Time};
use crate::{FRAME_TIME, Operation, Recovery};

/// A gap this long is audible anyway, as is one that waits for a late packet. So it may go on
/// until the delay is on target.
const INTERRUPTED: Time = Time::ms(40);
/// A gap this long has faded, so the rest of it may be left out.
pub const FADED: Time = Time::ms(120);
/// A packet is held back for at most this long to raise the delay, except up to `min_delay`.
const LONGEST_WAIT: Time = Time::ms(400);
/// About this many recent gaps predict whether the next is loss or lateness.
const VOTES: i8 = 3;

/// What a gap is played from and into, borrowed for one frame.
pub struct GapContext<'a, 'b> {
    pub sync: &'a mut SyncBuffer,
    pub reader: &'a mut PacketReader<'b>,
    pub goal: &'a Goal<'a>,
    pub pauses: &'a PauseDetector,
    /// The delay at which a packet that ends the gap is on target.
    pub resume_delay: Time,
}

impl GapContext<'_, '_> {
    /// What is left of the gap before `next`, unless that is only rounding.
    fn time_until(&self, next: &Packet) -> Option<Time> {
        let left = next.start - self.sync.end();
        (left > ROUNDING.min(next.tolerance()) && self.sync.length(left) > 0).then_some(left)
    }

    fn holes_before(&self, next: &Packet) -> i64 {
        let last = self.sync.last();
        last.map_or(0, |last| {
            let may_be_pause = self.pauses.has_decoded_pause();
            last.undecodable + (self.goal.sender).holes_between(last.seq, next.seq, may_be_pause)
        })
    }
}

/// What the packet after a gap shows of it.
struct Ending {
    lost: Time,
    is_pause: bool,
}

impl Ending {
    fn of(cx: &GapContext<'_, '_>) -> Option<Self> {
        let (last, next) = (cx.sync.last()?, cx.reader.buffer.front()?);
        let packet = cx.goal.packet_duration;
        let lost = packet.max(last.duration) * cx.holes_before(next);
        let is_pause = next.start - last.end > lost + packet / 2 || cx.goal.utterance.is_some();
        Some(Self { lost, is_pause })
    }
}

/// What one step through a gap did.
pub enum GapStep {
    /// It played concealment, noise or silence.
    Filled(Operation),
    /// It joined the next packet on to what was filled.
    Rejoined,
    /// It played DRED, or took a packet that needed no join.
    Decoded,
}

#[derive(Default)]
struct Gap {
    /// The sender has announced a pause.
    is_dtx: bool,
    /// Its audio was dropped on purpose, so its time need not be played.
    is_skipped: bool,
    /// What the fill holds comes from DRED.
    is_restoring: bool,
    has_restored: bool,
    has_begun: bool,
    looks_like_pause: bool,
    stats: GapStats,
}

pub struct GapPlayer {
    fill: Fill,
    gap: Gap,
    /// The sender is known to pause with no DTX or comfort-noise packet.
    pauses_unannounced: bool,
    /// Positive if the recent gaps were mostly losses, negative if mostly late packets.
    loss_votes: i8,
    /// The samples played in stalls.
    stalled: u64,
}

impl GapPlayer {
    pub fn new(layout: Layout) -> Self {
        Self {
            fill: Fill::new(layout),
            gap: Gap::default(),
            pauses_unannounced: false,
            loss_votes: 0,
            stalled: 0,
        }
    }

    pub fn stalled(&self) -> u64 {
        self.stalled
    }

    /// Takes each frame of decoded audio.
    pub fn observe(&mut self, frame: &[f32], is_music: bool) {
        self.fill.observe(frame, is_music);
    }

    /// Audio has been dropped: the next packet is to play as soon as it is on target.
    /// `fade_from` is the start of the dropped audio, if that was decoded.
    pub fn skip(&mut self, fade_from: &[f32]) {
        self.fill.preload(fade_from);
        self.gap.is_skipped = true;
    }

    /// Appends up to `wanted` of made-up audio, or else the packet that ends the gap.
    pub fn step(&mut self, wanted: usize, cx: &mut GapContext<'_, '_>) -> GapStep {
        self.take_dtx_packets(cx);
        let next = cx.reader.buffer.front();
        if next.is_some_and(|next| !next.is_pause() && self.is_due(next, cx)) {
            return self.end(cx);
        }
        let left = next.and_then(|next| cx.time_until(next));
        let is_pause = self.gap.is_dtx || (self.pauses_unannounced && cx.pauses.is_quiet());
        // Only the packet after the gap shows whether anything is missing.
        let is_loss = next.map(|next| cx.holes_before(next) > 0);
        let is_idle = cx.goal.sender.is_idle();
        self.gap.looks_like_pause |= match is_loss {
            Some(is_loss) => !is_loss,
            None => is_idle || (!self.gap.has_begun && self.may_be_pause(cx.pauses)),
        };
        let is_start = !std::mem::replace(&mut self.gap.has_begun, true);
        // The codec bridges a short gap well, and at far less cost.
        let is_long = left.is_none_or(|left| left >= FRAME_TIME);
        if is_start
            && is_long
            && cx.pauses.is_music()
            && !is_pause
            && !is_idle
            && !self.gap.is_skipped
        {
            self.fill.continue_tones(cx.sync);
        }
        if self.fill.len() == 0 {
            let after_loss = next.zip(left).filter(|_| is_loss == Some(true));
            let is_announced =
                self.gap.is_dtx || cx.sync.last().is_some_and(|last| last.starts_dtx);
            self.refill(after_loss, is_pause, is_announced, cx.reader.decoders);
        }
        let length = wanted
            .min(self.fill.len())
            .min(left.map_or(wanted, |left| cx.sync.length(left)));
        self.fill.move_to(cx.sync, length);

        let stats = &mut cx.reader.tally.stats;
        if self.gap.is_restoring {
            if !std::mem::replace(&mut self.gap.has_restored, true) {
                let packet = cx.goal.packet_duration;
                stats.recovered_by_dred +=
                    (left.unwrap_or_default().ceil_to(packet) / packet) as u64;
                cx.reader.recovery = Some(Recovery::Dred);
            }
            return GapStep::Decoded;
        }
        let is_after_end = cx.goal.is_ending && next.is_none();
        if self.gap.is_dtx {
            stats.comfort_noise_samples += length as u64;
        } else if cx.sync.last().is_some() && !self.gap.is_skipped && !is_after_end {
            self.gap
                .stats
                .add(length, self.gap.looks_like_pause, cx.sync.layout(), stats);
        }
        GapStep::Filled(match is_pause || is_idle || is_loss == Some(false) {
            _ if self.fill.is_muted() => Operation::Muted,
            true => Operation::ComfortNoise,
            false => Operation::Conceal,
        })
    }

    /// `after_loss` is the packet that follows a loss, and the time left until it.
    fn refill(
        &mut self,
        after_loss: Option<(&Packet, Time)>,
        is_pause: bool,
        is_announced: bool,
        decoders: &mut Decoders,
    ) {
        let ahead = after_loss
            .filter(|(next, _)| self.fill.is_from(next.decoder) && !next.is_pause())
            .and_then(|(next, left)| {
                let chain = decoders.get(next.decoder)?;
                Some(Ahead {
                    payload: &next.payload,
                    id: next.carrier_start().id(),
                    gap: chain.length(left),
                    distance: chain.length(left + next.carrier_start() - next.start),
                    deep_reach: chain.length(next.deep_reach),
                })
            });
        self.gap.is_restoring = ahead.is_some_and(|ahead| ahead.is_restorable());
        let missing = match ahead {
            Some(ahead) if self.gap.is_restoring || !is_pause => Missing::Before(ahead),
            _ if is_pause => Missing::Pause,
            _ if self.loss_votes < 0 => Missing::Late,
            _ => Missing::Open,
        };
        self.fill.make(missing, is_announced, decoders);
    }

    /// Whether a gap that begins now could be a pause of the sender's.
    fn may_be_pause(&self, pauses: &PauseDetector) -> bool {
        self.pauses_unannounced || (pauses.is_quiet() && pauses.activity().has_heard_sound())
    }

    /// Whether the gap has lasted long enough for `next` to be played.
    fn is_due(&self, next: &Packet, cx: &GapContext<'_, '_>) -> bool {
        let (goal, end) = (cx.goal, cx.sync.end());
        let delay = goal.due - next.start;
        let is_settled = goal.utterance.is_none_or(|start| goal.now >= start);
        let is_on_target = goal.is_ending || (delay >= cx.resume_delay - SLACK && is_settled);
        let is_timed = !self.gap.is_skipped && goal.utterance.is_none();
        let Some(last) = cx.sync.last().filter(|_| is_timed) else {
            return is_on_target;
        };
        let elapsed = end - last.end;
        if cx.time_until(next).is_some() {
            let has_faded = elapsed >= FADED && !self.gap.is_restoring;
            let may_shorten = has_faded || (self.gap.is_dtx && cx.pauses.may_shorten());
            let is_kept = delay < cx.resume_delay - SLACK + goal.target.tolerance;
            return is_on_target
                && match cx.reader.buffer.outlasts_backlog(end) {
                    true => may_shorten || goal.is_ending,
                    false => may_shorten && !is_kept,
                };
        }
        let is_audible = elapsed >= INTERRUPTED || end - next.start > ROUNDING;
        let may_lengthen = self.gap.is_dtx || (is_audible && !self.gap.is_restoring);
        let has_waited = goal.now - next.arrival >= LONGEST_WAIT && delay >= goal.target.min;
        is_on_target || !may_lengthen || has_waited
    }

    /// Takes the DTX and comfort-noise packets whose time has come.
    fn take_dtx_packets(&mut self, cx: &mut GapContext<'_, '_>) {
        let mut decoder = None;
        while cx.reader.buffer.front().is_some_and(|next| {
            let is_reached =
                cx.sync.last().is_some() && next.start - cx.sync.end() <= TIMESTAMP_TOLERANCE;
            next.is_pause() && (is_reached || self.is_due(next, cx))
        }) {
            self.finish(Ending::of(cx), cx);
            let Some(pause) = cx.reader.buffer.pop() else {
                break;
            };
            if let Some(chain) = cx.reader.decoders.get(pause.decoder) {
                chain.take_pause(&pause.payload);
                decoder = Some(pause.decoder);
            }
            cx.sync.append_pause(&pause);
            self.gap.is_dtx = true;
        }
        if let Some(decoder) = decoder {
            self.fill.pause(decoder, cx.reader.decoders);
        }
    }

    fn end(&mut self, cx: &mut GapContext<'_, '_>) -> GapStep {
        let kind = match cx.pauses.is_quiet() {
            _ if self.gap.is_dtx => GapKind::Dtx,
            true => GapKind::Quiet,
            false => GapKind::Audible,
        };
        let ending = Ending::of(cx);
        let is_joined = rejoin(kind, &mut self.fill, cx.sync, cx.reader, cx.goal);
        // A packet that proves undecodable is only more of the gap.
        if cx.sync.last().is_none_or(|last| last.undecodable == 0) {
            self.finish(ending, cx);
        }
        match is_joined {
            true => GapStep::Rejoined,
            false => GapStep::Decoded,
        }
    }

    /// Counts the gap as a loss, a late packet or a pause.
    fn finish(&mut self, ending: Option<Ending>, cx: &mut GapContext<'_, '_>) {
        let mut gap = std::mem::take(&mut self.gap);
        let Some(Ending { lost, is_pause }) = ending else {
            return;
        };
        self.pauses_unannounced |= is_pause && !gap.is_dtx && !gap.is_skipped && lost == Time::ZERO;
        if !is_pause && !gap.is_dtx {
            let vote = if lost > Time::ZERO { 1 } else { -1 };
            self.loss_votes = (self.loss_votes + vote).clamp(-VOTES, VOTES);
        }
        let missed = if is_pause {
            cx.sync.length(lost)
        } else {
            usize::MAX
        };
        self.stalled += gap
            .stats
            .finish(missed, cx.sync.layout(), &mut cx.reader.tally.stats);
    }
}
