// SPDX-License-Identifier: MPL-2.0

//! The engine's decoder for a format that GStreamer's elements decode.

use super::CAT;
use super::chain_spec::ChainSpec;
use super::element_chain::ElementChain;
use super::framing::{self, Framing, MAX_PACKET_SECONDS, Reading, Shape, Wholeness};
use crate::engine::{AudioFormat, Decoder, Payload, RtpHeader, Undecodable};

/// Decoders may drop or hold back this many packets before their output is steady.
const START_UP_PACKETS: usize = 3;
/// Enough for a decoder that gives its audio only with every second or third packet.
const MEASURED_PACKETS: usize = 6;
/// A depayloader keeps every configuration that it is given, so it is replaced after this many.
const MAX_CONFIGURATIONS: usize = 16;
/// A damaged packet can leave a decoder broken for good, so its chain is replaced after this many
/// failures in a row.
const MAX_FAILURES: usize = 3;
/// The same for the probe, which rightly gives nothing for the fragments of a frame.
const MAX_EMPTY_PROBES: usize = 16;

/// What decoding the stream's first payload showed.
#[derive(Clone, Copy)]
struct Measures {
    format: AudioFormat,
    frame_length: usize,
    /// A payload's size in bytes and its length in samples, for a decoder that gives nothing for
    /// some packets.
    batching: Option<(usize, usize)>,
    /// How much audio the chain holds back.
    held: usize,
    /// How many copies of a payload a new chain needs before its first.
    priming_packets: usize,
}

pub struct GstDecoder {
    chain_spec: ChainSpec,
    framing: Box<dyn Framing>,
    /// Decodes payloads as they arrive, for what their headers do not tell.
    probe: Option<ElementChain>,
    probed_length: usize,
    empty_probes: usize,
    measures: Option<Measures>,
    /// False until the first payload has been measured, and after the frames' caps have changed.
    is_measured: bool,
    /// The codec's configuration, if it came in a packet, and how many have.
    configuration: Option<Vec<u8>>,
    configurations: usize,
    /// Decodes payloads as they are played.
    chain: Option<ElementChain>,
    decoded_packets: usize,
    /// The packets in a row that the chain has failed on.
    failures: usize,
    is_silent: bool,
    /// What a batching decoder has given beyond the packets so far.
    surplus: Vec<f32>,
}

impl GstDecoder {
    pub fn new(chain_spec: ChainSpec) -> Self {
        Self {
            framing: framing::for_format(&chain_spec.description),
            chain_spec,
            probe: None,
            probed_length: 0,
            empty_probes: 0,
            failures: 0,
            measures: None,
            is_measured: false,
            configuration: None,
            configurations: 0,
            chain: None,
            decoded_packets: 0,
            is_silent: false,
            surplus: Vec::new(),
        }
    }

    fn read<'a>(&self, payload: &'a [u8]) -> Result<Reading<'a>, Undecodable> {
        let reading = self.framing.read(payload);
        (reading.filter(|reading| !reading.shape.is_too_long())).ok_or(Undecodable)
    }

    fn build(&self, wanted: Option<AudioFormat>) -> Option<ElementChain> {
        let mut chain = self.chain_spec.build(&*self.framing, wanted)?;
        if let Some(configuration) = &self.configuration {
            chain.decode(configuration, 0, &mut Vec::new());
        }
        Some(chain)
    }

    fn configure(&mut self, payload: &[u8]) {
        if self.configuration.as_deref() != Some(payload) {
            self.configuration = Some(payload.to_vec());
            self.configurations += 1;
            if self.configurations.is_multiple_of(MAX_CONFIGURATIONS) {
                self.probe = None;
                self.chain = None;
                self.is_measured = false;
            }
            for chain in [&mut self.probe, &mut self.chain].into_iter().flatten() {
                chain.decode(payload, 0, &mut Vec::new());
            }
        }
    }

    /// The length that the probe gives for the payload.
    fn probe(&mut self, reading: &Reading<'_>) -> Option<usize> {
        if self.probe.is_none() || self.empty_probes >= MAX_EMPTY_PROBES {
            self.empty_probes = 0;
            self.probe = self.build(self.format());
        }
        let ticks = self.ticks(reading.shape);
        let probe = self.probe.as_mut()?;
        let mut audio = Vec::new();
        for part in &reading.parts {
            probe.decode(part, ticks, &mut audio);
        }
        self.empty_probes = if audio.is_empty() {
            self.empty_probes + 1
        } else {
            0
        };
        Some(audio.len() / probe.format()?.channels() as usize)
    }

    fn is_fragment(&mut self, reading: &Reading<'_>) -> bool {
        match reading.wholeness {
            Wholeness::Whole => false,
            Wholeness::Fragment => true,
            // A decoder may drop the first frame that it gets.
            Wholeness::Doubtful => !(0..2).any(|_| self.probe(reading) > Some(0)),
        }
    }

    /// Decodes the payload over and over, since a decoder's first output is not typical.
    fn measure(&mut self, payload: &[u8], reading: &Reading<'_>) -> Option<Measures> {
        let mut lengths = [0; START_UP_PACKETS + MEASURED_PACKETS];
        for length in &mut lengths {
            *length = self.probe(reading).unwrap_or(0);
            let rate = self
                .probe
                .as_ref()?
                .format()
                .map_or(0, |format| format.rate() as usize);
            if *length > rate * MAX_PACKET_SECONDS {
                return None;
            }
        }
        let steady = &lengths[START_UP_PACKETS..];
        let length = steady.iter().sum::<usize>() / MEASURED_PACKETS;
        if length == 0 {
            return None;
        }
        let probe = self.probe.take()?;
        let mut held = Vec::new();
        let format = probe.format()?;
        probe.drain(&mut held);

        self.probed_length = length;
        let frames = match reading.shape {
            Shape::Frames(count) => count,
            _ => 1,
        };
        let is_batching = steady.contains(&0);
        // A decoder may hold its first packet only until the second. Get it past that with copies,
        // or the silence that stands in for the first would stay as delay.
        let caught_up = lengths[..START_UP_PACKETS]
            .iter()
            .rposition(|&probed| probed >= 2 * length);
        let priming_packets = match caught_up {
            Some(index) if !is_batching => index + 1,
            _ => 0,
        };
        Some(Measures {
            priming_packets,
            format,
            frame_length: length / frames,
            batching: is_batching.then_some((payload.len(), length)),
            held: (held.len() / format.channels() as usize).max(usize::from(is_batching) * length),
        })
    }

    /// The payload's length in samples, or `None` if only decoding tells.
    fn length(&self, payload: &[u8], shape: Shape) -> Option<usize> {
        let measures = self.measures?;
        match shape {
            Shape::Samples { count, rate } => Some(count * measures.format.rate() as usize / rate),
            Shape::Frames(count) => Some(count * measures.frame_length),
            _ => measures
                .batching
                .map(|(bytes, length)| payload.len() * length / bytes.max(1)),
        }
    }

    /// The step of the depayloader's timestamps, which only has to be even.
    fn ticks(&self, shape: Shape) -> u32 {
        let clock_rate = self.chain_spec.clock_rate as usize;
        match shape {
            Shape::Samples { count, rate } => (count * clock_rate / rate) as u32,
            _ => self.probed_length as u32,
        }
    }

    fn start_chain(&mut self, reading: &Reading<'_>, measures: Measures) {
        self.chain = self.build(Some(measures.format));
        self.decoded_packets = 0;
        self.surplus.clear();
        for _ in 0..measures.priming_packets {
            self.run(reading, &mut Vec::new());
        }
    }

    fn run(&mut self, reading: &Reading<'_>, out: &mut Vec<f32>) {
        let ticks = self.ticks(reading.shape);
        let Some(chain) = &mut self.chain else { return };
        for part in &reading.parts {
            chain.decode(part, ticks, out);
        }
        self.decoded_packets += 1;
    }
}

impl Decoder for GstDecoder {
    fn format(&self) -> Option<AudioFormat> {
        self.measures.map(|measures| measures.format)
    }

    fn split(&mut self, header: &RtpHeader, payload: &[u8]) -> Vec<(u32, Vec<u8>)> {
        self.framing.note_packet(header, payload);
        self.framing.split(header, payload)
    }

    fn inspect(&mut self, payload: &[u8]) -> Result<Payload, Undecodable> {
        let mut reading = self.read(payload)?;
        match reading.shape {
            Shape::Silence => {
                if self.measures.is_none()
                    && let Some(example) = self.framing.example()
                {
                    self.inspect(example)?;
                }
                return Ok(Payload::Silence);
            }
            Shape::Configuration => {
                self.configure(payload);
                return Ok(Payload::NoAudio);
            }
            Shape::Ignored => return Ok(Payload::NoAudio),
            _ => {}
        }
        if self.is_fragment(&reading) {
            return Ok(Payload::Fragment);
        }
        if self.framing.learn(payload) {
            self.probe = None;
            self.is_measured = false;
            reading = self.read(payload)?;
        }
        if !self.is_measured {
            let measures = self.measure(payload, &reading).ok_or(Undecodable)?;
            self.measures = Some(measures);
            self.failures = 0;
            self.start_chain(&reading, measures);
            self.is_measured = true;
        }
        let length = self.length(payload, reading.shape).unwrap_or_else(|| {
            let probed = self.probe(&reading).filter(|&length| length > 0);
            self.probed_length = probed.unwrap_or(self.probed_length);
            self.probed_length
        });
        Ok(match reading.ends_in_silence {
            Some(true) => Payload::AudioThenSilence { length },
            _ => Payload::Audio { length },
        })
    }

    fn deinterleave(&mut self, payload: &[u8]) -> Vec<(i16, Vec<u8>)> {
        self.framing.deinterleave(payload)
    }

    fn join(&self, fragments: &[&[u8]]) -> Option<Vec<u8>> {
        self.framing.join(fragments)
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        let reading = self.read(payload)?;
        self.is_silent = reading.ends_in_silence.unwrap_or(self.is_silent);
        if reading.shape == Shape::Silence {
            return Ok(());
        }
        let start = out.len();
        let expected = self.length(payload, reading.shape);
        let measures = self.measures.ok_or(Undecodable)?;
        if self.failures >= MAX_FAILURES && self.decoded_packets > START_UP_PACKETS {
            gst::warning!(CAT, "Replacing a decoder that keeps failing");
            self.start_chain(&reading, measures);
        }
        let channels = measures.format.channels() as usize;
        out.append(&mut self.surplus);
        self.run(&reading, out);
        if measures.batching.is_some()
            && let Some(expected) = expected
        {
            let kept = (out.len() - start).saturating_sub(expected * channels);
            self.surplus = out.split_off(out.len() - kept.min(2 * measures.held * channels));
        }
        let length = (out.len() - start) / channels;
        if !out[start..].iter().all(|sample| sample.is_finite()) {
            // What is no number stays in a decoder's state.
            self.failures = MAX_FAILURES;
            return Err(Undecodable);
        }
        if self.decoded_packets <= START_UP_PACKETS && self.failures == 0 {
            // Silence stands for what is held back, so that the delay is steady from the start.
            let short = expected
                .unwrap_or(self.probed_length)
                .saturating_sub(length);
            let is_needed = expected.is_some() || length == 0;
            let silence = std::iter::repeat_n(0.0, usize::from(is_needed) * short * channels);
            out.splice(start..start, silence);
            return Ok(());
        }
        // Resampling after a change of rate rounds the length.
        let is_whole = length > 0 && length * 100 >= expected.unwrap_or(0) * 99;
        // A damaged AAC frame can pass for a new channel layout, whose channels then stay empty.
        let is_empty = self
            .chain
            .as_ref()
            .is_some_and(ElementChain::has_changed_format)
            && out[start..].iter().all(|&sample| sample == 0.0);
        if is_whole && !is_empty {
            self.failures = 0;
            Ok(())
        } else {
            self.failures += 1;
            Err(Undecodable)
        }
    }

    /// PLC is left to the engine, which scores a higher PESQ than the decoders of AMR-WB and G.729.
    /// This only gives their comfort noise.
    fn conceal(&mut self, out: &mut Vec<f32>) {
        if !self.is_silent {
            return;
        }
        let payload = self.framing.noise_frame();
        if let Some(reading) = payload.and_then(|payload| self.framing.read(payload)) {
            self.run(&reading, out);
        }
    }

    fn lag(&self) -> usize {
        self.measures.map_or(0, |measures| {
            measures.held + self.framing.overlap(measures.frame_length) / 2
        })
    }

    fn unreliable_after_gap(&self, payload: &[u8]) -> usize {
        self.framing.unreliable(payload)
    }
}
