// SPDX-License-Identifier: MPL-2.0

//! Adds PLC to a caller's decoder, whose state can be neither copied nor rewound.

use super::external::{Decoder, Payload};
use super::{Codec, Contents, Kind, MAX_PACKET_MS, Missing, NextPacket, Undecodable};

use crate::dsp::Layout;
use crate::dsp::cross_fade::cross_fade;
use crate::dsp::plc::{MAX_BRIDGE_MS, Plc};
use crate::dsp::remix::Speakers;
use crate::time::Time;

/// The most audio after a gap that is replaced, whatever the decoder asks for.
const MAX_UNRELIABLE_MS: usize = 500;
const STEP_MS: usize = 10;
const FADE_MS: usize = 5;

pub struct FrameDecoder {
    decoder: Box<dyn Decoder>,
    /// A stand-in until the decoder knows its format.
    layout: Layout,
    has_format: bool,
    has_decoded: bool,
    plc: Plc,
    /// The decoder has missed some audio since its last payload.
    is_after_gap: bool,
    /// The length of the audio to come that is still to be replaced.
    unreliable: usize,
    /// The latest payload's audio.
    decoded: Vec<f32>,
    /// The latest payload, if it was decoded ahead of its turn to interpolate towards.
    peeked: Option<(Vec<u8>, Result<(), Undecodable>)>,
    /// What replaces the start of `decoded`.
    replacement: Vec<f32>,
}

impl FrameDecoder {
    pub fn new(decoder: Box<dyn Decoder>) -> Self {
        let layout = Layout::mono(8000);
        Self {
            decoder,
            layout,
            has_format: false,
            has_decoded: false,
            plc: Plc::new(layout),
            is_after_gap: false,
            unreliable: 0,
            decoded: Vec::new(),
            peeked: None,
            replacement: Vec::new(),
        }
    }

    fn decode_to_scratch(&mut self, payload: &[u8]) -> Result<(), Undecodable> {
        self.decoded.clear();
        let result = self.decoder.decode(payload, &mut self.decoded);
        make_safe(&mut self.decoded, self.layout);
        result
    }

    /// The length at the start of the payload's audio that is not its own, if it follows a gap.
    fn unreliable_length(&self, payload: &[u8]) -> usize {
        let length = self
            .decoder
            .lag()
            .saturating_add(self.decoder.unreliable_after_gap(payload));
        length.min(self.layout.ms(MAX_UNRELIABLE_MS))
    }

    /// Decodes the payload after the gap ahead of its turn. Returns whether `decoded` has it.
    fn peek(&mut self, payload: &[u8]) -> bool {
        if self.peeked.is_none() {
            self.peeked = Some((payload.to_vec(), self.decode_to_scratch(payload)));
        }
        matches!(&self.peeked, Some((peeked, Ok(()))) if peeked == payload)
    }

    /// Starts a gap with the audio that the decoder has held back, and gives only with the next
    /// payload.
    fn play_lag(&mut self, next: NextPacket<'_>, out: &mut Vec<f32>) -> bool {
        let count = self.decoder.lag().min(next.gap) * self.layout.channels;
        let has_lag = count > 0 && self.peek(next.payload) && self.decoded.len() >= count;
        if has_lag {
            self.plc.observe(&self.decoded[..count]);
            out.extend_from_slice(&self.decoded[..count]);
        }
        has_lag
    }

    /// Appends the rest of a short gap, interpolated towards the reliable audio after it.
    fn interpolate(&mut self, payload: &[u8], gap: usize, out: &mut Vec<f32>) -> bool {
        let unreliable = self.unreliable_length(payload);
        if gap + unreliable > self.layout.ms(MAX_BRIDGE_MS) || !self.peek(payload) {
            return false;
        }
        let future = self.decoded.get(unreliable * self.layout.channels..);
        let future = future.unwrap_or_default();
        let is_bridged = self
            .plc
            .bridge(gap + unreliable, future, &mut self.replacement);
        if is_bridged {
            out.extend(self.replacement.drain(..gap * self.layout.channels));
        }
        is_bridged
    }

    /// Appends what `payload` was decoded to, with any unreliable start replaced.
    fn play_decoded(
        &mut self,
        result: Result<(), Undecodable>,
        payload: &[u8],
        out: &mut Vec<f32>,
    ) -> Result<(), Undecodable> {
        self.is_after_gap |= result.is_err();
        if result.is_err() || self.decoded.is_empty() {
            return result;
        }
        if std::mem::take(&mut self.is_after_gap) && self.has_decoded {
            self.unreliable = self.unreliable_length(payload);
        }
        self.has_decoded = true;
        let replaced = if self.unreliable > 0 {
            self.replace_unreliable()
        } else {
            0
        };
        if replaced < self.decoded.len() {
            self.plc.observe(&self.decoded[replaced..]);
        }
        out.extend_from_slice(&self.decoded);
        Ok(())
    }

    /// Conceals the unreliable start of `decoded`. Returns the count of samples that it replaced.
    fn replace_unreliable(&mut self) -> usize {
        let layout = self.layout;
        let channels = self.layout.channels;
        let length = self.unreliable.min(self.decoded.len() / channels);
        let (start, future) = self.decoded.split_at_mut(length * channels);
        // If the whole packet is replaced, the next one has yet to be faded into.
        self.unreliable = if future.is_empty() {
            (self.unreliable - length).max(1)
        } else {
            0
        };
        let mut left = length.saturating_sub(self.replacement.len() / channels);
        let mut is_bridged = left == 0;
        while left > 0 {
            is_bridged = left <= layout.ms(MAX_BRIDGE_MS)
                && self.plc.bridge(left, future, &mut self.replacement);
            if is_bridged {
                break;
            }
            let step = left.min(layout.ms(STEP_MS));
            self.plc.conceal(step, &mut self.replacement);
            left -= step;
        }
        if !is_bridged && !future.is_empty() {
            self.plc.conceal(layout.ms(FADE_MS), &mut self.replacement);
            cross_fade(&self.replacement[start.len()..], future, channels);
        }
        start.copy_from_slice(&self.replacement[..start.len()]);
        start.len()
    }
}

/// Cuts the audio to whole sample frames and to the longest packet, and makes its samples finite.
fn make_safe(audio: &mut Vec<f32>, layout: Layout) {
    let length = (audio.len() / layout.channels).min(layout.ms(MAX_PACKET_MS));
    audio.truncate(length * layout.channels);
    for sample in audio {
        *sample = if sample.is_nan() {
            0.0
        } else {
            sample.clamp(-2.0, 2.0)
        };
    }
}

impl Codec for FrameDecoder {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn speakers(&self) -> Option<Speakers> {
        let format = self
            .decoder
            .format()
            .filter(|format| format.layout() == self.layout)?;
        Some(format.speakers())
    }

    fn external(&mut self) -> Option<&mut dyn Decoder> {
        Some(&mut *self.decoder)
    }

    fn inspect(&mut self, payload: &[u8]) -> Result<Contents, Undecodable> {
        let found = self.decoder.inspect(payload)?;
        if !self.has_format
            && let Some(format) = self.decoder.format()
        {
            self.layout = format.layout();
            self.has_format = true;
            self.plc = Plc::new(self.layout);
        }
        let longest = self.layout.ms(MAX_PACKET_MS);
        let (kind, length) = match found {
            Payload::Audio { length } => (Kind::Audio, length),
            Payload::AudioThenSilence { length } => (Kind::AudioThenDtx, length),
            Payload::Fragment => return Ok(Contents::without_audio(Kind::Fragment)),
            Payload::Silence if self.has_format => return Ok(Contents::without_audio(Kind::Dtx)),
            _ => return Ok(Contents::without_audio(Kind::Empty)),
        };
        if !self.has_format || !(1..=longest).contains(&length) {
            return Err(Undecodable);
        }
        let time = |length| Time::of_length(length, self.layout.rate);
        Ok(Contents {
            duration: time(length),
            fec: time(self.decoder.fec_length(payload).min(longest)),
            ..Contents::without_audio(kind)
        })
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        let result = match self.peeked.take() {
            Some((peeked, result)) if peeked == payload => {
                self.is_after_gap = true;
                result
            }
            other => {
                self.is_after_gap |= other.is_some();
                self.replacement.clear();
                self.decode_to_scratch(payload)
            }
        };
        self.play_decoded(result, payload, out)
    }

    fn decode_fec(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        self.is_after_gap |= self.peeked.take().is_some();
        self.replacement.clear();
        self.decoded.clear();
        let result = self.decoder.decode_fec(payload, &mut self.decoded);
        make_safe(&mut self.decoded, self.layout);
        self.play_decoded(result, payload, out)
    }

    fn conceal(&mut self, missing: Missing<'_>, out: &mut Vec<f32>) -> bool {
        if self.peeked.is_none() {
            self.decoded.clear();
            self.decoder.conceal(&mut self.decoded);
            make_safe(&mut self.decoded, self.layout);
            if !self.decoded.is_empty() {
                self.plc.observe(&self.decoded);
                out.extend_from_slice(&self.decoded);
                return true;
            }
        }
        let is_first = !std::mem::replace(&mut self.is_after_gap, true);
        self.replacement.clear();
        let step = self.layout.ms(STEP_MS);
        let next = match missing {
            // A payload cannot be decoded ahead of the FEC that it carries.
            Missing::Before(next) if next.distance == next.gap => next,
            _ => {
                self.plc.conceal(step, out);
                return false;
            }
        };
        if (is_first && self.play_lag(next, out)) || self.interpolate(next.payload, next.gap, out) {
            return true;
        }
        // Concealment that goes on into the next packet is faded out there.
        let goes_on = self.unreliable_length(next.payload) > 0;
        let length = if goes_on { step.min(next.gap) } else { step };
        self.plc.conceal(length, out);
        goes_on
    }

    fn interpolates(&self) -> bool {
        true
    }

    fn rewind(&mut self) {
        self.is_after_gap = false;
        self.plc.rewind();
    }

    fn restart(&mut self) -> bool {
        self.is_after_gap = true;
        self.peeked = None;
        self.plc = Plc::new(self.layout);
        true
    }
}
