// SPDX-License-Identifier: MPL-2.0

//! The way of packets and events through the bypass: from the sink pad by the courier to the source
//! pad, and to the stock buffer if there is one.

use std::sync::{Arc, LazyLock};

use gst::glib::signal::signal_has_handler_pending;
use gst::glib::subclass::SignalId;
use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, EventType, FlowError};

use super::NetEqBypass;
use crate::engine::Schedule;
use crate::neteqbypass::courier::{Flow, Parcel};
use crate::neteqbypass::labels::Labels;
use crate::neteqbypass::sender_report::SenderReport;
use crate::neteqbypass::stock::{Drainage, Stock};
use crate::neteqbypass::sync::{Arrival, FastestPath};
use crate::neteqbypass::{CAT, Header, host_of, outlet, session, substitute, terms};
use crate::running_clock::RunningClock;
use crate::topology::{self, is_a};

#[derive(Default)]
pub struct State {
    /// Whether it is inside an `rtpbin`; `None` until it has looked.
    is_hosted: Option<bool>,
    /// The payload types that have come, a bit each.
    seen_types: u128,
    labels: Labels,
    sender_report: Option<SenderReport>,
    fastest_path: FastestPath,
    has_delivered: bool,
    wants_shadow: bool,
}

/// What the rest of the module calls.
impl NetEqBypass {
    /// Makes the changes around a bypass that is about to be linked.
    pub fn equip(&self) {
        let imp = self.downgrade();
        outlet::prepare(&self.srcpad, move |packet| {
            let imp = imp.upgrade().ok_or(FlowError::Flushing)?;
            gst::info!(CAT, imp = imp, "The stream goes to no neteqsrc");
            let stock = imp.make_stock().ok_or(FlowError::Error)?;
            stock.make_buffer();
            let element = imp.obj();
            let _ = element.post_message(gst::message::Latency::builder().src(&*element).build());
            stock.send(Parcel::Packet(packet))
        });
        session::keep_requests_alive(&self.sinkpad);
    }

    /// Takes `stock` as its shadow, and holds packets until those in `stock` have gone out.
    pub fn succeed(
        &self,
        stock: &gst::Element,
        on_drained: impl Fn() + Send + Sync + 'static,
    ) -> Arc<Stock> {
        let stock = Arc::new(Stock::new(stock, &self.sinkpad, &self.srcpad));
        let (imp, courier) = (self.downgrade(), Arc::clone(&self.courier));
        self.courier.pause();
        stock.begin_draining(Drainage {
            deliver: Box::new(move |packet| {
                imp.upgrade().ok_or(FlowError::Flushing)?.pass_on(packet)
            }),
            on_drained: Box::new(move || {
                on_drained();
                courier.resume();
            }),
        });
        Arc::clone(self.stock.get_or_init(|| stock))
    }

    /// The source pad goes on with the stream that `output` had.
    pub fn continue_stream(&self, output: &gst::Pad) {
        for event in substitute::stream_events(output) {
            self.pass_on_event(event);
        }
    }

    /// A shadow is made with the next packet.
    pub fn wish_for_shadow(&self) {
        self.state().wants_shadow = true;
    }

    pub fn schedule(&self) -> Option<Schedule> {
        self.stock
            .get()
            .and_then(|stock| stock.schedule())
            .or_else(|| {
                let offset = self.settings().ts_offset;
                self.state().fastest_path.schedule(offset)
            })
    }
}

impl NetEqBypass {
    pub(super) fn stock_in_charge(&self) -> Option<&Arc<Stock>> {
        self.stock.get().filter(|stock| stock.is_buffer())
    }

    pub(super) fn clear_pt_map(&self) {
        self.state().labels.forget_announcement();
    }

    pub(super) fn chain(&self, packet: gst::Buffer) -> Flow {
        let Some(header) = Header::of(&packet) else {
            gst::warning!(CAT, imp = self, "Dropping {packet:?}: it is not RTP");
            return Ok(gst::FlowSuccess::Ok);
        };
        let mut state = self.state();
        let type_bit = 1 << header.payload_type;
        let is_new_type = state.seen_types & type_bit == 0;
        state.seen_types |= type_bit;
        drop(state);
        if is_new_type {
            // It may make a pad, and the application may take its time over that.
            self.courier.expect_delay();
        }
        self.send(Parcel::Packet(packet))
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        match event.type_() {
            EventType::FlushStart => self.courier.start_flush(),
            EventType::FlushStop => {
                self.courier.stop_flush();
                self.state().fastest_path = FastestPath::default();
            }
            _ if event.is_serialized() => return self.send(Parcel::Event(event)).is_ok(),
            _ => {}
        }
        self.deliver(Parcel::Event(event)).is_ok()
    }

    pub(super) fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        let would_wait = query.is_serialized() && self.courier.is_busy();
        !would_wait && gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query)
    }

    pub(super) fn src_event(&self, event: gst::Event) -> bool {
        match self.stock_in_charge() {
            Some(stock) => stock.send_upstream(event),
            None => self.sinkpad.push_event(event),
        }
    }

    pub(super) fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        match self.stock_in_charge() {
            Some(stock) => stock.query_output(query),
            None => gst::Pad::query_default(&self.srcpad, Some(&*self.obj()), query),
        }
    }

    pub(super) fn rtcp_chain(&self, packet: &gst::Buffer) {
        let Some(report) = SenderReport::of(packet) else {
            return;
        };
        self.state().sender_report = Some(report);
        if self.stock.get().is_some_and(|stock| !stock.is_idle()) {
            return;
        }
        let max_lead =
            host_of(&*self.obj()).map(|host| host.property::<i32>("max-rtcp-rtp-time-diff"));
        let max_lead = max_lead
            .and_then(|ms| ms.try_into().ok())
            .map(ClockTime::from_mseconds);
        let cname = self.caps_field(&format!("ssrc-{}-cname", report.ssrc));
        let sync = self
            .state()
            .fastest_path
            .describe(&report, packet, max_lead, cname);
        if let Some(sync) = sync {
            self.obj().emit_by_name::<()>("handle-sync", &[&sync]);
        }
    }

    fn send(&self, parcel: Parcel) -> Flow {
        let known = self.state().is_hosted;
        let is_hosted = known.unwrap_or_else(|| host_of(&*self.obj()).is_some());
        if known.is_none() {
            self.state().is_hosted = Some(is_hosted);
        }
        if !is_hosted {
            return self.deliver(parcel);
        }
        match self.courier.send(parcel) {
            // One stream's branch may come and go, and that must not stop the session.
            Err(FlowError::NotLinked | FlowError::Flushing | FlowError::Eos)
                if self.stock_in_charge().is_none() =>
            {
                Ok(gst::FlowSuccess::Ok)
            }
            flow => flow,
        }
    }

    /// What the courier calls.
    pub(super) fn deliver(&self, parcel: Parcel) -> Flow {
        if let Some(stock) = self.stock_in_charge() {
            return stock.send(parcel);
        }
        let packet = match parcel {
            Parcel::Packet(packet) => packet,
            Parcel::Event(event) => {
                if let Some(shadow) = self.stock.get() {
                    let _ = shadow.send(Parcel::Event(event.clone()));
                }
                self.pass_on_event(event);
                return Ok(gst::FlowSuccess::Ok);
            }
        };
        let flow = self.pass_on(packet.clone());
        let mut state = self.state();
        let is_first = !std::mem::replace(&mut state.has_delivered, true);
        let wants_shadow = std::mem::take(&mut state.wants_shadow);
        drop(state);
        if wants_shadow || (is_first && self.needs_shadow_from_the_start()) {
            self.make_stock();
        } else if let Some(stock) = self.stock.get().filter(|it| is_first && !it.is_buffer()) {
            stock.stop();
        }
        if let Some(shadow) = self.stock.get().filter(|stock| !stock.is_buffer()) {
            let _ = shadow.send(Parcel::Packet(packet));
        }
        flow
    }

    fn pass_on_event(&self, event: gst::Event) {
        match event.view() {
            gst::EventView::Caps(caps) => self.state().labels.set_input_caps(caps.caps_owned()),
            gst::EventView::Segment(_) if !self.srcpad.has_current_caps() => {
                self.state().labels.hold_segment(event)
            }
            _ => _ = self.srcpad.push_event(event),
        }
    }

    fn pass_on(&self, mut packet: gst::Buffer) -> Flow {
        let Some(header) = Header::of(&packet) else {
            return Ok(gst::FlowSuccess::Ok);
        };
        let time = packet
            .dts()
            .or_else(|| RunningClock::of(self.obj().upcast_ref()).map(|it| it.now()));
        let mut state = self.state();
        if !state.labels.is_announced(header.payload_type) {
            drop(state);
            let mapped = self
                .obj()
                .emit_by_name("request-pt-map", &[&u32::from(header.payload_type)]);
            let events = self.state().labels.announce(header, mapped);
            gst::debug!(CAT, imp = self, "Switching to {events:?}");
            events
                .into_iter()
                .for_each(|event| _ = self.srcpad.push_event(event));
            state = self.state();
        }
        let (clock_rate, report) = (state.labels.clock_rate(), state.sender_report);
        if let Some((time, clock_rate)) = time.zip(clock_rate) {
            state.fastest_path.observe(Arrival {
                timestamp: header.timestamp,
                clock_rate,
                time,
            });
        }
        drop(state);

        if let Some((report, clock_rate)) = report.zip(clock_rate)
            && self.settings().add_reference_timestamp_meta
            && let Some(time) = report.time_of(header, clock_rate)
        {
            static NTP: LazyLock<gst::Caps> =
                LazyLock::new(|| gst::Caps::new_empty_simple("timestamp/x-ntp"));
            gst::ReferenceTimestampMeta::add(packet.make_mut(), &NTP, time, None);
        }
        self.srcpad.push(packet)
    }

    fn caps_field(&self, name: &str) -> Option<String> {
        self.srcpad.current_caps()?.structure(0)?.get(name).ok()
    }

    /// A stock buffer may count time from its first packet. And whoever was told of the one that we
    /// have taken over from may read its statistics.
    fn needs_shadow_from_the_start(&self) -> bool {
        let Some(host) = host_of(&*self.obj()) else {
            return false;
        };
        let sessions = host
            .sink_pads()
            .into_iter()
            .filter(|pad| pad.name().starts_with("recv_rtp_sink"));
        let is_rtsp = topology::parent(&host).is_some_and(|it| is_a(&it, "rtspsrc"));
        let news = SignalId::lookup("new-jitterbuffer", host.type_());
        let is_watched = news.is_some_and(|it| signal_has_handler_pending(&host, it, None, true));
        terms::follows_sender_clock(&host)
            || (is_rtsp && sessions.count() > 1)
            || (is_watched && self.stock.get().is_some())
    }

    /// The stock buffer, made or restarted now if need be.
    fn make_stock(&self) -> Option<&Arc<Stock>> {
        if self.stock.get().is_none() {
            let element = substitute::stock_for(self.obj().upcast_ref())?;
            let stock = Stock::new(&element, &self.sinkpad, &self.srcpad);
            stock.link_output()?;
            element.sync_state_with_parent().ok()?;
            stock.link_input(&self.sinkpad)?;
            self.stock.get_or_init(|| Arc::new(stock));
        }
        self.stock
            .get()
            .inspect(|stock| stock.restart(&self.sinkpad))
    }
}
