// SPDX-License-Identifier: MPL-2.0

//! The element as a GObject: its pads, properties, signal and state changes.

use std::sync::{Condvar, LazyLock, Mutex, MutexGuard};

use gst::glib;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::properties::{self, Settings};
use super::state::State;
use super::{CAT, millis, negotiation};
use crate::installed::playable_caps;
use crate::rtp_caps;

pub struct NetEqSrc {
    pub(super) sinkpad: gst::Pad,
    pub(super) srcpad: gst::Pad,
    /// Locked before `state` where both are needed.
    settings: Mutex<Settings>,
    state: Mutex<State>,
    /// Wakes a task that had nothing to play, or no clock to play on.
    pub(super) work_to_do: Condvar,
    /// Wakes the sink pad, where input that is not live is held back.
    pub(super) room_for_input: Condvar,
}

/// The clock and base time as they were at one moment.
pub struct RunningClock {
    clock: gst::Clock,
    pub base_time: gst::ClockTime,
}

impl RunningClock {
    pub fn now(&self) -> gst::ClockTime {
        self.clock.time().saturating_sub(self.base_time)
    }

    pub fn new_wait(&self, running_time: gst::ClockTime) -> gst::SingleShotClockId {
        self.clock
            .new_single_shot_id(self.base_time.saturating_add(running_time))
    }
}

impl NetEqSrc {
    pub(super) fn settings(&self) -> MutexGuard<'_, Settings> {
        self.settings.lock().unwrap()
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(super) fn running_clock(&self) -> Option<RunningClock> {
        Some(RunningClock {
            clock: self.obj().clock()?,
            base_time: self.obj().base_time()?,
        })
    }

    fn apply_pt_map(&self) -> Result<(), String> {
        let map = self.settings().pt_map.clone();
        let formats = map.map_or(Ok(Vec::new()), |map| rtp_caps::from_pt_map(&map));
        let formats = formats.map_err(|error| {
            error.post_missing_plugin(self.obj().upcast_ref());
            format!("Invalid pt-map: {error}")
        })?;
        let mut state = self.state();
        for (payload_type, format) in &formats {
            state.engine.map_payload(*payload_type, format.clone());
            state.described = true;
        }
        state.pt_map = formats;
        Ok(())
    }

    fn prepare(&self) -> Result<(), gst::StateChangeError> {
        let settings = self.settings();
        *self.state() = State::new(&settings);
        drop(settings);
        self.apply_pt_map().map_err(|error| {
            gst::element_imp_error!(self, gst::LibraryError::Settings, ("{error}"));
            gst::StateChangeError
        })
    }

    fn set_playing(&self, playing: bool) {
        let mut state = self.state();
        state.playing = playing;
        state.has_played |= playing;
        state.clock_changed = true;
        self.wake_all(state);
    }

    fn src_activate(&self, mode: gst::PadMode, active: bool) -> Result<(), gst::LoggableError> {
        if mode != gst::PadMode::Push {
            return Err(gst::loggable_error!(CAT, "Only push mode is supported"));
        }
        if active {
            self.start_task()?;
        } else {
            self.interrupt_task();
            self.srcpad.stop_task()?;
        }
        Ok(())
    }
}

#[glib::object_subclass]
impl ObjectSubclass for NetEqSrc {
    const NAME: &'static str = "GstNetEqSrc";
    type Type = super::NetEqSrc;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let pad = |name| gst::Pad::builder_from_template(&class.pad_template(name).unwrap());
        let failed = || Err(gst::FlowError::Error);

        let sinkpad = pad("sink")
            .chain_function(move |_, parent, buffer| {
                Self::catch_panic_pad_function(parent, failed, |imp| imp.sink_chain(&buffer))
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_event(event))
            })
            .query_function(|_, parent, query| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_query(query))
            })
            .flags(gst::PadFlags::ACCEPT_INTERSECT | gst::PadFlags::ACCEPT_TEMPLATE)
            .build();

        let srcpad = pad("src")
            .activatemode_function(|_, parent, mode, active| {
                Self::catch_panic_pad_function(
                    parent,
                    || Err(gst::loggable_error!(CAT, "Panic activating the source pad")),
                    |imp| imp.src_activate(mode, active),
                )
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.src_event(event))
            })
            .query_function(|_, parent, query| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.src_query(query))
            })
            .build();

        let settings = Settings::default();
        Self {
            sinkpad,
            srcpad,
            state: Mutex::new(State::new(&settings)),
            settings: Mutex::new(settings),
            work_to_do: Condvar::new(),
            room_for_input: Condvar::new(),
        }
    }
}

impl ObjectImpl for NetEqSrc {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(properties::specs);
        &PROPERTIES
    }

    fn signals() -> &'static [glib::subclass::Signal] {
        static SIGNALS: LazyLock<[glib::subclass::Signal; 1]> = LazyLock::new(|| {
            // The SSRC, the sequence number, and how many requests for it came before.
            let parameters = [u32::static_type(); 3];
            [glib::subclass::Signal::builder("nack")
                .param_types(parameters)
                .build()]
        });
        &*SIGNALS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        gst::info!(CAT, imp = self, "Setting {} to {value:?}", pspec.name());
        let mut settings = self.settings();
        let frames_before = settings.output.frames_per_buffer;
        settings.set(pspec.name(), value);
        let latency_changed = settings.output.frames_per_buffer != frames_before;
        let mut state = self.state();
        state.set_settings(&settings);
        drop(settings);
        self.wake_task(state);

        if latency_changed {
            self.post_latency_change();
        }
        if pspec.name() == "attach" {
            self.attach_to_pipeline();
        }
        if pspec.name() == "pt-map"
            && let Err(error) = self.apply_pt_map()
        {
            gst::element_imp_warning!(self, gst::LibraryError::Settings, ("{error}"));
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        match pspec.name() {
            "target-delay" => millis(self.state().engine.target_delay()).into(),
            "current-delay" => millis(self.state().engine.current_delay()).into(),
            "stats" => self.state().stats().into(),
            name => self.settings().get(name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        let element = self.obj();
        element.add_pad(&self.sinkpad).unwrap();
        element.add_pad(&self.srcpad).unwrap();
        element.set_element_flags(gst::ElementFlags::REQUIRE_CLOCK);
    }
}

impl GstObjectImpl for NetEqSrc {}

impl ElementImpl for NetEqSrc {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            gst::subclass::ElementMetadata::new(
                "Adaptive RTP audio jitter buffer",
                // As a "Decoder", parsebin would stop at the RTP caps, and decodebin3 would not
                // know those for audio.
                "Filter/Network/RTP/Depayloader/Audio",
                "Plays RTP audio smoothly through jitter and loss, at the least delay that allows",
                "The gst-plugin-neteq contributors",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            [
                ("sink", gst::PadDirection::Sink, playable_caps::template()),
                ("src", gst::PadDirection::Src, negotiation::template_caps()),
            ]
            .map(|(name, direction, caps)| {
                gst::PadTemplate::new(name, direction, gst::PadPresence::Always, &caps).unwrap()
            })
        });
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        gst::debug!(CAT, imp = self, "Changing state: {transition:?}");
        match transition {
            gst::StateChange::NullToReady => {
                self.attach_to_pipeline();
                self.offer_clock_rates();
            }
            gst::StateChange::ReadyToPaused => self.prepare()?,
            gst::StateChange::PausedToPlaying => self.set_playing(true),
            gst::StateChange::PlayingToPaused => self.set_playing(false),
            _ => {}
        }

        let success = self.parent_change_state(transition)?;

        // The statistics stay readable until the next start.
        if transition == gst::StateChange::PausedToReady {
            self.state().clear_stream();
        }
        Ok(match transition.next() {
            gst::State::Paused => gst::StateChangeSuccess::NoPreroll,
            _ => success,
        })
    }

    fn set_clock(&self, clock: Option<&gst::Clock>) -> bool {
        let accepted = self.parent_set_clock(clock);
        let mut state = self.state();
        state.clock_changed = true;
        self.wake_all(state);
        accepted
    }
}
