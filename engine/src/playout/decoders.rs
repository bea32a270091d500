// SPDX-License-Identifier: MPL-2.0

//! The decoders in use, each with its conversion to the output format.

use crate::buffer::DecoderId;
use crate::codec::{self, Decoder, Encoding};
use crate::dsp::Layout;
use crate::dsp::conceal::MAX_BRIDGE_MS;
use crate::dsp::remix::Remixer;
use crate::dsp::resample::Resampler;
use crate::time::Time;
use crate::{Concealment, PayloadFormat};

/// More formats than any real stream uses at once. Beyond it, the least recently used goes.
const MAX_DECODERS: usize = 8;
/// The longest packet that is decoded without growing a buffer.
pub const USUAL_MAX_PACKET_MS: usize = 120;

/// What a payload holds, as far as can be told without decoding it.
pub struct PayloadInfo {
    pub decoder: DecoderId,
    pub duration: Time,
    pub is_pause: bool,
    pub ends_in_pause: bool,
    pub is_fragment: bool,
    /// The duration of its in-band copy of the audio before it.
    pub fec: Time,
}

/// How much of a gap before a payload can be repaired with its help.
pub struct RepairReach {
    pub dred: Time,
    pub interpolation: Time,
}

/// A decoder whose audio comes out in the output format.
pub struct Chain {
    decoder: Box<dyn Decoder>,
    /// The decoder's layout, which the conversion was made for.
    native: Layout,
    remixer: Option<Remixer>,
    resampler: Option<Resampler>,
    decoded: Vec<f32>,
    remixed: Vec<f32>,
}

impl Chain {
    fn new(format: &PayloadFormat, output: Layout, concealment: Concealment) -> Option<Self> {
        let mut decoder = codec::decoder(&format.encoding, format.clock.layout(), output)?;
        decoder.set_complexity(complexity(concealment));
        Some(Self::around(decoder, output))
    }

    fn around(decoder: Box<dyn Decoder>, output: Layout) -> Self {
        let native = decoder.layout();
        let remixed = Layout {
            channels: output.channels,
            ..native
        };
        Self {
            decoder,
            native,
            remixer: (native != remixed).then(|| Remixer::new(native.channels, output.channels)),
            resampler: (remixed != output).then(|| Resampler::new(remixed, output.rate)),
            decoded: native.buffer(if native == output {
                0
            } else {
                USUAL_MAX_PACKET_MS
            }),
            remixed: remixed.buffer(if native == remixed {
                0
            } else {
                USUAL_MAX_PACKET_MS
            }),
        }
    }

    /// The decoder's length for `time`.
    pub fn length(&self, time: Time) -> usize {
        time.length(self.native.rate)
    }

    fn time(&self, length: usize) -> Time {
        Time::of_length(length, self.native.rate)
    }

    /// Appends to `out` whatever `work` makes the decoder give.
    pub fn run<R>(
        &mut self,
        out: &mut Vec<f32>,
        work: impl FnOnce(&mut dyn Decoder, &mut Vec<f32>) -> R,
    ) -> R {
        if self.remixer.is_none() && self.resampler.is_none() {
            return work(&mut *self.decoder, out);
        }
        self.decoded.clear();
        let result = work(&mut *self.decoder, &mut self.decoded);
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

    /// Returns the decoder to its state before the concealment since its last packet.
    pub fn rewind(&mut self) {
        self.decoder.rewind();
    }

    /// Passes a DTX or comfort-noise payload to the decoder. It gives no audio.
    pub fn take_pause(&mut self, payload: &[u8]) {
        // It was found decodable when it came.
        let _ = self.decoder.decode(payload, &mut self.decoded);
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
        if let Some(resampler) = &mut self.resampler {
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

struct Entry {
    id: DecoderId,
    format: PayloadFormat,
    chain: Chain,
}

pub struct Decoders {
    /// The most recently used is last.
    entries: Vec<Entry>,
    created: u64,
    output: Layout,
    concealment: Concealment,
}

impl Decoders {
    /// Until [`Decoders::restart`] names the output, decoders serve only to inspect payloads.
    pub fn new(concealment: Concealment) -> Self {
        Self {
            entries: Vec::new(),
            created: 0,
            output: Layout::mono(8000),
            concealment,
        }
    }

    /// `None` if the payload cannot be decoded.
    pub fn inspect(&mut self, format: &PayloadFormat, payload: &[u8]) -> Option<PayloadInfo> {
        let (decoder, chain) = self.open(format)?;
        let contents = chain.decoder.inspect(payload).ok()?;
        let chain = match format.encoding {
            Encoding::External(_) => self.follow_layout()?,
            _ => chain,
        };
        Some(PayloadInfo {
            decoder,
            duration: chain.time(contents.length),
            is_pause: contents.is_pause,
            ends_in_pause: contents.ends_in_pause,
            is_fragment: contents.is_fragment,
            fec: chain.time(contents.fec_length),
        })
    }

    /// The same, with the layout that the payload's audio has by itself, if it has any.
    pub fn inspect_layout(
        &mut self,
        format: &PayloadFormat,
        payload: &[u8],
    ) -> Option<(PayloadInfo, Option<Layout>)> {
        let info = self.inspect(format, payload)?;
        let native = match format.encoding {
            Encoding::External(_) if info.duration == Time::ZERO && !info.is_pause => None,
            Encoding::External(_) => Some(self.get(info.decoder)?.native),
            _ => Some(codec::native_layout(
                &format.encoding,
                format.clock.layout(),
                payload,
            )),
        };
        Some((info, native))
    }

    /// The same while there is no output format. Audio makes its own layout the output.
    pub fn inspect_first(
        &mut self,
        format: &PayloadFormat,
        payload: &[u8],
    ) -> Option<(PayloadInfo, Option<Layout>)> {
        // A built-in decoder is costly to make, so it is made for the right output at once.
        if !matches!(format.encoding, Encoding::External(_)) {
            self.restart(codec::native_layout(
                &format.encoding,
                format.clock.layout(),
                payload,
            ));
            return self.inspect_layout(format, payload);
        }
        let (info, native) = self.inspect_layout(format, payload)?;
        if let Some(native) = native {
            self.restart(native);
        }
        Some((info, native))
    }

    /// Remakes the conversion of the decoder last used, if that has just learnt its layout.
    #[cold]
    fn follow_layout(&mut self) -> Option<&mut Chain> {
        let mut entry = self.entries.pop()?;
        if entry.chain.native != entry.chain.decoder.layout() {
            entry.chain = Chain::around(entry.chain.decoder, self.output);
        }
        self.entries.push(entry);
        self.entries.last_mut().map(|entry| &mut entry.chain)
    }

    /// The decoder for `format`, made if need be.
    fn open(&mut self, format: &PayloadFormat) -> Option<(DecoderId, &mut Chain)> {
        match self
            .entries
            .iter()
            .rposition(|entry| entry.format == *format)
        {
            Some(index) if index + 1 == self.entries.len() => {}
            Some(index) => self.entries[index..].rotate_left(1),
            None => {
                let chain = Chain::new(format, self.output, self.concealment)?;
                if self.entries.len() == MAX_DECODERS {
                    self.entries.remove(0);
                }
                self.created += 1;
                self.entries.push(Entry {
                    id: DecoderId(self.created),
                    format: format.clone(),
                    chain,
                });
            }
        }
        self.entries
            .last_mut()
            .map(|entry| (entry.id, &mut entry.chain))
    }

    pub fn get(&mut self, id: DecoderId) -> Option<&mut Chain> {
        let entry = self.entries.iter_mut().rfind(|entry| entry.id == id)?;
        Some(&mut entry.chain)
    }

    pub fn set_concealment(&mut self, concealment: Concealment) {
        self.concealment = concealment;
        for entry in &mut self.entries {
            entry.chain.decoder.set_complexity(complexity(concealment));
        }
    }

    /// Starts each decoder afresh, under the same identity.
    pub fn restart(&mut self, output: Layout) {
        self.output = output;
        let restarted = self.entries.drain(..).filter_map(|mut entry| {
            entry.chain = match entry.chain.decoder.restart() {
                true => Chain::around(entry.chain.decoder, output),
                false => Chain::new(&entry.format, output, self.concealment)?,
            };
            Some(entry)
        });
        self.entries = restarted.collect();
    }
}
