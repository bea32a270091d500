// SPDX-License-Identifier: MPL-2.0

//! The element: as much of `rtpjitterbuffer`'s interface as its hosts use, and no buffer.

mod stream;

use std::sync::{LazyLock, Mutex, MutexGuard};

use gst::glib;
use gst::glib::subclass::Signal;
use gst::prelude::*;
use gst::subclass::prelude::*;

use self::stream::State;
use crate::attach::{self, CAT};
use crate::util::topology;

#[derive(Default)]
struct Settings {
    latency: u32,
    do_retransmission: bool,
    add_reference_timestamp_meta: bool,
    ts_offset: i64,
}

pub struct NetEqBypass {
    sinkpad: gst::Pad,
    srcpad: gst::Pad,
    settings: Mutex<Settings>,
    state: Mutex<State>,
}

impl NetEqBypass {
    fn settings(&self) -> MutexGuard<'_, Settings> {
        self.settings.lock().unwrap()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The counters that webrtcbin reads. Only the `neteqsrc` downstream knows them.
    fn stats(&self) -> gst::Structure {
        let neteq = topology::find(&self.srcpad, "neteqsrc");
        let stats = neteq.map(|neteq| neteq.property::<gst::Structure>("stats"));
        let count = |name| {
            let stats = stats.as_ref()?;
            let signed = || u64::try_from(stats.get::<i64>(name).ok()?).ok();
            stats.get::<u64>(name).ok().or_else(signed)
        };
        let fields = [
            ("num-lost", "packets-lost"),
            ("num-late", "packets-late"),
            ("num-duplicates", "packets-duplicated"),
            ("rtx-success-count", "recovered-by-retransmission"),
        ];
        gst::Structure::from_iter(
            "application/x-rtp-jitterbuffer-stats",
            fields.map(|(name, source)| (name, count(source).unwrap_or(0).to_send_value())),
        )
    }
}

#[glib::object_subclass]
impl ObjectSubclass for NetEqBypass {
    const NAME: &'static str = "GstNetEqBypass";
    type Type = super::NetEqBypass;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let pad = |name| gst::Pad::builder_from_template(&class.pad_template(name).unwrap());
        let sinkpad = pad("sink")
            .chain_function(|_, parent, buffer| {
                let failed = || Err(gst::FlowError::Error);
                Self::catch_panic_pad_function(parent, failed, |imp| imp.chain(buffer))
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_event(event))
            })
            .flags(gst::PadFlags::ACCEPT_INTERSECT | gst::PadFlags::ACCEPT_TEMPLATE)
            .build();
        // By default, events and queries would go out through the RTCP pad too.
        let upstream = sinkpad.clone();
        let srcpad = pad("src")
            .iterate_internal_links_function(move |_, _| {
                gst::Iterator::from_vec(vec![upstream.clone()])
            })
            .build();
        Self {
            sinkpad,
            srcpad,
            settings: Mutex::default(),
            state: Mutex::default(),
        }
    }
}

impl ObjectImpl for NetEqBypass {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<[glib::ParamSpec; 6]> = LazyLock::new(|| {
            [
                glib::ParamSpecUInt::builder("latency")
                    .nick("Latency")
                    .blurb("Set by rtpbin: the latency of streams that are played in step")
                    .mutable_playing()
                    .build(),
                glib::ParamSpecBoolean::builder("do-retransmission")
                    .nick("Do retransmission")
                    .blurb("Set by the host: neteqsrc follows it until its own is set")
                    .mutable_playing()
                    .build(),
                glib::ParamSpecBoolean::builder("add-reference-timestamp-meta")
                    .nick("Add reference timestamp meta")
                    .blurb("Label packets with the sender's NTP time, from RTCP sender reports")
                    .mutable_playing()
                    .build(),
                glib::ParamSpecInt64::builder("ts-offset")
                    .nick("Timestamp offset")
                    .blurb("Set by rtpbin: the shift in ns that keeps the stream in step")
                    .mutable_playing()
                    .build(),
                glib::ParamSpecInt::builder("percent")
                    .nick("Percent")
                    .blurb("Always 100: rtpbin need never wait for this buffer to fill")
                    .minimum(0)
                    .maximum(100)
                    .default_value(100)
                    .read_only()
                    .build(),
                glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
                    .nick("Statistics")
                    .blurb("The counters of the neteqsrc downstream, as rtpjitterbuffer names them")
                    .read_only()
                    .build(),
            ]
        });
        &*PROPERTIES
    }

    fn signals() -> &'static [Signal] {
        static SIGNALS: LazyLock<[Signal; 5]> = LazyLock::new(|| {
            [
                Signal::builder("request-pt-map")
                    .param_types([u32::static_type()])
                    .return_type::<gst::Caps>()
                    .build(),
                Signal::builder("handle-sync")
                    .param_types([gst::Structure::static_type()])
                    .build(),
                Signal::builder("on-npt-stop").build(),
                Signal::builder("clear-pt-map")
                    .action()
                    .class_handler(|arguments| {
                        let element = arguments[0].get::<super::NetEqBypass>().unwrap();
                        element.imp().state().output_caps.forget_caps();
                        None
                    })
                    .build(),
                Signal::builder("attach")
                    .action()
                    .param_types([gst::Element::static_type()])
                    .return_type::<bool>()
                    .class_handler(|arguments| {
                        let host = arguments[1].get::<gst::Element>().ok();
                        let bin = host.and_downcast::<gst::Bin>();
                        match &bin {
                            Some(bin) => attach::prepare_hosts(bin),
                            None => gst::error!(
                                CAT,
                                "Cannot attach: give an rtpbin, or a bin or pipeline around one"
                            ),
                        }
                        Some(bin.is_some().into())
                    })
                    .build(),
            ]
        });
        &*SIGNALS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        let mut settings = self.settings();
        match pspec.name() {
            "latency" => settings.latency = value.get().unwrap(),
            "do-retransmission" => settings.do_retransmission = value.get().unwrap(),
            "add-reference-timestamp-meta" => {
                settings.add_reference_timestamp_meta = value.get().unwrap();
            }
            "ts-offset" => settings.ts_offset = value.get().unwrap(),
            _ => unreachable!(),
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        match pspec.name() {
            "latency" => self.settings().latency.into(),
            "do-retransmission" => self.settings().do_retransmission.into(),
            "add-reference-timestamp-meta" => self.settings().add_reference_timestamp_meta.into(),
            "ts-offset" => self.settings().ts_offset.into(),
            "percent" => 100.into(),
            "stats" => self.stats().into(),
            _ => unreachable!(),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        for pad in [&self.sinkpad, &self.srcpad] {
            self.obj().add_pad(pad).unwrap();
        }
    }
}

impl GstObjectImpl for NetEqBypass {}

impl ElementImpl for NetEqBypass {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            gst::subclass::ElementMetadata::new(
                "RTP jitter buffer bypass",
                "Filter/Network/RTP",
                "Stands in for rtpbin's jitter buffer, so that neteqsrc sees the network as it is",
                "The gst-plugin-neteq contributors",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        use gst::PadDirection::{Sink, Src};
        use gst::PadPresence::{Always, Request};

        static TEMPLATES: LazyLock<[gst::PadTemplate; 3]> = LazyLock::new(|| {
            [
                ("sink", Sink, Always, "application/x-rtp"),
                ("sink_rtcp", Sink, Request, "application/x-rtcp"),
                ("src", Src, Always, "application/x-rtp"),
            ]
            .map(|(name, direction, presence, caps)| {
                let caps = gst::Caps::new_empty_simple(caps);
                gst::PadTemplate::new(name, direction, presence, &caps).unwrap()
            })
        });
        &*TEMPLATES
    }

    fn request_new_pad(
        &self,
        template: &gst::PadTemplate,
        _name: Option<&str>,
        _caps: Option<&gst::Caps>,
    ) -> Option<gst::Pad> {
        if self.obj().static_pad("sink_rtcp").is_some() {
            return None;
        }
        let pad = gst::Pad::builder_from_template(template)
            .chain_function(|_, parent, buffer| {
                Self::catch_panic_pad_function(parent, || (), |imp| imp.rtcp_chain(&buffer));
                Ok(gst::FlowSuccess::Ok)
            })
            .event_function(|_, _, _| true)
            .iterate_internal_links_function(|_, _| gst::Iterator::from_vec(Vec::new()))
            .build();
        self.obj().add_pad(&pad).ok()?;
        Some(pad)
    }

    fn release_pad(&self, pad: &gst::Pad) {
        if let Err(error) = pad.set_active(false).and(self.obj().remove_pad(pad)) {
            gst::warning!(CAT, imp = self, "Cannot release {}: {error}", pad.name());
        }
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            *self.state() = State::default();
        }
        Ok(success)
    }
}
