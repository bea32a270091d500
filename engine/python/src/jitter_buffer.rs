// SPDX-License-Identifier: MPL-2.0

//! The class `JitterBuffer`: an engine behind a lock.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use neteq_engine::{AudioFormat, Engine, Event, Origin, RtpHeader, Settings, StatValue, Warning};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::{PyBytes, PyDict, PyMapping};

use crate::arguments::{self, Object};

/// Of the DTMF digits that nobody polls, only this many are kept.
const MOST_DIGITS: usize = 256;

struct State {
    engine: Engine,
    digits: VecDeque<u8>,
}

impl State {
    /// Keeps the engine's new DTMF digits, and returns its new warnings.
    fn sort_events(&mut self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        while let Some(event) = self.engine.poll_event() {
            match event {
                Event::Dtmf { number, .. } => self.digits.push_back(number),
                Event::Warning(warning) => warnings.push(warning),
                _ => {}
            }
        }
        let excess = self.digits.len().saturating_sub(MOST_DIGITS);
        self.digits.drain(..excess);
        warnings
    }
}

/// An adaptive jitter buffer and decoder for one stream of RTP audio.
///
/// `rate` and `channels` are those of the audio that `read` gives. `payload_types` names dynamic
/// payload types as SDP does: `{111: "opus/48000/2"}`. The settings are the properties of
/// neteqsrc, with underscores: `priority="listening", min_delay=0.04`.
///
/// All times are in seconds, and by default from `time.monotonic()`. Any thread may call any
/// method. Skipped input is reported to the logger "neteq_engine".
#[pyclass(frozen, module = "neteq_engine")]
pub struct JitterBuffer {
    format: AudioFormat,
    /// No Python code runs under this lock, so a log handler or a finaliser may call back in.
    state: Mutex<State>,
}

impl JitterBuffer {
    fn lock(&self, py: Python<'_>) -> MutexGuard<'_, State> {
        let locked = self.state.lock_py_attached(py);
        locked.unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `insert` under the lock, and logs its warnings after that is released.
    fn insert_with(&self, py: Python<'_>, insert: impl FnOnce(&mut Engine)) -> PyResult<()> {
        let mut state = self.lock(py);
        insert(&mut state.engine);
        let warnings = state.sort_events();
        drop(state);
        log(py, warnings)
    }
}

fn log(py: Python<'_>, warnings: Vec<Warning>) -> PyResult<()> {
    for warning in warnings {
        let logging = py.import("logging")?;
        let logger = logging.call_method1("getLogger", ("neteq_engine",))?;
        logger.call_method1("warning", (warning.to_string(),))?;
    }
    Ok(())
}

fn origin(retransmission: Option<Object<'_>>) -> PyResult<Origin> {
    if arguments::flag("retransmission", retransmission)? {
        Ok(Origin::Retransmission)
    } else {
        Ok(Origin::Original)
    }
}

#[pymethods]
impl JitterBuffer {
    #[new]
    #[pyo3(signature = (rate, channels = None, payload_types = None, **settings))]
    #[pyo3(text_signature = "(rate, channels=1, payload_types=None, **settings)")]
    fn new(
        rate: Object<'_>,
        channels: Option<Object<'_>>,
        payload_types: Option<Object<'_>>,
        settings: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Self> {
        let rate = arguments::integer("rate", &rate, AudioFormat::RATES)?;
        let channels = match channels {
            Some(channels) => arguments::integer("channels", &channels, AudioFormat::CHANNELS)?,
            None => 1,
        };
        let format = AudioFormat::new(rate, channels)
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        let mut chosen = Settings::default();
        arguments::apply_settings(&mut chosen, settings)?;
        let mut engine = Engine::new(chosen);
        engine.set_output_format(format);
        if let Some(given) = payload_types {
            let mapping = given
                .cast::<PyMapping>()
                .map_err(|_| arguments::wrong_type("payload_types", "a dict", &given))?;
            for item in mapping.items()? {
                let (number, text): (Object<'_>, Object<'_>) = item.extract()?;
                let number = arguments::payload_type("a key of payload_types", &number)?;
                let name = format!("payload_types[{number}]");
                engine.map_payload(number, arguments::payload_format(&name, &text)?);
            }
        }
        let digits = VecDeque::new();
        let state = Mutex::new(State { engine, digits });
        Ok(Self { format, state })
    }

    /// Changes settings while playing. If one is wrong, none changes.
    #[pyo3(signature = (**settings))]
    fn configure(&self, py: Python<'_>, settings: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        let mut chosen = self.lock(py).engine.settings().clone();
        arguments::apply_settings(&mut chosen, settings)?;
        self.lock(py).engine.set_settings(chosen);
        Ok(())
    }

    /// Adds or replaces a payload type's format, such as "opus/48000/2".
    fn map_payload(
        &self,
        py: Python<'_>,
        payload_type: Object<'_>,
        format: Object<'_>,
    ) -> PyResult<()> {
        let payload_type = arguments::payload_type("payload_type", &payload_type)?;
        let format = arguments::payload_format("format", &format)?;
        self.lock(py).engine.map_payload(payload_type, format);
        Ok(())
    }

    /// Takes one RTP packet, decrypted, that came at `arrival`. Bad bytes are counted and skipped.
    #[pyo3(signature = (packet, arrival = None, *, retransmission = None))]
    #[pyo3(text_signature = "($self, packet, arrival=None, *, retransmission=False)")]
    fn insert(
        &self,
        py: Python<'_>,
        packet: Object<'_>,
        arrival: Option<Object<'_>>,
        retransmission: Option<Object<'_>>,
    ) -> PyResult<()> {
        let packet = arguments::bytes("packet", &packet)?;
        let arrival = arguments::time(py, "arrival", arrival)?;
        let origin = origin(retransmission)?;
        self.insert_with(py, |engine| {
            engine.insert(&packet, arrival, origin);
        })
    }

    /// Takes a payload that is parsed, or was never RTP, as from a WebSocket.
    ///
    /// `timestamp` is the time of its first sample, in ticks of the payload type's clock. Without
    /// `sequence_number`, loss and reordering are found from the timestamps, and there are no NACKs.
    #[pyo3(signature = (
        payload, payload_type, timestamp, arrival = None, *,
        sequence_number = None, ssrc = None, marker = None, retransmission = None,
    ))]
    #[pyo3(
        text_signature = "($self, payload, payload_type, timestamp, arrival=None, *, \
        sequence_number=None, ssrc=0, marker=False, retransmission=False)"
    )]
    #[expect(clippy::too_many_arguments, reason = "most are keywords in Python")]
    fn insert_payload(
        &self,
        py: Python<'_>,
        payload: Object<'_>,
        payload_type: Object<'_>,
        timestamp: Object<'_>,
        arrival: Option<Object<'_>>,
        sequence_number: Option<Object<'_>>,
        ssrc: Option<Object<'_>>,
        marker: Option<Object<'_>>,
        retransmission: Option<Object<'_>>,
    ) -> PyResult<()> {
        let payload = arguments::bytes("payload", &payload)?;
        let payload_type = arguments::payload_type("payload_type", &payload_type)?;
        let timestamp = arguments::integer("timestamp", &timestamp, 0..=u32::MAX)?;
        let mut header = match sequence_number {
            Some(number) => {
                let number = arguments::integer("sequence_number", &number, 0..=u16::MAX.into())?;
                RtpHeader::new(payload_type, number as u16, timestamp, 0)
            }
            None => RtpHeader::from_timestamp(payload_type, timestamp),
        };
        if let Some(ssrc) = ssrc {
            header.ssrc = arguments::integer("ssrc", &ssrc, 0..=u32::MAX)?;
        }
        header.marker = arguments::flag("marker", marker)?;
        let arrival = arguments::time(py, "arrival", arrival)?;
        let origin = origin(retransmission)?;
        self.insert_with(py, |engine| {
            engine.insert_payload(header, &payload, arrival, origin);
        })
    }

    /// The next `samples` of each channel: interleaved, 16-bit, in the machine's byte order.
    ///
    /// It never waits, and gives silence until there is audio. Call it at the pace of the audio;
    /// the calls may be uneven. The GIL is released meanwhile.
    #[pyo3(signature = (samples, now = None))]
    fn read<'py>(
        &self,
        py: Python<'py>,
        samples: Object<'py>,
        now: Option<Object<'py>>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let most = self.format.rate() * Settings::MAX_TIME.as_secs() as u32;
        let samples = arguments::integer("samples", &samples, 0..=most)?;
        let now = arguments::time(py, "now", now)?;
        let mut audio = vec![0; (samples * self.format.channels()) as usize];
        let warnings = py.detach(|| {
            let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
            state.engine.fill_s16(&mut audio, now);
            state.sort_events()
        });
        log(py, warnings)?;
        PyBytes::new_with(py, 2 * audio.len(), |bytes| {
            for (pair, sample) in bytes.as_chunks_mut().0.iter_mut().zip(audio) {
                *pair = sample.to_ne_bytes();
            }
            Ok(())
        })
    }

    /// The sequence numbers to send NACKs for now, with `do_retransmission=True`.
    ///
    /// Call it after each `insert` and `read`. Their SSRC is `stats["ssrc"]`.
    #[pyo3(signature = (now = None))]
    fn poll_nacks(&self, py: Python<'_>, now: Option<Object<'_>>) -> PyResult<Vec<u16>> {
        let now = arguments::time(py, "now", now)?;
        let engine = &mut self.lock(py).engine;
        let nacks = std::iter::from_fn(|| engine.poll_nack(now));
        Ok(nacks.map(|nack| nack.seqnum).collect())
    }

    /// The DTMF digits that have begun since the last call, as RFC 4733 event codes: 0 to 9, 10
    /// for "*", 11 for "#", and 12 to 15 for A to D.
    fn poll_dtmf(&self, py: Python<'_>) -> Vec<u32> {
        self.lock(py).digits.drain(..).map(u32::from).collect()
    }

    /// Drops the audio that is waiting, as when a caller interrupts a prompt.
    fn flush(&self, py: Python<'_>) {
        self.lock(py).engine.drop_waiting_audio();
    }

    /// Says that no more packets will come. Go on reading until `is_drained`.
    fn end_stream(&self, py: Python<'_>) {
        self.lock(py).engine.end_stream();
    }

    /// Whether all the audio that has come has been read.
    #[getter]
    fn is_drained(&self, py: Python<'_>) -> bool {
        self.lock(py).engine.is_drained()
    }

    /// Whether someone is talking at the end of what has been read.
    #[getter]
    fn is_speech(&self, py: Python<'_>) -> bool {
        let frame = self.lock(py).engine.last_filled();
        frame.is_some_and(|frame| frame.is_speech)
    }

    /// The sample rate of what `read` gives.
    #[getter]
    fn rate(&self) -> u32 {
        self.format.rate()
    }

    /// The channel count of what `read` gives.
    #[getter]
    fn channels(&self) -> u32 {
        self.format.channels()
    }

    /// The delay that play is steered towards, in seconds.
    #[getter]
    fn target_delay(&self, py: Python<'_>) -> f64 {
        self.lock(py).engine.target_delay().as_secs_f64()
    }

    /// How much later audio plays than it could have arrived over the fastest path, in seconds.
    #[getter]
    fn current_delay(&self, py: Python<'_>) -> f64 {
        self.lock(py).engine.current_delay().as_secs_f64()
    }

    /// The statistics of neteqsrc, with underscores: `packets_lost`, `concealed_samples`, and so on.
    #[getter]
    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let stats = self.lock(py).engine.stats();
        let dict = PyDict::new(py);
        for (name, value) in stats.fields() {
            let name = name.replace('-', "_");
            match value {
                StatValue::Count(count) => dict.set_item(name, count)?,
                StatValue::Signed(count) => dict.set_item(name, count)?,
                StatValue::Real(number) => dict.set_item(name, number)?,
                _ => {}
            }
        }
        Ok(dict)
    }

    fn __repr__(&self) -> String {
        let (rate, channels) = (self.rate(), self.channels());
        format!("JitterBuffer(rate={rate}, channels={channels})")
    }
}
