// SPDX-License-Identifier: MPL-2.0

//! Makes up audio where there is no packet to play: concealment, then noise, then silence.

use super::sync_buffer::SyncBuffer;
use crate::codec::Missing;
use crate::decode::{DecoderId, Decoders};
use crate::dsp::merge::cross_fade;
use crate::dsp::noise::LOUDEST_BACKGROUND;
use crate::dsp::partials::{self, Partials};
use crate::dsp::{self, Layout};
use crate::time::Time;

/// Concealment that is still loud after this long is turned down to the level of a background.
const LOUD_LIMIT: Time = Time::ms(200);
/// Noise gives way to silence after this long with no packet.
const NOISE_LIMIT: Time = Time::ms(3000);
/// The same in DTX.
const PAUSE_LIMIT: Time = Time::ms(10_000);
/// The most that the gain moves in a step, and the gain that counts as silence.
const GAIN_STEP: f32 = 0.8;
const SILENT: f32 = 0.01;
/// The most that is held: a whole interpolated gap, and a tail to fade from.
const ROOM_MS: usize = 80;

pub struct Fill {
    layout: Layout,
    /// Made, and not yet in the sync buffer.
    audio: Vec<f32>,
    /// The end of what another decoder made, to be faded from.
    former: Vec<f32>,
    decoder: Option<DecoderId>,
    /// The time made since the sender was last heard.
    age: Time,
    gain: f32,
    is_seamless: bool,
    /// How to go on beyond the gap, for a tail to fade from: as it was filled.
    tail: Missing<'static>,
    /// Made when the first gap in music comes.
    partials: Option<Partials>,
}

impl Fill {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            audio: layout.buffer(ROOM_MS),
            former: layout.buffer(ROOM_MS),
            decoder: None,
            age: Time::ZERO,
            gain: 1.0,
            is_seamless: false,
            tail: Missing::Open,
            partials: None,
        }
    }

    /// The length held.
    pub fn len(&self) -> usize {
        self.audio.len() / self.layout.channels
    }

    pub fn audio(&self) -> &[f32] {
        &self.audio
    }

    /// Whether the audio is made by `decoder`.
    pub fn is_from(&self, decoder: DecoderId) -> bool {
        self.decoder == Some(decoder)
    }

    /// Whether it continues tones, which a decoder takes a while to find again.
    pub fn has_tones(&self) -> bool {
        self.partials.as_ref().is_some_and(Partials::is_active)
    }

    /// Continues the tones that `sync` ends in, through the gap that begins there.
    pub fn continue_tones(&mut self, sync: &SyncBuffer) {
        let audio = sync.with_past(sync.past_len());
        let analysed = self.layout.ms(partials::HISTORY_MS) * self.layout.channels;
        let Some(start) = audio.len().checked_sub(analysed) else {
            return;
        };
        if self.partials.is_none() {
            self.partials = Partials::new(self.layout);
        }
        if let Some(partials) = &mut self.partials {
            partials.start(&audio[start..]);
        }
    }

    /// Takes real audio to start with, as if it had been made here.
    pub fn preload(&mut self, samples: &[f32]) {
        self.audio.extend_from_slice(samples);
    }

    pub fn move_to(&mut self, sync: &mut SyncBuffer, length: usize) {
        let count = length * self.layout.channels;
        sync.append_fill(&self.audio[..count]);
        self.audio.drain(..count);
    }

    pub fn is_muted(&self) -> bool {
        self.decoder.is_none() || self.gain == 0.0
    }

    /// Whether the decoder's next packet joins on to what it has made.
    pub fn is_seamless(&self) -> bool {
        self.is_seamless && self.gain == 1.0 && !self.has_tones()
    }

    /// Real audio from `decoder` has been queued.
    pub fn follow(&mut self, decoder: DecoderId) {
        self.audio.clear();
        self.former.clear();
        self.partials.iter_mut().for_each(Partials::stop);
        (self.decoder, self.age, self.gain, self.is_seamless) =
            (Some(decoder), Time::ZERO, 1.0, true);
    }

    /// The sender has announced a pause, which `decoder` has the noise for.
    pub fn pause(&mut self, decoder: DecoderId, decoders: &mut Decoders) {
        if self.decoder != Some(decoder) {
            self.extend_to(self.layout.ms(10), decoders);
            std::mem::swap(&mut self.audio, &mut self.former);
            self.audio.clear();
            (self.decoder, self.gain) = (Some(decoder), 1.0);
        }
        (self.age, self.gain) = (Time::ZERO, self.gain.max(SILENT));
    }

    /// Makes or drops audio, so that `length` is held.
    pub fn resize(&mut self, length: usize, decoders: &mut Decoders) {
        self.extend_to(length, decoders);
        self.audio.truncate(length * self.layout.channels);
    }

    fn extend_to(&mut self, length: usize, decoders: &mut Decoders) {
        while self.len() < length {
            self.make(self.tail, false, decoders);
        }
    }

    /// Makes the next few milliseconds.
    pub fn make(&mut self, missing: Missing<'_>, is_announced: bool, decoders: &mut Decoders) {
        let Layout { rate, channels } = self.layout;
        let (start, has_tones) = (self.audio.len(), self.has_tones());
        self.tail = match missing {
            Missing::Pause => Missing::Pause,
            Missing::Late => Missing::Late,
            Missing::Open | Missing::Before(_) => Missing::Open,
        };
        let decoder = self.decoder.filter(|_| !self.is_muted());
        if let Some(chain) = decoder.and_then(|id| decoders.get(id)) {
            self.is_seamless = chain.run(&mut self.audio, |decoder, out| {
                // An interpolation ends at the next packet, and the tones go on into it.
                let is_open = has_tones && decoder.interpolates();
                decoder.conceal(if is_open { Missing::Open } else { missing }, out)
            });
        }
        if self.audio.len() == start {
            self.audio
                .resize(start + self.layout.ms(10) * channels, 0.0);
            return;
        }
        let made = &mut self.audio[start..];
        if let Some(partials) = self
            .partials
            .as_mut()
            .filter(|partials| partials.is_active())
        {
            partials.mix_into(made);
        }
        if matches!(missing, Missing::Before(ahead) if ahead.is_restorable()) {
            self.age = Time::ZERO;
        }
        self.age += Time::of_length(made.len() / channels, rate);
        let limit = if is_announced {
            PAUSE_LIMIT
        } else {
            NOISE_LIMIT
        };
        let wanted = match self.age {
            age if age > limit => 0.0,
            age if age > LOUD_LIMIT && !is_announced => (LOUDEST_BACKGROUND / dsp::power(made))
                .sqrt()
                .min(self.gain),
            _ => 1.0,
        };
        let gain = wanted.clamp(self.gain * GAIN_STEP, self.gain / GAIN_STEP);
        let gain = if gain < SILENT { 0.0 } else { gain };
        if (self.gain, gain) != (1.0, 1.0) {
            dsp::ramp(
                made,
                channels,
                std::mem::replace(&mut self.gain, gain),
                gain,
            );
        }
        cross_fade(&self.former, made, channels);
        self.former.clear();
    }
}
