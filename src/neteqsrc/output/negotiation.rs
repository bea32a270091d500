// SPDX-License-Identifier: MPL-2.0

//! The raw audio format: choosing it with downstream, and writing samples in it.

use gst::prelude::*;
use gst_audio::{AudioCapsBuilder, AudioFormat::F32le, AudioFormat::S16le};

use crate::engine::{AudioFormat, PayloadFormat, write_s16le};
use crate::util::{speakers, topology};

#[derive(Debug, Clone)]
pub struct OutputFormat {
    pub caps: gst::Caps,
    pub audio: AudioFormat,
    float: bool,
}

/// What is to be negotiated with downstream.
pub struct Proposal {
    pub native: AudioFormat,
    /// The stream's own format has changed, as when mono Opus turns stereo.
    pub is_new: bool,
    pub current: Option<OutputFormat>,
}

pub enum Agreement {
    Keep,
    /// `fallback` is the former format, if downstream still offers that too.
    Change {
        format: OutputFormat,
        fallback: Option<OutputFormat>,
    },
    /// Downstream takes only these caps.
    None(gst::Caps),
}

impl Proposal {
    /// Chooses a format if there is none yet, if downstream no longer takes the old one, or if it
    /// takes one that suits the stream better. This queries downstream, so hold no lock.
    pub fn negotiate(self, srcpad: &gst::Pad) -> Agreement {
        let downstream = srcpad.peer_query_caps(None);
        let current = self
            .current
            .filter(|format| downstream.can_intersect(&format.caps));
        let is_better = |old: &OutputFormat, new: &OutputFormat| {
            self.is_new && new.audio != old.audio && !upsets_recording(srcpad, old.audio, new.audio)
        };
        match (OutputFormat::choose(self.native, &downstream), current) {
            (None, None) => Agreement::None(downstream),
            (Some(format), fallback)
                if fallback.as_ref().is_none_or(|old| is_better(old, &format)) =>
            {
                Agreement::Change { format, fallback }
            }
            _ => Agreement::Keep,
        }
    }
}

/// Whether the change would reach an encoder or a muxer. They offer any format, but a file's
/// header names only the first, and some fail at a second.
fn upsets_recording(srcpad: &gst::Pad, old: AudioFormat, new: AudioFormat) -> bool {
    let is_recorder =
        |element: &gst::Element| topology::is_encoder(element) || topology::is_muxer(element);
    let has_new_channels = |pad: &gst::Pad| {
        let info = pad
            .current_caps()
            .and_then(|caps| gst_audio::AudioInfo::from_caps(&caps).ok());
        info.is_some_and(|info| info.channels() == new.channels())
    };
    let recorders = topology::find_all(srcpad, is_recorder);
    recorders.iter().any(|recorder| {
        old.rate() != new.rate() || !recorder.sink_pads().iter().any(has_new_channels)
    })
}

fn raw_audio() -> AudioCapsBuilder<gst::caps::NoFeature> {
    let rates = PayloadFormat::CLOCK_RATES;
    AudioCapsBuilder::new_interleaved()
        .format_list([S16le, F32le])
        .rate_range(*rates.start() as i32..=*rates.end() as i32)
}

pub fn template_caps() -> gst::Caps {
    let channels = AudioFormat::CHANNELS;
    raw_audio()
        .channels_range(*channels.start() as i32..=*channels.end() as i32)
        .build()
}

impl OutputFormat {
    /// The format nearest to `native` that `downstream` takes. Its order decides the sample type.
    fn choose(native: AudioFormat, downstream: &gst::Caps) -> Option<Self> {
        let usual = |count| AudioFormat::new(native.rate(), count).ok();
        let mut layouts: Vec<_> = AudioFormat::CHANNELS.rev().filter_map(usual).collect();
        layouts.sort_by_key(|layout| layout.channels().abs_diff(native.channels()));
        let (layout, common) = [native].into_iter().chain(layouts).find_map(|layout| {
            let offer = raw_audio().channels(layout.channels() as i32);
            let offer = match layout.channels() {
                1 => offer.build(),
                _ => offer.channel_mask(speakers::channel_mask(layout)).build(),
            };
            let common = downstream.intersect_with_mode(&offer, gst::CapsIntersectMode::First);
            (!common.is_empty()).then_some((layout, common))
        })?;

        let candidates = common.iter().filter_map(|structure| {
            let mut structure = structure.to_owned();
            structure.fixate_field_nearest_int("rate", native.rate() as i32);
            structure.fixate();
            Self::from_caps(structure.into(), layout.channel_mask())
        });
        candidates.min_by_key(|format| format.audio.rate().abs_diff(native.rate()))
    }

    fn from_caps(caps: gst::Caps, channel_mask: u32) -> Option<Self> {
        let info = gst_audio::AudioInfo::from_caps(&caps).ok()?;
        let usual = AudioFormat::new(info.rate(), info.channels()).ok()?;
        Some(Self {
            caps,
            audio: usual.with_channel_mask(channel_mask).unwrap_or(usual),
            float: info.is_float(),
        })
    }

    fn sample_size(&self) -> usize {
        if self.float { 4 } else { 2 }
    }

    /// The bytes of one sample on all channels.
    pub fn stride(&self) -> usize {
        self.sample_size() * self.audio.channels() as usize
    }

    /// The bytes of the longest 10 ms frame.
    pub fn max_frame_size(&self) -> usize {
        self.audio.rate().div_ceil(100) as usize * self.stride()
    }

    /// Writes `samples` to the start of `bytes`, and returns how many bytes they took.
    pub fn write(&self, samples: &[f32], bytes: &mut [u8]) -> usize {
        if self.float {
            for (slot, sample) in bytes.as_chunks_mut().0.iter_mut().zip(samples) {
                *slot = sample.to_le_bytes();
            }
        } else {
            write_s16le(samples, bytes);
        }
        samples.len() * self.sample_size()
    }
}
