// SPDX-License-Identifier: MPL-2.0

//! What goes out: the format, buffers with their timestamps and metas, and events.

mod negotiation;
mod pending_events;
mod reference_time;
mod stream_time;
mod timestamps;

use std::collections::VecDeque;

use gst::ClockTime;

pub use negotiation::{Agreement, OutputFormat, Proposal, template_caps};
pub use pending_events::PendingEvents;

use self::reference_time::ReferenceTimes;
use self::stream_time::StreamTime;
use self::timestamps::Timestamps;
use crate::engine::{AudioFormat, Frame, RtpPosition};

/// These bound what piles up while downstream is blocked.
const MAX_QUEUED_EVENTS: usize = 64;
const MAX_QUEUED_BYTES: usize = 128 << 20;
/// The level of silence in RFC 6464, in −dBov.
const SILENCE: f32 = 127.0;

/// A buffer that has some of its frames.
struct PartialBuffer {
    bytes: gst::MappedBuffer<gst::buffer::Writable>,
    size: usize,
    frames: u32,
    /// The frames that the buffer has room for.
    capacity: u32,
    time: ClockTime,
    position: Option<RtpPosition>,
    /// The sum of the frames' squared levels.
    energy: f32,
    has_speech: bool,
}

/// The part of the output's state that a flush clears.
#[derive(Default)]
struct StreamState {
    timestamps: Timestamps,
    partial: Option<PartialBuffer>,
    /// Buffers on their way out. There is more than one only while downstream blocks.
    queue: VecDeque<gst::Buffer>,
    /// Whether downstream has our stream-start, our latest caps and our latest segment.
    has_start: bool,
    has_caps: bool,
    has_segment: bool,
    /// Upstream's serialized events, to go out ahead of the next buffer.
    events: VecDeque<gst::Event>,
    /// Upstream's EOS, to go out once the engine has drained.
    eos: Option<gst::Event>,
    reference_times: ReferenceTimes,
}

#[derive(Default)]
pub struct Output {
    format: Option<OutputFormat>,
    /// The stream's own format when `format` was last considered.
    considered: Option<AudioFormat>,
    must_reconsider: bool,
    /// The format to go back to, until downstream has taken a buffer in the new one.
    fallback: Option<OutputFormat>,
    stream_time: StreamTime,
    stream: StreamState,
}

impl Output {
    /// Forgets the stream, and keeps the format.
    pub fn flush(&mut self) {
        self.stream_time.restart();
        self.stream = StreamState::default();
    }

    /// Drops what has not been sent. The next buffer does not continue the last.
    pub fn break_off(&mut self) {
        self.stream.timestamps = Timestamps::default();
        self.stream.partial = None;
        self.stream.queue.clear();
    }

    pub fn note_input_caps(&mut self, caps: &gst::StructureRef) {
        self.stream_time.note_caps(caps);
    }

    pub fn note_input_segment(&mut self, segment: Option<gst::FormattedSegment<ClockTime>>) {
        self.stream.has_segment &= !self.stream_time.set_upstream(segment);
    }

    pub fn note_reference_time(&mut self, packet: &gst::BufferRef) {
        self.stream.reference_times.note_packet(packet);
    }

    pub fn note_arrival(&mut self, arrival: ClockTime) {
        self.stream.has_segment &= !self.stream_time.note_packet(arrival);
    }

    pub fn queue_event(&mut self, event: gst::Event) {
        if self.stream.events.len() == MAX_QUEUED_EVENTS {
            self.stream.events.pop_front();
        }
        self.stream.events.push_back(event);
    }

    pub fn set_eos(&mut self, eos: Option<gst::Event>) {
        self.stream.eos = eos;
    }

    pub fn eos(&self) -> Option<&gst::Event> {
        self.stream.eos.as_ref()
    }

    /// Downstream may take other formats now.
    pub fn reconsider(&mut self) {
        self.must_reconsider = true;
    }

    /// What to negotiate with downstream, if anything. Audio in the old format goes out first.
    pub fn proposal(
        &mut self,
        native: Option<AudioFormat>,
        playing: Option<AudioFormat>,
    ) -> Option<Proposal> {
        let is_new = native.is_some() && native != self.considered;
        if !(is_new || self.must_reconsider || self.format.is_none())
            || self.oldest_unsent().is_some()
        {
            return None;
        }
        self.considered = native;
        self.must_reconsider = false;
        Some(Proposal {
            native: if is_new { native? } else { playing? },
            is_new,
            current: self.format.clone(),
        })
    }

    pub fn set_format(&mut self, format: OutputFormat, fallback: Option<OutputFormat>) {
        self.format = Some(format);
        self.fallback = fallback;
        self.stream.has_caps = false;
        self.stream.timestamps.restart_count();
    }

    pub fn caps(&self) -> Option<gst::Caps> {
        self.format.as_ref().map(|format| format.caps.clone())
    }

    /// The former format, if no buffer has been pushed since it was left.
    pub fn take_fallback(&mut self) -> Option<OutputFormat> {
        self.fallback.take()
    }

    /// Downstream has been restarted, and has forgotten our events.
    pub fn resend_sticky_events(&mut self) {
        let stream = &mut self.stream;
        stream.has_start = false;
        stream.has_caps = false;
        stream.has_segment = false;
    }

    /// The events that downstream lacks, if any.
    pub fn take_pending_events(&mut self) -> Option<PendingEvents> {
        let stream = &mut self.stream;
        if stream.has_start && stream.has_caps && stream.has_segment && stream.events.is_empty() {
            return None;
        }
        let lacks = |has: &mut bool| !std::mem::replace(has, true);
        Some(PendingEvents {
            starts_stream: lacks(&mut stream.has_start),
            caps: lacks(&mut stream.has_caps)
                .then(|| Some(self.format.as_ref()?.caps.clone()))
                .flatten(),
            segment: lacks(&mut stream.has_segment).then(|| self.stream_time.segment()),
            events: std::mem::take(&mut stream.events),
        })
    }

    /// The time of the oldest audio that has been made and not sent.
    pub fn oldest_unsent(&self) -> Option<ClockTime> {
        let queued = self.stream.queue.front().and_then(|buffer| buffer.pts());
        queued.or(self.stream.partial.as_ref().map(|partial| partial.time))
    }

    /// The frames that the buffer under way lacks.
    pub fn frames_left(&self) -> Option<u32> {
        let partial = self.stream.partial.as_ref()?;
        Some(partial.capacity - partial.frames)
    }

    pub fn has_buffer(&self) -> bool {
        !self.stream.queue.is_empty()
    }

    /// Whether the buffers on their way out take all the memory that they may.
    pub fn is_full(&self) -> bool {
        let queue = &self.stream.queue;
        queue
            .back()
            .is_some_and(|buffer| buffer.size() * queue.len() >= MAX_QUEUED_BYTES)
    }

    pub fn take_buffer(&mut self) -> Option<gst::Buffer> {
        self.stream.queue.pop_front()
    }

    /// Adds the frame for `time`. A new buffer has room for `capacity` frames, and is queued when
    /// it is full.
    pub fn write(&mut self, frame: &Frame<'_>, time: ClockTime, capacity: u32) -> Option<()> {
        let format = self.format.as_ref()?;
        let partial = match &mut self.stream.partial {
            Some(partial) => partial,
            none => {
                let buffer = gst::Buffer::with_size(format.max_frame_size() * capacity as usize);
                none.insert(PartialBuffer {
                    bytes: buffer.ok()?.into_mapped_buffer_writable().ok()?,
                    size: 0,
                    frames: 0,
                    capacity,
                    time,
                    position: frame.position,
                    energy: 0.0,
                    has_speech: false,
                })
            }
        };
        partial.size += format.write(frame.samples, &mut partial.bytes[partial.size..]);
        partial.energy += frame.level * frame.level;
        partial.has_speech |= frame.is_speech;
        partial.frames += 1;
        if partial.frames == partial.capacity {
            self.finish_buffer()?;
        }
        Some(())
    }

    /// Queues the buffer under way, full or not.
    pub fn finish_buffer(&mut self) -> Option<()> {
        let format = self.format.as_ref()?;
        let stream = &mut self.stream;
        let partial = stream.partial.take()?;
        let mut buffer = partial.bytes.into_buffer();
        let writable = buffer.get_mut()?;
        writable.set_size(partial.size);
        let samples = (partial.size / format.stride()) as u64;
        stream
            .timestamps
            .stamp(writable, partial.time, samples, format.audio.rate());
        if let Some(position) = partial.position {
            stream.reference_times.attach(writable, position);
        }
        let level = -10.0 * (partial.energy / partial.frames as f32).log10();
        gst_audio::AudioLevelMeta::add(
            writable,
            (level + 0.5).min(SILENCE) as u8,
            partial.has_speech,
        );
        stream.queue.push_back(buffer);
        Some(())
    }
}
