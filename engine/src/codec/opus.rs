// SPDX-License-Identifier: MPL-2.0

//! Opus (RFC 7587) and MULTIOPUS, with libopus's own PLC, in-band FEC, DRED and DTX.

use super::libopus::{self, DecodeInput, Dred, packet};
use super::{Codec, Contents, Kind, Missing, OpusLayout, Undecodable};
use crate::dsp::Layout;
use crate::time::Time;

const RATE: usize = 48_000;
/// The rates that libopus decodes to by itself.
const DECODER_RATES: [usize; 5] = [8_000, 12_000, 16_000, 24_000, RATE];
/// The complexity from which libopus's PLC is neural.
const NEURAL: u8 = 5;
/// Neural PLC has faded out after this long, and the classic kind makes noise far more cheaply.
const NEURAL_LIMIT_MS: usize = 200;
/// PLC and DRED run in steps this short, so that no frame takes long and a late packet is played as
/// soon as it comes.
const STEP_MS: usize = 10;
/// libopus primes its vocoder with the features from just before the audio that it restores.
const DRED_LEAD_MS: usize = 20;

pub struct OpusDecoder {
    decoder: libopus::Decoder,
    layout: Layout,
    /// The format says that the stream is stereo, whatever its first packets are.
    is_stereo: bool,
    is_multistream: bool,
    /// `None` for multistream packets, which libopus reads no DRED from, and if it has no DRED.
    dred: Option<Dred>,
    /// The packet whose redundancy `dred` is ready to decode, and how far back.
    dred_source: Option<(i64, usize)>,
    complexity: u8,
    /// The samples made up since the last packet, and how many of them had no DRED to go by.
    concealed: usize,
    guessed: usize,
}

impl OpusDecoder {
    pub fn new(output: Layout, is_stereo: bool, streams: Option<&OpusLayout>) -> Option<Self> {
        let streams = streams.map(in_wav_order);
        let layout = Layout {
            rate: if DECODER_RATES.contains(&output.rate) {
                output.rate
            } else {
                RATE
            },
            channels: streams
                .as_ref()
                .map_or(output.channels.min(2), |s| s.mapping.len()),
        };
        Some(Self {
            decoder: libopus::Decoder::new(layout.rate, layout.channels, streams.as_ref())?,
            layout,
            is_stereo,
            is_multistream: streams.is_some(),
            dred: if streams.is_none() { Dred::new() } else { None },
            dred_source: None,
            complexity: 0,
            concealed: 0,
            guessed: 0,
        })
    }

    /// The payload's contents, without its in-band FEC.
    fn framing(&self, payload: &[u8]) -> Result<Contents, Undecodable> {
        let length = packet::length(payload, self.layout.rate)?;
        let mut contents = Contents::audio(length, self.layout);
        // The framing of a multistream packet is checked only as it is decoded.
        if !self.is_multistream && packet::frames(payload)?.largest <= 1 {
            contents.kind = Kind::Dtx;
        }
        Ok(contents)
    }

    fn decode_real(
        &mut self,
        input: DecodeInput<'_>,
        duration: Time,
        out: &mut Vec<f32>,
    ) -> Result<(), Undecodable> {
        let length = duration.length(self.layout.rate);
        self.decoder.set_complexity(self.complexity);
        self.decoder.decode(input, length, out)?;
        self.concealed = 0;
        self.guessed = 0;
        Ok(())
    }
}

impl Codec for OpusDecoder {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn native_layout(&self, payload: &[u8]) -> Option<Layout> {
        let channels = if self.is_multistream {
            self.layout.channels
        } else {
            1 + usize::from(self.is_stereo || packet::is_stereo(payload))
        };
        Some(Layout {
            rate: RATE,
            channels,
        })
    }

    fn inspect(&mut self, payload: &[u8]) -> Result<Contents, Undecodable> {
        let mut contents = self.framing(payload)?;
        if contents.kind == Kind::Audio && !self.is_multistream && packet::has_fec(payload) {
            let length = packet::frame_length(payload, self.layout.rate);
            contents.fec = Time::of_length(length, self.layout.rate);
        }
        Ok(contents)
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        let contents = self.framing(payload)?;
        if contents.kind == Kind::Dtx {
            return Ok(());
        }
        self.decode_real(DecodeInput::Packet(payload), contents.duration, out)
    }

    fn decode_fec(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        let duration = self.inspect(payload)?.fec;
        self.decode_real(DecodeInput::Fec(payload), duration, out)
    }

    fn dred_duration(&mut self, payload: &[u8], gap: usize) -> usize {
        if self.complexity < NEURAL {
            return 0;
        }
        let Some(dred) = &mut self.dred else {
            return 0;
        };
        self.dred_source = None;
        dred.parse(payload, gap, self.layout.rate, false).min(gap)
    }

    fn conceal(&mut self, missing: Missing<'_>, out: &mut Vec<f32>) -> bool {
        if self.concealed == 0 {
            self.decoder.save();
        }
        let shortest = self.layout.rate / 400;
        let mut length = self.layout.ms(STEP_MS);
        let mut input = DecodeInput::Lost;
        if let Missing::Before(next) = missing {
            length = length.min(next.gap.next_multiple_of(shortest));
            if next.has_dred_for_now()
                && let Some(dred) = &mut self.dred
            {
                if !self
                    .dred_source
                    .is_some_and(|(id, to)| id == next.id && to >= next.distance)
                {
                    dred.parse(
                        next.payload,
                        next.distance + self.layout.ms(DRED_LEAD_MS),
                        self.layout.rate,
                        true,
                    );
                    self.dred_source = Some((next.id, next.distance));
                }
                input = DecodeInput::Dred(dred, next.distance);
                self.guessed = 0;
            }
        }
        // Where the real audio will still be played, a neural guess at it is heard as babble.
        let is_classic = matches!(missing, Missing::Dtx | Missing::Late)
            || self.guessed >= self.layout.ms(NEURAL_LIMIT_MS);
        self.decoder
            .set_complexity(if is_classic { 0 } else { self.complexity });
        self.concealed = self.concealed.saturating_add(length);
        self.guessed = self.guessed.saturating_add(length);
        if self.decoder.decode(input, length, out).is_err() {
            out.resize(out.len() + length * self.layout.channels, 0.0);
        }
        true
    }

    fn rewind(&mut self) {
        if self.concealed > 0 {
            self.decoder.restore();
        }
        self.concealed = 0;
        self.guessed = 0;
    }

    fn set_complexity(&mut self, complexity: u8) {
        self.complexity = complexity;
    }
}

/// Opus orders surround channels as Vorbis does.
fn in_wav_order(layout: &OpusLayout) -> OpusLayout {
    let order: &[usize] = match layout.mapping.len() {
        3 => &[0, 2, 1],
        5 => &[0, 2, 1, 3, 4],
        6 => &[0, 2, 1, 5, 3, 4],
        7 => &[0, 2, 1, 6, 5, 3, 4],
        8 => &[0, 2, 1, 7, 5, 6, 3, 4],
        _ => return layout.clone(),
    };
    let mapping = order
        .iter()
        .map(|&channel| layout.mapping[channel])
        .collect();
    OpusLayout {
        mapping,
        ..layout.clone()
    }
}
