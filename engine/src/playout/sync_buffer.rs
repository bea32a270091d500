// SPDX-License-Identifier: MPL-2.0

//! The decoded audio that is about to be played, a little of its past, and its place in media time.

use crate::buffer::{Packet, Seq};
use crate::decode::{DecoderId, USUAL_MAX_PACKET_MS};
use crate::dsp::{Layout, partials, stretch};
use crate::time::{TIMESTAMP_TOLERANCE, Time};
use crate::{FRAME_TIME, RtpPosition};

/// The played audio that is kept, for repeating and for interpolating.
pub const HISTORY_MS: usize = 30;
/// The played audio that is kept in music, whose tones are continued through a gap.
pub const MUSIC_HISTORY_MS: usize = partials::HISTORY_MS;
/// The past is trimmed only when it has grown by this much.
const SLACK_MS: usize = 60;
/// The most that is decoded ahead of the longest packet, for splicing and merging.
const LOOKAHEAD_MS: usize = 120;
/// A sender that has sent a packet of an odd duration this recently may do so again.
const UNEVEN_MEMORY: Time = Time::ms(2000);

/// The packet last taken from the packet buffer.
#[derive(Clone, Copy)]
pub struct LastPacket {
    pub seq: Seq,
    pub end: Time,
    pub duration: Time,
    pub starts_dtx: bool,
    pub position: RtpPosition,
    /// The packets taken since, which could not be decoded.
    pub undecodable: i64,
}

pub struct SyncBuffer {
    layout: Layout,
    /// Interleaved: the past, then what is pending.
    audio: Vec<f32>,
    /// The lengths of the past and of what is pending.
    past: usize,
    pending: usize,
    /// How long `pending` lasts. Each frame reads this several times.
    duration: Time,
    /// The media time at the end of the audio.
    end: Time,
    last: Option<LastPacket>,
    /// The decoder whose packet the audio ends in; `None` in a gap.
    decoder: Option<DecoderId>,
    /// When a packet's duration was last not a whole number of frames.
    uneven_at: Option<Time>,
}

impl SyncBuffer {
    pub fn new(layout: Layout) -> Self {
        let past = layout.ms(HISTORY_MS);
        let mut audio =
            layout.buffer(MUSIC_HISTORY_MS + SLACK_MS + LOOKAHEAD_MS + USUAL_MAX_PACKET_MS);
        audio.resize(past * layout.channels, 0.0);
        Self {
            layout,
            audio,
            past,
            pending: 0,
            duration: Time::ZERO,
            end: Time::ZERO,
            last: None,
            decoder: None,
            uneven_at: None,
        }
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub fn pending(&self) -> &[f32] {
        self.with_past(0)
    }

    /// What is pending, after `length` of the past.
    pub fn with_past(&self, length: usize) -> &[f32] {
        &self.audio[(self.past - length) * self.layout.channels..]
    }

    /// The length pending.
    pub fn len(&self) -> usize {
        self.pending
    }

    pub fn past_len(&self) -> usize {
        self.past
    }

    pub fn time(&self, length: usize) -> Time {
        Time::of_length(length, self.layout.rate)
    }

    pub fn length(&self, time: Time) -> usize {
        time.length(self.layout.rate)
    }

    pub fn duration(&self) -> Time {
        self.duration
    }

    /// The media time of the next sample.
    pub fn start(&self) -> Time {
        self.end - self.duration()
    }

    pub fn end(&self) -> Time {
        self.end
    }

    pub fn last(&self) -> Option<LastPacket> {
        self.last
    }

    /// The RTP position of the media time `start`, once a packet has been taken.
    pub fn position_of(&self, start: Time) -> Option<RtpPosition> {
        let last = self.last?;
        let ticks = (start - last.end + last.duration).ticks(last.position.clock_rate);
        let timestamp = last.position.timestamp.wrapping_add(ticks as u32);
        Some(RtpPosition {
            timestamp,
            ..last.position
        })
    }

    /// Whether the audio ends in a packet's, rather than in a gap.
    pub fn is_continuous(&self) -> bool {
        self.decoder.is_some()
    }

    /// Whether `packet` can be appended with no concealment and no merge.
    pub fn is_continued_by(&self, packet: &Packet) -> bool {
        packet.start - self.end <= packet.tolerance()
            && self.decoder == Some(packet.decoder)
            && !packet.is_dtx()
    }

    /// Whether all recent packets were whole numbers of frames.
    pub fn has_even_packets(&self, now: Time) -> bool {
        self.uneven_at.is_none_or(|at| now - at > UNEVEN_MEMORY)
    }

    /// Lets `change` work on the samples, given with the length of their past. The media time at
    /// their end stays the same.
    pub fn edit<R>(&mut self, change: impl FnOnce(&mut Vec<f32>, usize) -> R) -> R {
        let result = change(&mut self.audio, self.past);
        self.set_pending(self.audio.len() / self.layout.channels - self.past);
        result
    }

    /// Takes out the next `length`, blending over the `overlap` that follows. Returns `length`.
    pub fn remove(&mut self, length: usize, overlap: usize) -> usize {
        let channels = self.layout.channels;
        self.edit(|audio, at| stretch::remove(audio, at, length, overlap, channels));
        length
    }

    /// Plays the last `length` again, blending into it over `overlap`. Returns `length`.
    pub fn repeat(&mut self, length: usize, overlap: usize) -> usize {
        let channels = self.layout.channels;
        self.edit(|audio, at| stretch::repeat(audio, at, length, overlap, channels));
        length
    }

    /// Appends what `decode` makes of `packet`. Returns the length, or `None` if it fails.
    pub fn append_packet(
        &mut self,
        packet: &Packet,
        now: Time,
        decode: impl FnOnce(&mut Vec<f32>) -> bool,
    ) -> Option<usize> {
        let joint = self.audio.len();
        let before = self.pending;
        if !self.edit(|audio, _| decode(audio)) {
            if let Some(last) = &mut self.last {
                last.undecodable += 1;
            }
            return None;
        }
        // Redundant audio may be longer than what was lost.
        let repeated = self.end - packet.start;
        if self.is_continuous() && repeated > TIMESTAMP_TOLERANCE {
            let end = joint + self.length(repeated) * self.layout.channels;
            self.edit(|audio, _| drop(audio.drain(joint..end.min(audio.len()))));
        }
        self.end = packet.end();
        self.decoder = Some(packet.decoder);
        if packet.duration % FRAME_TIME != Time::ZERO {
            self.uneven_at = Some(now);
        }
        self.note_last(packet, packet.position.clock_rate);
        Some(self.pending - before)
    }

    /// Moves on to a DTX or comfort-noise packet.
    pub fn append_dtx(&mut self, packet: &Packet) {
        self.end = match self.last {
            Some(_) => self.end.max(packet.start),
            None => packet.start,
        };
        // Comfort noise may name another clock than the codec whose timestamps it continues.
        let codec = self.last.map_or(packet.position, |last| last.position);
        self.note_last(packet, codec.clock_rate);
    }

    /// Appends PLC or comfort noise.
    pub fn append_expanded(&mut self, samples: &[f32]) {
        self.edit(|audio, _| audio.extend_from_slice(samples));
        self.end += self.time(samples.len() / self.layout.channels);
    }

    pub fn begin_gap(&mut self) {
        self.decoder = None;
    }

    /// Drops what is pending, and goes on in a gap from the media time `start`.
    pub fn jump_to(&mut self, start: Time) {
        self.audio.truncate(self.past * self.layout.channels);
        self.set_pending(0);
        self.end = start;
        self.decoder = None;
    }

    /// Moves `length` into the past, of which at least `history_ms` is kept.
    pub fn advance(&mut self, length: usize, history_ms: usize) {
        self.past += length;
        self.set_pending(self.pending - length);
        let kept = self.layout.ms(history_ms);
        if self.past > kept + self.layout.ms(SLACK_MS) {
            self.audio
                .drain(..(self.past - kept) * self.layout.channels);
            self.past = kept;
        }
    }

    fn set_pending(&mut self, length: usize) {
        self.pending = length;
        self.duration = self.time(length);
    }

    fn note_last(&mut self, packet: &Packet, clock_rate: u32) {
        self.last = Some(LastPacket {
            seq: packet.seq,
            end: packet.end(),
            duration: packet.duration,
            starts_dtx: packet.starts_dtx,
            position: RtpPosition {
                clock_rate,
                ..packet.position
            },
            undecodable: 0,
        });
    }
}
