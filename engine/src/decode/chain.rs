// SPDX-License-Identifier: MPL-2.0

//! A decoder with its conversion to the output format.

use crate::codec::{self, Codec, Contents, Undecodable};
use crate::dsp::Layout;
use crate::dsp::conceal::MAX_BRIDGE_MS;
use crate::dsp::remix::Remixer;
use crate::dsp::resample::Resampler;
use crate::time::Time;
use crate::{Concealment, PayloadFormat};

/// The longest packet that is decoded without growing a buffer.
pub const USUAL_MAX_PACKET_MS: usize = 120;

/// How much of a gap before a payload can be repaired with its help.
pub struct RepairReach {
    pub dred: Time,
    pub interpolation: Time,
}

struct Conversion {
    from: Layout,
    remixer: Option<Remixer>,
    resampler: Option<Resampler>,
    decoded: Vec<f32>,
    remixed: Vec<f32>,
}

impl Conversion {
    fn new(from: Layout, to: Option<Layout>) -> Self {
        let to = to.unwrap_or(from);
        let remixed = Layout {
            channels: to.channels,
            ..from
        };
        let room = |is_needed| if is_needed { USUAL_MAX_PACKET_MS } else { 0 };
        Self {
            from,
            remixer: (from != remixed).then(|| Remixer::new(from.channels, to.channels)),
            resampler: (remixed != to).then(|| Resampler::new(remixed, to.rate)),
            decoded: from.buffer(room(from != to)),
            remixed: remixed.buffer(room(from != remixed)),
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
pub struct Chain {
    decoder: Box<dyn Codec>,
    conversion: Conversion,
}

impl Chain {
    /// Without an `output` it serves only to inspect payloads.
    pub(super) fn new(
        format: &PayloadFormat,
        output: Option<Layout>,
        concealment: Concealment,
    ) -> Option<Self> {
        let clock = format.clock.layout();
        let likely = output.unwrap_or(Layout::mono(clock.rate));
        let mut decoder = codec::open(&format.encoding, clock, likely)?;
        decoder.set_complexity(complexity(concealment));
        Some(Self::around(decoder, output))
    }

    fn around(decoder: Box<dyn Codec>, output: Option<Layout>) -> Self {
        Self {
            conversion: Conversion::new(decoder.layout(), output),
            decoder,
        }
    }

    /// Starts afresh, for `output`.
    pub(super) fn restarted(
        mut self,
        format: &PayloadFormat,
        output: Option<Layout>,
        concealment: Concealment,
    ) -> Option<Self> {
        match self.decoder.restart() {
            true => Some(Self::around(self.decoder, output)),
            false => Self::new(format, output, concealment),
        }
    }

    pub(super) fn inspect(
        &mut self,
        payload: &[u8],
        output: Option<Layout>,
    ) -> Result<Contents, Undecodable> {
        let contents = self.decoder.inspect(payload)?;
        // A caller's decoder learns its layout from a payload.
        if self.decoder.layout() != self.conversion.from {
            self.conversion = Conversion::new(self.decoder.layout(), output);
        }
        Ok(contents)
    }

    pub(super) fn layout(&self) -> Layout {
        self.conversion.from
    }

    pub(super) fn native_layout(&self, payload: &[u8]) -> Option<Layout> {
        self.decoder.native_layout(payload)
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
    pub fn take_pause(&mut self, payload: &[u8]) {
        // It was found decodable when it came.
        let _ = self.decoder.decode(payload, &mut self.conversion.decoded);
    }

    pub fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        self.decoder.join(fragments)
    }

    pub fn repair_reach(&mut self, payload: &[u8], gap: Time) -> RepairReach {
        let dred = self.decoder.deep_redundancy(payload, self.length(gap));
        RepairReach {
            dred: self.time(dred),
            interpolation: match self.decoder.interpolates() {
                true => Time::ms(MAX_BRIDGE_MS as i64),
                false => Time::ZERO,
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

fn complexity(concealment: Concealment) -> u8 {
    match concealment {
        Concealment::Classic => 0,
        Concealment::Neural => 5,
        Concealment::Enhanced => 7,
    }
}
