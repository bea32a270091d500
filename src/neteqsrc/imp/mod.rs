// SPDX-License-Identifier: MPL-2.0

//! The element as a GObject: its pads, properties, signals and state changes, and the lock and the
//! task around the player.

mod clock;
mod sink_pad;
mod task;

use std::sync::{Condvar, LazyLock, Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, glib};

use self::clock::ElementClock;
use self::task::Task;
use super::host::{self, Host};
use super::notifications::Notification;
use super::pacing::Latency;
use super::player::{Config, Player};
use super::properties::{self, Settings};
use super::{CAT, millis, output};
use crate::engine::Priority;
use crate::gst_codecs::playable_caps;
use crate::util::handler::Handler;

use crate::util::topology;
use crate::{attach, rtp_caps};

/// What the two pads share. Under its lock no pad is pushed or queried, no message is posted and no
/// clock is read. The private decoders of `gst_codecs` do run under it.
struct Shared {
    player: Player,
    task: Task,
}

type Locked<'a> = MutexGuard<'a, Shared>;

pub struct NetEqSrc {
    sinkpad: gst::Pad,
    srcpad: gst::Pad,
    host: Host,
    clock: ElementClock,
    /// Our signal handlers on other elements, from READY on.
    handlers: Mutex<Vec<Handler>>,
    /// The playable caps, from PAUSED on. A host links its pads on several threads, and
    /// `gst_parse_launch` reports a failure if one link is much slower than the others.
    playable_caps: Mutex<Option<gst::Caps>>,
    /// Locked before `shared` where both are needed.
    settings: Mutex<Settings>,
    shared: Mutex<Shared>,
    /// Wakes a task that had nothing to play, or no clock to play on.
    work_to_do: Condvar,
    /// Wakes whoever waits for the task: input that is not live, or the end of a flush.
    progress: Condvar,
}

impl NetEqSrc {
    fn settings(&self) -> MutexGuard<'_, Settings> {
        self.settings.lock().unwrap()
    }

    fn shared(&self) -> Locked<'_> {
        self.shared.lock().unwrap()
    }

    fn send(&self, notifications: Vec<Notification>) {
        for notification in notifications {
            notification.send(self.obj().upcast_ref(), &self.sinkpad);
        }
    }

    fn apply_pt_map(&self) -> Result<(), String> {
        let map = self.settings().pt_map.clone();
        let formats = map.map_or(Ok(Vec::new()), |map| rtp_caps::from_pt_map(&map));
        let formats = formats.map_err(|error| {
            error.post_missing_plugin(self.obj().upcast_ref());
            format!("Invalid pt-map: {error}")
        })?;
        self.shared().player.set_pt_map(formats);
        Ok(())
    }

    /// Prepares the hosts of the pipeline, if `attach` is set.
    fn attach(&self) {
        let attaches = self.settings().attach;
        let pipeline = topology::ancestors(self.obj().upcast_ref()).last();
        if attaches && let Some(pipeline) = pipeline.and_downcast_ref() {
            attach::prepare_hosts(pipeline);
        }
    }

    fn prepare(&self) -> Result<(), gst::StateChangeError> {
        let name = self.obj().name();
        let is_in_playbin =
            topology::ancestors(self.obj().upcast_ref()).any(|bin| host::is_playbin(&bin));
        let mut settings = self.settings();
        if is_in_playbin && !settings.chosen.priority {
            settings.engine.priority = Priority::Listening;
        }
        self.shared().player = Player::new(name, &settings);
        drop(settings);
        self.host.invalidate();
        self.apply_pt_map().map_err(|error| {
            gst::element_imp_error!(self, gst::LibraryError::Settings, ("{error}"));
            gst::StateChangeError
        })?;
        *self.playable_caps.lock().unwrap() = Some(playable_caps::installed());
        Ok(())
    }

    /// Changes the player's configuration, and returns the latency that follows from it.
    fn configure(&self, change: impl FnOnce(&mut Config)) -> Latency {
        let mut shared = self.shared();
        let affects_task = shared.player.configure(change);
        let latency = *shared.player.latency();
        if affects_task {
            self.wake_task(shared);
        }
        latency
    }

    /// Follows the host's settings, and the time that the pipeline's latency leaves us.
    fn follow_host(&self) {
        let host_settings = self.host.host_settings();
        let latency = self.configure(|config| config.host = host_settings);
        let available =
            host::time_available(&self.srcpad, latency.reported(), latency.inputs.pipeline);
        self.configure(|config| config.headroom = available.saturating_sub(latency.needed()));
    }

    fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        let gst::QueryViewMut::Latency(query) = query.view_mut() else {
            return gst::Pad::query_default(&self.srcpad, Some(&*self.obj()), query);
        };
        let (_, upstream) = topology::upstream_latency(&self.sinkpad);
        let latency = self
            .configure(|config| config.upstream_latency = upstream)
            .reported();
        gst::debug!(CAT, imp = self, "Reporting a latency of {latency}");
        query.set(true, latency, ClockTime::NONE);
        true
    }

    fn src_event(&self, event: gst::Event) -> bool {
        match event.view() {
            // The pad has noted it, and upstream's caps do not depend on ours.
            gst::EventView::Reconfigure(_) => return true,
            gst::EventView::Latency(event) => {
                self.configure(|config| config.pipeline_latency = event.latency());
                self.follow_host();
            }
            // The end of a flush from downstream needs the stream lock, which the task holds.
            gst::EventView::FlushStart(_) => self.interrupt_task(),
            gst::EventView::FlushStop(_) if self.restart_task().is_err() => return false,
            _ => {}
        }
        gst::Pad::event_default(&self.srcpad, Some(&*self.obj()), event)
    }

    fn src_activate(&self, mode: gst::PadMode, active: bool) -> Result<(), gst::LoggableError> {
        match (mode, active) {
            (gst::PadMode::Push, true) => Ok(self.activate_task()?),
            (gst::PadMode::Push, false) => Ok(self.deactivate_task()?),
            _ => Err(gst::loggable_error!(CAT, "Only push mode is supported")),
        }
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
            host: Host::new(&sinkpad, &srcpad),
            clock: ElementClock::default(),
            handlers: Mutex::default(),
            playable_caps: Mutex::default(),
            sinkpad,
            srcpad,
            shared: Mutex::new(Shared {
                player: Player::new(Self::NAME.into(), &settings),
                task: Task::default(),
            }),
            settings: Mutex::new(settings),
            work_to_do: Condvar::new(),
            progress: Condvar::new(),
        }
    }
}

impl ObjectImpl for NetEqSrc {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(properties::specs);
        &PROPERTIES
    }

    fn signals() -> &'static [glib::subclass::Signal] {
        static SIGNALS: LazyLock<[glib::subclass::Signal; 2]> = LazyLock::new(|| {
            // The SSRC, the sequence number, and how many NACKs for that packet came before.
            let nack = glib::subclass::Signal::builder("nack").param_types([u32::static_type(); 3]);
            let flush = glib::subclass::Signal::builder("flush")
                .action()
                .class_handler(|arguments| {
                    let element = arguments[0].get::<super::NetEqSrc>().ok()?;
                    let mut shared = element.imp().shared();
                    shared.player.drop_waiting_audio();
                    element.imp().wake_task(shared);
                    None
                });
            [nack.build(), flush.build()]
        });
        &*SIGNALS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        gst::info!(CAT, imp = self, "Setting {} to {value:?}", pspec.name());
        let mut settings = self.settings();
        let frames_before = settings.output.frames_per_buffer;
        settings.set(pspec.name(), value);
        let latency_changed = settings.output.frames_per_buffer != frames_before;
        let mut shared = self.shared();
        shared
            .player
            .configure(|config| config.settings = settings.clone());
        drop(settings);
        self.wake_task(shared);

        if latency_changed {
            self.send(vec![Notification::LatencyChanged]);
        }
        if pspec.name() == "attach" {
            self.attach();
        }
        if pspec.name() == "pt-map"
            && let Err(error) = self.apply_pt_map()
        {
            gst::element_imp_warning!(self, gst::LibraryError::Settings, ("{error}"));
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        match pspec.name() {
            "target-delay" => millis(self.shared().player.engine().target_delay()).into(),
            "current-delay" => millis(self.shared().player.engine().current_delay()).into(),
            "stats" => self.shared().player.stats().into(),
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
                "Adaptive jitter buffer (NetEQ) with decoding, time-stretching, PLC, FEC and NACK",
                "The gst-plugin-neteq contributors",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            [
                ("sink", gst::PadDirection::Sink, playable_caps::template()),
                ("src", gst::PadDirection::Src, output::template_caps()),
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
                self.attach();
                if self.settings().pt_map.is_some() {
                    let handlers = host::offer_clock_rates(self.obj().upcast_ref(), &self.sinkpad);
                    *self.handlers.lock().unwrap() = handlers;
                }
            }
            gst::StateChange::ReadyToPaused => self.prepare()?,
            gst::StateChange::ReadyToNull => self.handlers.lock().unwrap().clear(),
            _ => {}
        }
        self.clock.change_state(transition.next());
        self.wake_all(self.shared());

        let success = self.parent_change_state(transition)?;

        // The statistics stay readable until the next start.
        if transition == gst::StateChange::PausedToReady {
            self.shared().player.reset();
            *self.playable_caps.lock().unwrap() = None;
        }
        Ok(match transition.next() {
            gst::State::Paused => gst::StateChangeSuccess::NoPreroll,
            _ => success,
        })
    }

    fn set_clock(&self, clock: Option<&gst::Clock>) -> bool {
        let accepted = self.parent_set_clock(clock);
        self.clock.note_new_clock();
        self.wake_all(self.shared());
        accepted
    }
}
