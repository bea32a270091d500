// SPDX-License-Identifier: MPL-2.0

//! The element: as much of `rtpjitterbuffer`'s interface as its hosts use, and no buffer.

use std::sync::{LazyLock, Mutex, MutexGuard};

use gst::glib;
use gst::glib::subclass::Signal;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::sender_report::SenderReport;
use super::sync::{Arrival, FastestPath};
use super::{CAT, Header, substitute};
use crate::engine::PayloadFormat;
use crate::topology;

#[derive(Default)]
struct Settings {
    latency: u32,
    do_retransmission: bool,
    add_reference_timestamp_meta: bool,
    ts_offset: i64,
}

#[derive(Default)]
struct State {
    input_caps: Option<gst::Caps>,
    /// The payload type that the source pad's caps describe, and its clock rate if it is known.
    announced: Option<(u8, Option<u32>)>,
    sender_report: Option<SenderReport>,
    fastest_path: FastestPath,
    /// It waits for the first caps, which wait for the first packet.
    segment: Option<gst::Event>,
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

    fn chain(&self, mut buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let Some(header) = Header::of(&buffer) else {
            gst::warning!(CAT, imp = self, "Dropping {buffer:?}: it is not RTP");
            return Ok(gst::FlowSuccess::Ok);
        };
        let announced = self.state().announced;
        let clock_rate = match announced {
            Some((payload_type, clock_rate)) if payload_type == header.payload_type => clock_rate,
            _ => self.announce(header),
        };

        let time = buffer.dts().or_else(|| self.obj().current_running_time());
        let mut state = self.state();
        if let Some((time, clock_rate)) = time.zip(clock_rate) {
            state.fastest_path.observe(Arrival {
                timestamp: header.timestamp,
                clock_rate,
                time,
            });
        }
        let report = state.sender_report;
        drop(state);

        if self.settings().add_reference_timestamp_meta
            && let Some((report, clock_rate)) = report.zip(clock_rate)
            && let Some(time) = report.time_of(header, clock_rate)
        {
            static NTP: LazyLock<gst::Caps> =
                LazyLock::new(|| gst::Caps::new_empty_simple("timestamp/x-ntp"));
            gst::ReferenceTimestampMeta::add(buffer.make_mut(), &NTP, time, None);
        }
        self.srcpad.push(buffer)
    }

    fn rtcp_chain(&self, packet: &gst::Buffer) {
        let Some(report) = SenderReport::of(packet) else {
            return;
        };
        let host = topology::parent(self.obj().upcast_ref());
        let host = host.filter(|host| topology::is_a(host, "rtpbin"));
        let max_lead = host.map(|host| host.property::<i32>("max-rtcp-rtp-time-diff"));
        let max_lead = max_lead.and_then(|ms| ms.try_into().ok());
        let max_lead = max_lead.map(gst::ClockTime::from_mseconds);

        let mut state = self.state();
        state.sender_report = Some(report);
        let sync = state.fastest_path.describe(&report, packet, max_lead);
        drop(state);
        if let Some(sync) = sync {
            self.obj().emit_by_name::<()>("handle-sync", &[&sync]);
        }
    }

    /// Sends the caps of the packet's payload type, and returns its clock rate.
    fn announce(&self, header: Header) -> Option<u32> {
        let caps = self.caps_of(header);
        let clock_rate = caps.get::<i32>("clock-rate").ok();
        let clock_rate = clock_rate
            .and_then(|rate| rate.try_into().ok())
            .or_else(|| {
                PayloadFormat::from_static(header.payload_type).map(|format| format.clock_rate())
            });
        gst::debug!(CAT, imp = self, "Switching to {caps}");
        self.srcpad.push_event(gst::event::Caps::new(&caps.into()));

        let mut state = self.state();
        state.announced = Some((header.payload_type, clock_rate));
        let segment = state.segment.take();
        drop(state);
        if let Some(segment) = segment {
            self.srcpad.push_event(segment);
        }
        clock_rate
    }

    /// A payload type that nobody describes gets bare caps: `neteqsrc` may know it from `pt-map`.
    fn caps_of(&self, header: Header) -> gst::Structure {
        let payload_type = i32::from(header.payload_type);
        let mapped: Option<gst::Caps> = self
            .obj()
            .emit_by_name("request-pt-map", &[&u32::from(header.payload_type)]);
        let caps = mapped.or_else(|| {
            let mut state = self.state();
            let caps = state.input_caps.as_mut()?;
            // Caps without a payload type describe the first one only.
            if !caps.structure(0)?.has_field("payload") {
                caps.make_mut().set("payload", payload_type);
            }
            (caps.structure(0)?.get("payload") == Ok(payload_type)).then(|| caps.clone())
        });
        let described = caps.as_ref().and_then(|caps| caps.structure(0));
        let mut caps = described.map_or_else(
            || gst::Structure::new_empty("application/x-rtp"),
            ToOwned::to_owned,
        );
        if !caps.has_field("media") {
            caps.set("media", "audio");
        }
        caps.set("payload", payload_type);
        caps.set("ssrc", header.ssrc);
        caps
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Caps(caps) => {
                let mut state = self.state();
                state.input_caps = Some(caps.caps_owned());
                state.announced = None;
                true
            }
            gst::EventView::Segment(_) if !self.srcpad.has_current_caps() => {
                self.state().segment = Some(event);
                true
            }
            _ => self.srcpad.push_event(event),
        }
    }

    /// The counters that webrtcbin reads. Only the `neteqsrc` downstream knows them.
    fn stats(&self) -> gst::Structure {
        if let Some(stock) = substitute::of(self.obj().upcast_ref()) {
            return stock.property("stats");
        }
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
                    .blurb("Set by rtpbin, to no effect: neteqsrc chooses the delay")
                    .mutable_playing()
                    .build(),
                glib::ParamSpecBoolean::builder("do-retransmission")
                    .nick("Do retransmission")
                    .blurb("Set by rtpbin, to no effect: neteqsrc's property of this name decides")
                    .mutable_playing()
                    .build(),
                glib::ParamSpecBoolean::builder("add-reference-timestamp-meta")
                    .nick("Add reference timestamp meta")
                    .blurb("Label packets with the sender's NTP time, from RTCP sender reports")
                    .mutable_playing()
                    .build(),
                glib::ParamSpecInt64::builder("ts-offset")
                    .nick("Timestamp offset")
                    .blurb("Set by rtpbin: the delay in ns that neteqsrc adds to match the video")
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
        static SIGNALS: LazyLock<[Signal; 4]> = LazyLock::new(|| {
            [
                Signal::builder("request-pt-map")
                    .param_types([u32::static_type()])
                    .return_type::<gst::Caps>()
                    .build(),
                Signal::builder("handle-sync")
                    .param_types([gst::Structure::static_type()])
                    .build(),
                Signal::builder("clear-pt-map")
                    .action()
                    .class_handler(|arguments| {
                        let element = arguments[0].get::<super::NetEqBypass>().unwrap();
                        element.imp().state().announced = None;
                        None
                    })
                    .build(),
                Signal::builder("attach")
                    .action()
                    .param_types([gst::Element::static_type()])
                    .return_type::<bool>()
                    .class_handler(|arguments| {
                        let host = arguments[1].get::<gst::Element>();
                        let host = host.map_err(|_| glib::bool_error!("No host was given"));
                        let attached = host.and_then(|host| super::attach(&host));
                        let attached = attached.inspect_err(|error| gst::error!(CAT, "{error}"));
                        Some(attached.is_ok().into())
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
