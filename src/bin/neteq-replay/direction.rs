// SPDX-License-Identifier: MPL-2.0

//! One stream in its engine.

use std::time::Duration;

use anyhow::{Context, Result};
use gstneteq::engine::{AudioFormat, Engine, Event, FRAME, Frame, Origin, Settings, Warning};

use crate::capture::Datagram;
use crate::chart::Chart;
use crate::console;
use crate::scan::Stream;
use crate::statistics::Played;

/// The most DTMF digits that are kept, so that a flood of them cannot fill the memory.
const MAX_DTMF_DIGITS: usize = 100_000;
/// Among this many packets the first ones may prove stale, and to be of the wrong format.
const OPENING_PACKETS: u64 = 8;

pub struct Direction<'a> {
    pub stream: &'a Stream,
    engine: Engine,
    /// The format to play in, if not the stream's own.
    wanted: Option<AudioFormat>,
    packets: u64,
    has_ended: bool,
    duration: Duration,
    dtmf_digits: String,
    chart: Option<Chart>,
}

impl<'a> Direction<'a> {
    pub fn new(
        stream: &'a Stream,
        settings: Settings,
        wanted: Option<AudioFormat>,
        chart: Option<Chart>,
    ) -> Self {
        let mut engine = Engine::new(settings);
        // DTMF alone gives the engine no format.
        let for_dtmf = if stream.has_codec() {
            None
        } else {
            AudioFormat::new(8000, 1).ok()
        };
        if let Some(format) = wanted.or(for_dtmf) {
            engine.set_output_format(format);
        }
        Self {
            stream,
            engine,
            wanted,
            packets: 0,
            has_ended: false,
            duration: Duration::ZERO,
            dtmf_digits: String::new(),
            chart,
        }
    }

    /// The output format, which is known from the first playable packet on.
    pub fn format(&self) -> Option<AudioFormat> {
        self.engine.output_format()
    }

    /// Whether the output format is final.
    pub fn has_settled(&self) -> bool {
        self.packets >= OPENING_PACKETS && self.format().is_some()
    }

    /// Sees each datagram of the capture, and says whether it is to be received.
    pub fn takes(&mut self, number: u64, datagram: &Datagram) -> bool {
        for (payload_type, format) in self.stream.formats_from(number) {
            self.engine.map_payload(payload_type, format);
        }
        self.stream.includes(number, datagram) && !datagram.is_cut
    }

    pub fn receive(&mut self, packet: &[u8], arrival: Duration) {
        let insertion = self.engine.insert(packet, arrival, Origin::Original);
        if let Some(chart) = &mut self.chart
            && let Some(header) = self.stream.header(packet)
        {
            let lost = self.engine.stats().packets_lost;
            chart.add_packet(arrival, header.sequence, insertion, lost);
        }
        self.packets += 1;
        if self.packets <= OPENING_PACKETS
            && let Some(format) = self.wanted.or(self.engine.native_format())
        {
            self.engine.set_output_format(format);
        }
    }

    /// No more packets will come.
    pub fn end(&mut self) {
        if !std::mem::replace(&mut self.has_ended, true) {
            self.engine.end_stream();
        }
    }

    /// True from the stream's first packet until all has been played.
    pub fn is_playing(&self) -> bool {
        self.packets > 0 && !(self.has_ended && self.engine.is_drained())
    }

    /// Gives the frame for `now` to `take`, if there is a format.
    pub fn play_frame(
        &mut self,
        now: Duration,
        take: impl FnOnce(&Frame<'_>) -> Result<()>,
    ) -> Result<()> {
        if let Some(frame) = self.engine.pull(now) {
            take(&frame)?;
            let rate = frame.format.rate();
            if let Some(chart) = &mut self.chart {
                chart.add_frame(now, &frame);
                let samples = self.engine.stats().concealed_samples;
                chart.set_concealed(Duration::from_secs(samples) / rate);
            }
        }
        self.duration += FRAME;
        self.poll(now);
        Ok(())
    }

    pub fn poll(&mut self, now: Duration) {
        // NACKs go nowhere, but polling makes the engine count them and wait for retransmissions.
        while self.engine.poll_nack(now).is_some() {}
        while let Some(event) = self.engine.poll_event() {
            match event {
                Event::Dtmf { number, .. } if self.dtmf_digits.len() < MAX_DTMF_DIGITS => {
                    let key = b"0123456789*#ABCD".get(usize::from(number));
                    self.dtmf_digits.extend(key.map(|&key| char::from(key)));
                }
                // Already reported when the stream was chosen.
                Event::Warning(Warning::UnknownPayloadType(number))
                    if self.stream.contents.iter().any(|entry| entry.0 == number) => {}
                Event::Warning(Warning::UnknownPayloadType(number)) => console::warn(format_args!(
                    "skipping payload type {number}: name it with --pt {number}=CODEC/RATE"
                )),
                Event::Warning(warning) => console::warn(warning),
                _ => {}
            }
        }
    }

    pub fn finish(self) -> Result<Played<'a>> {
        Ok(Played {
            stream: self.stream,
            format: self
                .format()
                .context("the stream has no packet that can be played")?,
            stats: self.engine.stats(),
            dtmf_digits: self.dtmf_digits,
            duration: self.duration,
            chart: self.chart,
        })
    }
}
