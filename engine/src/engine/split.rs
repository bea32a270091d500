// SPDX-License-Identifier: MPL-2.0

//! The engine in two halves, for a real-time audio callback.
//!
//! The network half does all the work, and writes frames into a ring buffer. The audio half only
//! copies them out, and says when it needs the next.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};

use super::Engine;
use super::device::Device;
use super::epoch::Epoch;
use crate::dsp::to_s16;
use crate::{AudioFormat, FRAME, FrameInfo, Warning};

/// The ring holds a second, which is more than any device's buffer.
const RING_FRAMES: usize = 100;
/// A frame whose packets are here is made at most this long before it must be, beyond the target.
const MOST_AHEAD: Duration = Duration::from_millis(40);
/// A frame whose packets are not here is made this long before the callback may need it, plus the
/// most by which the network thread has recently been late.
const LEAST_LEAD: Duration = Duration::from_millis(3);
const MOST_LATENESS: Duration = Duration::from_millis(200);
/// What is remembered of the lateness after each frame: half after 14 s.
const LATENESS_DECAY: f64 = 0.9995;
/// The shortest wait that is asked for. Sockets take none of zero.
const LEAST_WAIT: Duration = Duration::from_millis(1);
const FRAME_NS: i64 = FRAME.as_nanos() as i64;
const NOT_STARTED: i64 = i64::MIN;

/// What the audio half tells the network half.
struct Demand {
    /// The ring's frame `n` is needed `n` frames after this time, in ns of the caller's clock.
    origin: AtomicI64,
    /// The frames that were needed while the ring was empty.
    late_frames: AtomicU64,
}

/// A frame in the ring, apart from its samples.
struct FrameHeader {
    info: FrameInfo,
    sample_count: usize,
}

/// The half of a [split](Engine::split) engine that takes packets and makes the audio.
pub struct NetworkHalf {
    engine: Engine,
    format: AudioFormat,
    samples: Producer<f32>,
    headers: Producer<FrameHeader>,
    demand: Arc<Demand>,
    frames_made: i64,
    /// When [`NetworkHalf::render`] was to be called next, and by how much it has been late.
    next_call: Option<Duration>,
    lateness: Duration,
    late_frames_seen: u64,
}

/// The half of a [split](Engine::split) engine that fills a device's buffers. It never locks,
/// allocates, frees or decodes. Drop it outside the callback.
pub struct AudioHalf {
    format: AudioFormat,
    device: Device,
    epoch: Epoch,
    samples: Consumer<f32>,
    headers: Consumer<FrameHeader>,
    demand: Arc<Demand>,
    frames_taken: i64,
}

impl Engine {
    /// Splits the engine for two threads, with `format` as its output format.
    ///
    /// ```
    /// use std::time::Duration;
    /// use neteq_engine::{AudioFormat, Engine, Origin, RtpHeader};
    ///
    /// let (mut network, mut audio) = Engine::default().split(AudioFormat::new(48_000, 1)?);
    /// let mut buffer = [0.0; 960];
    /// for number in 0..50 {
    ///     let now = Duration::from_millis(20) * number;
    ///
    ///     // On the network thread, after each packet and whenever the wait is over:
    ///     let header = RtpHeader::from_timestamp(0, 160 * number);
    ///     network.engine().insert_payload(header, &[0x90; 160], now, Origin::Original);
    ///     let wait = network.render(now);
    ///     # assert!(!wait.is_zero());
    ///
    ///     // In the audio callback:
    ///     audio.fill(&mut buffer, now);
    /// }
    /// assert!(buffer.iter().all(|&sample| sample > 0.4));
    /// # Ok::<(), neteq_engine::FormatError>(())
    /// ```
    pub fn split(mut self, format: AudioFormat) -> (NetworkHalf, AudioHalf) {
        self.set_output_format(format);
        let longest_frame = (format.layout().ms(10) + 1) * format.layout().channels;
        let (sample_writer, sample_reader) = RingBuffer::new(RING_FRAMES * longest_frame);
        let (header_writer, header_reader) = RingBuffer::new(RING_FRAMES);
        let demand = Arc::new(Demand {
            origin: AtomicI64::new(NOT_STARTED),
            late_frames: AtomicU64::new(0),
        });
        let network = NetworkHalf {
            engine: self,
            format,
            samples: sample_writer,
            headers: header_writer,
            demand: Arc::clone(&demand),
            frames_made: 0,
            next_call: None,
            lateness: FRAME,
            late_frames_seen: 0,
        };
        let audio = AudioHalf {
            format,
            device: Device::prepared(format),
            epoch: Epoch::default(),
            samples: sample_reader,
            headers: header_reader,
            demand,
            frames_taken: 0,
        };
        (network, audio)
    }
}

impl NetworkHalf {
    /// The engine, for everything but taking audio: packets, settings, NACKs, events and statistics.
    pub fn engine(&mut self) -> &mut Engine {
        &mut self.engine
    }

    /// Makes the audio that is ready or due. Call it after each insert, and again within the time
    /// that it returns, which is never zero. A thread that is often late gets more delay.
    pub fn render(&mut self, now: Duration) -> Duration {
        self.engine.set_output_format(self.format);
        self.measure_lateness(now);
        let mut wait = FRAME;
        while let Some(due) = self.next_due() {
            let ahead = due.saturating_sub(now);
            let may_work_ahead = ahead <= self.engine.target_delay() + MOST_AHEAD;
            let is_time = ahead.is_zero() || (may_work_ahead && self.engine.is_ready(due));
            if !is_time {
                wait = ahead.max(LEAST_WAIT);
                break;
            }
            self.write_frame(due);
        }
        self.next_call = Some(now.saturating_add(wait));
        wait
    }

    /// The frames of silence that the audio half has played because [`NetworkHalf::render`] came
    /// too late. No audio is lost by that.
    pub fn late_frames(&self) -> u64 {
        self.demand.late_frames.load(Relaxed)
    }

    fn measure_lateness(&mut self, now: Duration) {
        let mut lateness = now.saturating_sub(self.next_call.unwrap_or(now));
        let late_frames = self.late_frames();
        if std::mem::replace(&mut self.late_frames_seen, late_frames) != late_frames {
            self.engine.reporter.warn_once(Warning::NotRendered);
            // Making the frames takes time too, which `now` does not show.
            lateness = lateness.max(self.lateness + FRAME / 2);
        }
        self.lateness = self.lateness.max(lateness.min(MOST_LATENESS));
    }

    /// When the next frame must be made. `None` while the device is not taking audio.
    fn next_due(&self) -> Option<Duration> {
        let origin = self.demand.origin.load(Relaxed);
        if origin == NOT_STARTED || self.headers.is_full() {
            return None;
        }
        let needed = origin.saturating_add(self.frames_made * FRAME_NS);
        let needed = Duration::from_nanos(needed.max(0).cast_unsigned());
        Some(needed.saturating_sub(LEAST_LEAD + self.lateness))
    }

    fn write_frame(&mut self, due: Duration) {
        self.frames_made += 1;
        self.lateness = self.lateness.mul_f64(LATENESS_DECAY);
        // There is a format, and room for a header means room for its samples.
        if let Some(frame) = self.engine.pull(due)
            && let Ok(room) = self.samples.write_chunk_uninit(frame.samples.len())
        {
            let sample_count = room.fill_from_iter(frame.samples.iter().copied());
            let info = frame.info();
            let _ = self.headers.push(FrameHeader { info, sample_count });
        }
    }
}

impl AudioHalf {
    /// As [`Engine::fill`]. `now` is on the same clock as the network half's times.
    pub fn fill(&mut self, buffer: &mut [f32], now: Duration) {
        self.fill_with(buffer, now, |sample| sample);
    }

    /// As [`AudioHalf::fill`], with 16-bit samples.
    pub fn fill_s16(&mut self, buffer: &mut [i16], now: Duration) {
        self.fill_with(buffer, now, to_s16);
    }

    /// As [`Engine::last_filled`].
    pub fn last_filled(&self) -> Option<FrameInfo> {
        self.device.latest_frame()
    }

    fn fill_with<T: Copy>(&mut self, buffer: &mut [T], now: Duration, convert: impl Fn(f32) -> T) {
        let now_ns = i64::try_from(now.as_nanos()).unwrap_or(i64::MAX);
        let now = self.epoch.time_of(now);
        let mut device = std::mem::take(&mut self.device);
        device.fill(buffer, now, self.format, convert, |time, samples| {
            let info = self.read_frame(samples);
            let slack_ns = ((now - time).seconds() * 1e9) as i64;
            let next_needed = now_ns.saturating_add(FRAME_NS - slack_ns);
            let origin = next_needed - self.frames_taken * FRAME_NS;
            self.demand.origin.store(origin, Relaxed);
            Some((info?, false))
        });
        self.device = device;
    }

    /// Appends the ring's next frame to `out`, if there is one.
    fn read_frame(&mut self, out: &mut Vec<f32>) -> Option<FrameInfo> {
        let Ok(&FrameHeader { info, sample_count }) = self.headers.peek() else {
            if self.frames_taken > 0 {
                self.demand.late_frames.fetch_add(1, Relaxed);
            }
            return None;
        };
        let samples = self.samples.read_chunk(sample_count).ok()?;
        let (first, second) = samples.as_slices();
        out.extend_from_slice(first);
        out.extend_from_slice(second);
        samples.commit_all();
        // The header goes last: the network half takes room for it as room for a frame.
        self.headers.pop().ok()?;
        self.frames_taken += 1;
        Some(info)
    }
}

impl fmt::Debug for NetworkHalf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NetworkHalf")
            .field("engine", &self.engine)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for AudioHalf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AudioHalf")
            .field("format", &self.format)
            .finish_non_exhaustive()
    }
}
