// SPDX-License-Identifier: MPL-2.0

//! Expand: makes up audio where there is no packet to play. Packet loss concealment (PLC) gives way
//! to background noise, and that to silence. In DTX it is comfort noise (CNG).

use super::sync_buffer::SyncBuffer;
use crate::codec::Missing;
use crate::decode::{DecoderId, Decoders};
use crate::dsp::background::{Background, QUIET_BACKGROUND};
use crate::dsp::cross_fade::cross_fade;
use crate::dsp::partials::{self, Partials};
use crate::dsp::plc::MAX_BRIDGE_MS;
use crate::dsp::{self, Layout};
use crate::time::Time;

/// PLC gives way to the measured background between these ages. A codec's own PLC ends in silence,
/// in a drone, or in noise of any level.
const NOISE_FROM: Time = Time::ms(100);
const NOISE_ALONE_FROM: Time = Time::ms(200);
/// Noise gives way to silence after this long with no packet.
const NOISE_LIMIT: Time = Time::ms(3000);
/// In DTX, comfort noise gives way to silence after this long.
const DTX_LIMIT: Time = Time::ms(10_000);
/// The most that the gain moves in a step, and the gain that counts as silence.
const GAIN_STEP: f32 = 0.8;
const SILENT: f32 = 0.01;
/// The most audio that is held, in ms: a whole interpolated gap, and a tail to fade from.
const ROOM_MS: usize = 80;

pub struct Expand {
    layout: Layout,
    /// The audio that has been made, and is not yet in the sync buffer.
    audio: Vec<f32>,
    /// The end of what another decoder made, to be faded from.
    former: Vec<f32>,
    decoder: Option<DecoderId>,
    /// The time made since the sender was last heard.
    age: Time,
    gain: f32,
    background: Background,
    /// How much of the latest audio was the background's noise, from 0 to 1.
    noise_share: f32,
    is_music: bool,
    is_seamless: bool,
    /// How the gap has been concealed, so that the tail for the merge can be made alike.
    tail: Missing<'static>,
    /// `None` until the first gap in music.
    partials: Option<Partials>,
}

impl Expand {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            audio: layout.buffer(ROOM_MS),
            former: layout.buffer(ROOM_MS),
            decoder: None,
            age: Time::ZERO,
            gain: 1.0,
            background: Background::new(layout),
            noise_share: 0.0,
            is_music: false,
            is_seamless: false,
            tail: Missing::Unknown,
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

    /// Whether tones of music are being continued. A decoder takes a while to find them again.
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

    /// Takes each frame of decoded audio, to learn its background.
    pub fn observe(&mut self, frame: &[f32], is_music: bool) {
        self.background.observe(frame);
        self.is_music = is_music;
    }

    /// Takes real audio to start with, as if it had been made here.
    pub fn preload(&mut self, samples: &[f32]) {
        self.audio.extend_from_slice(samples);
    }

    /// Makes the next audio fade into the background at once.
    pub fn skip_plc(&mut self) {
        self.age = self.age.max(NOISE_ALONE_FROM);
    }

    pub fn move_to(&mut self, sync: &mut SyncBuffer, length: usize) {
        let count = length * self.layout.channels;
        sync.append_expanded(&self.audio[..count]);
        self.audio.drain(..count);
    }

    pub fn is_muted(&self) -> bool {
        self.decoder.is_none() || self.gain == 0.0
    }

    /// Whether the decoder's next packet follows its own PLC with no cross-fade.
    pub fn is_seamless(&self) -> bool {
        self.is_seamless && self.gain == 1.0 && self.noise_share == 0.0 && !self.has_tones()
    }

    /// Real audio from `decoder` has been queued.
    pub fn follow(&mut self, decoder: DecoderId) {
        self.audio.clear();
        self.former.clear();
        self.partials.iter_mut().for_each(Partials::stop);
        self.decoder = Some(decoder);
        self.age = Time::ZERO;
        self.gain = 1.0;
        self.noise_share = 0.0;
        self.is_seamless = true;
    }

    /// A packet has announced DTX, and `decoder` has the comfort noise for it.
    pub fn start_cng(&mut self, decoder: DecoderId, decoders: &mut Decoders) {
        if self.decoder != Some(decoder) {
            self.extend_to(self.layout.ms(10), decoders);
            std::mem::swap(&mut self.audio, &mut self.former);
            self.audio.clear();
            self.decoder = Some(decoder);
            self.gain = 1.0;
            self.noise_share = 0.0;
        }
        self.age = Time::ZERO;
        self.gain = self.gain.max(SILENT);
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
    pub fn make(&mut self, missing: Missing<'_>, is_dtx: bool, decoders: &mut Decoders) {
        let Layout { rate, channels } = self.layout;
        let start = self.audio.len();
        let has_tones = self.has_tones();
        self.tail = match missing {
            Missing::Dtx => Missing::Dtx,
            Missing::Late => Missing::Late,
            Missing::Unknown | Missing::Before(_) => Missing::Unknown,
        };

        let mut leads_into_packet = false;
        if !self.is_muted()
            && let Some(chain) = self.decoder.and_then(|id| decoders.get(id))
        {
            self.is_seamless = chain.run(&mut self.audio, |decoder, out| {
                // An interpolation ends at the next packet, and the tones go on into it.
                let ignores_next = has_tones && decoder.interpolates();
                leads_into_packet = decoder.interpolates()
                    && matches!(missing, Missing::Before(next)
                        if next.gap <= decoder.layout().ms(MAX_BRIDGE_MS));
                decoder.conceal(
                    if ignores_next {
                        Missing::Unknown
                    } else {
                        missing
                    },
                    out,
                )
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
        if matches!(missing, Missing::Before(next) if next.has_dred_for_now()) {
            self.age = Time::ZERO;
        }
        self.age += Time::of_length(made.len() / channels, rate);
        if is_dtx || leads_into_packet {
            self.mix_noise(start, 0.0);
        } else {
            let share =
                (self.age - NOISE_FROM).seconds() / (NOISE_ALONE_FROM - NOISE_FROM).seconds();
            self.mix_noise(start, share.clamp(0.0, 1.0) as f32);
        }
        let limit = if is_dtx { DTX_LIMIT } else { NOISE_LIMIT };
        self.fade(start, self.age > limit);
        cross_fade(&self.former, &mut self.audio[start..], channels);
        self.former.clear();
    }

    /// Moves the share of background noise to `share`, over the audio from `start` on.
    fn mix_noise(&mut self, start: usize, share: f32) {
        let before = std::mem::replace(&mut self.noise_share, share);
        if before == 0.0 {
            if share == 0.0 {
                return;
            }
            // The quiet passages of music are no background.
            let limit = if self.is_music {
                QUIET_BACKGROUND
            } else {
                f32::MAX
            };
            self.background.start_noise(limit);
        }
        let instants = self.audio[start..].chunks_exact_mut(self.layout.channels);
        let step = (share - before) / instants.len() as f32;
        for (index, instant) in instants.enumerate() {
            let share = before + step * (index + 1) as f32;
            for (channel, sample) in instant.iter_mut().enumerate() {
                *sample += (self.background.sample(channel) - *sample) * share;
            }
        }
    }

    /// Moves the gain a step towards silence or towards 1, over the audio from `start` on.
    fn fade(&mut self, start: usize, to_silence: bool) {
        let before = self.gain;
        if to_silence {
            self.gain *= GAIN_STEP;
        } else {
            self.gain = (self.gain / GAIN_STEP).min(1.0);
        }
        if self.gain < SILENT {
            self.gain = 0.0;
        }
        if before < 1.0 || self.gain < 1.0 {
            let channels = self.layout.channels;
            dsp::ramp(&mut self.audio[start..], channels, before, self.gain);
        }
    }
}
