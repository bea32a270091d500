// SPDX-License-Identifier: MPL-2.0

//! A decoder with its conversion to the output format.

use crate::codec::{self, Codec, Contents, Undecodable};
use crate::dsp::Layout;
use crate::dsp::plc::MAX_BRIDGE_MS;
use crate::dsp::remix::{Remixer, Speakers};
use crate::dsp::resample::Resampler;
use crate::time::Time;
use crate::{AudioFormat, Concealment, Decoder, PayloadFormat};

/// The longest packet that is decoded without growing a buffer.
pub const USUAL_MAX_PACKET_MS: usize = 120;

/// How much of a gap the payload after it can help to repair.
pub struct RepairReach {
    pub dred: Time,
    pub interpolation: Time,
}

struct Conversion {
    from: Layout,
    speakers: Speakers,
    remixer: Option<Remixer>,
    resampler: Option<Resampler>,
    decoded: Vec<f32>,
    remixed: Vec<f32>,
}

impl Conversion {
    fn new(decoder: &dyn Codec, output: Option<AudioFormat>) -> Self {
        let from = decoder.layout();
        let speakers = speakers_of(decoder, from);
        let (to, heard_on) = output.map_or((from, speakers), |format| {
            (format.layout(), format.speakers())
        });
        let remixer = (speakers != heard_on).then(|| Remixer::new(speakers, heard_on));
        let remixed = Layout {
            channels: to.channels,
            ..from
        };
        let room = |is_needed| if is_needed { USUAL_MAX_PACKET_MS } else { 0 };
        Self {
            from,
            speakers,
            resampler: (remixed != to).then(|| Resampler::new(remixed, to.rate)),
            decoded: from.buffer(room(remixer.is_some() || from != to)),
            remixed: remixed.buffer(room(remixer.is_some())),
            remixer,
        }
    }

    /// Appends to `out` what `work` gives, converted.
    fn run<R>(&mut self, out: &mut Vec<f32>, work: impl FnOnce(&mut Vec<f32>) -> R) -> R {
        if self.remixer.is_none() && self.resampler.is_none() {
            return work(out);
        }
        self.decoded.clear();
        let result = work(&mut self.decoded);
        let mut audio = &self.decoded;
        if let Some(remixer) = &self.remixer {
            self.remixed.clear();
            remixer.process(audio, &mut self.remixed);
            audio = &self.remixed;
        }
        match &mut self.resampler {
            Some(resampler) => resampler.process(audio, out),
            None => out.extend_from_slice(audio),
        }
        result
    }
}

/// A decoder whose audio comes out in the output format.
pub struct DecoderChain {
    decoder: Box<dyn Codec>,
    conversion: Conversion,
}

impl DecoderChain {
    /// Without an `output`, the chain serves only to inspect payloads.
    pub(super) fn new(
        format: &PayloadFormat,
        output: Option<AudioFormat>,
        concealment: Concealment,
    ) -> Option<Self> {
        let clock = format.clock.layout();
        let likely = output.map_or(Layout::mono(clock.rate), |format| format.layout());
        let mut decoder = codec::open(&format.encoding, clock, likely)?;
        decoder.set_complexity(complexity(concealment));
        Some(Self::around(decoder, output))
    }

    fn around(decoder: Box<dyn Codec>, output: Option<AudioFormat>) -> Self {
        Self {
            conversion: Conversion::new(&*decoder, output),
            decoder,
        }
    }

    /// Starts afresh, for `output`.
    pub(super) fn restarted(
        mut self,
        format: &PayloadFormat,
        output: Option<AudioFormat>,
        concealment: Concealment,
    ) -> Option<Self> {
        if self.decoder.restart() {
            Some(Self::around(self.decoder, output))
        } else {
            Self::new(format, output, concealment)
        }
    }

    pub(super) fn inspect(
        &mut self,
        payload: &[u8],
        output: Option<AudioFormat>,
    ) -> Result<Contents, Undecodable> {
        let contents = self.decoder.inspect(payload)?;
        // A caller's decoder learns its layout from a payload.
        if self.decoder.layout() != self.conversion.from {
            self.conversion = Conversion::new(&*self.decoder, output);
        }
        Ok(contents)
    }

    /// The caller's decoder, if the codec is not built in.
    pub fn external(&mut self) -> Option<&mut dyn Decoder> {
        self.decoder.external()
    }

    /// Whether the decoder gives `format` with no conversion.
    pub(super) fn decodes_to(&self, format: AudioFormat) -> bool {
        (self.conversion.from, self.conversion.speakers) == (format.layout(), format.speakers())
    }

    pub(super) fn native_format(&self, payload: &[u8]) -> Option<AudioFormat> {
        let layout = self.decoder.native_layout(payload)?;
        AudioFormat::on(speakers_of(&*self.decoder, layout), layout.rate as u32).ok()
    }

    pub(super) fn set_concealment(&mut self, concealment: Concealment) {
        self.decoder.set_complexity(complexity(concealment));
    }

    /// The decoder's length for `time`.
    pub fn length(&self, time: Time) -> usize {
        time.length(self.conversion.from.rate)
    }

    fn time(&self, length: usize) -> Time {
        Time::of_length(length, self.conversion.from.rate)
    }

    /// Appends to `out` whatever `work` makes the decoder give.
    pub fn run<R>(
        &mut self,
        out: &mut Vec<f32>,
        work: impl FnOnce(&mut dyn Codec, &mut Vec<f32>) -> R,
    ) -> R {
        self.conversion
            .run(out, |out| work(&mut *self.decoder, out))
    }

    /// Returns the decoder to its state before the concealment since its last packet.
    pub fn rewind(&mut self) {
        self.decoder.rewind();
    }

    /// Passes a DTX or comfort-noise payload to the decoder. It gives no audio.
    pub fn take_dtx(&mut self, payload: &[u8]) {
        // The payload was found decodable when it came.
        let _ = self.decoder.decode(payload, &mut self.conversion.decoded);
    }

    pub fn repair_reach(&mut self, payload: &[u8], gap: Time) -> RepairReach {
        let dred = self.decoder.dred_duration(payload, self.length(gap));
        RepairReach {
            dred: self.time(dred),
            interpolation: if self.decoder.interpolates() {
                Time::ms(MAX_BRIDGE_MS as i64)
            } else {
                Time::ZERO
            },
        }
    }

    /// Forgets the audio from when this decoder was last used.
    pub fn resume(&mut self) {
        if let Some(resampler) = &mut self.conversion.resampler {
            resampler.reset();
        }
    }
}

fn speakers_of(decoder: &dyn Codec, layout: Layout) -> Speakers {
    decoder
        .speakers()
        .unwrap_or(Speakers::usual(layout.channels))
}

fn complexity(concealment: Concealment) -> u8 {
    match concealment {
        Concealment::Classic => 0,
        Concealment::Neural => 5,
        Concealment::Enhanced => 7,
    }
}
