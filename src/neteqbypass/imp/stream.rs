// SPDX-License-Identifier: MPL-2.0

//! The path of packets, events and sender reports through the bypass.

use std::sync::LazyLock;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{ClockTime, EventView};

use super::NetEqBypass;
use crate::attach::{CAT, Flow, keep_session_running, rtpbin_of};
use crate::engine::Schedule;
use crate::neteqbypass::output_caps::OutputCaps;
use crate::neteqbypass::sender_report::SenderReport;
use crate::neteqbypass::sync::{FastestPath, PacketTiming};
use crate::util::rtp_header::Header;
use crate::util::running_clock::RunningClock;

#[derive(Default)]
pub struct State {
    pub output_caps: OutputCaps,
    sender_report: Option<SenderReport>,
    fastest_path: FastestPath,
}

impl NetEqBypass {
    /// When the stream is to be played, to be in sync with the host's others.
    pub fn schedule(&self) -> Option<Schedule> {
        let offset = self.settings().ts_offset;
        self.state().fastest_path.schedule(offset)
    }

    pub(super) fn chain(&self, mut packet: gst::Buffer) -> Flow {
        static NTP: LazyLock<gst::Caps> =
            LazyLock::new(|| gst::Caps::new_empty_simple("timestamp/x-ntp"));
        let element = self.obj();
        let Some(header) = Header::of(&packet) else {
            gst::warning!(CAT, imp = self, "Dropping {packet:?}: it is not RTP");
            return Ok(gst::FlowSuccess::Ok);
        };
        if !self.state().output_caps.is_announced(header.payload_type) {
            let mapped = element.emit_by_name("request-pt-map", &[&u32::from(header.payload_type)]);
            let events = self.state().output_caps.events_for(header, mapped);
            for event in events {
                self.srcpad.push_event(event);
            }
        }
        let now = || Some(RunningClock::of(element.upcast_ref())?.now());
        let time = packet.dts().or_else(now);
        let adds_meta = self.settings().add_reference_timestamp_meta;

        let mut state = self.state();
        if let Some(clock_rate) = state.output_caps.clock_rate() {
            if let Some(time) = time {
                let timestamp = header.timestamp;
                state.fastest_path.observe(PacketTiming {
                    timestamp,
                    clock_rate,
                    time,
                });
            }
            if adds_meta
                && let Some(report) = state.sender_report
                && let Some(time) = report.time_of(header, clock_rate)
            {
                gst::ReferenceTimestampMeta::add(packet.make_mut(), &NTP, time, None);
            }
        }
        drop(state);

        let flow = self.srcpad.push(packet);
        if flow.is_err() && rtpbin_of(element.upcast_ref()).is_some() {
            return keep_session_running(flow);
        }
        flow
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            EventView::Caps(caps) => self.state().output_caps.set_input_caps(caps.caps_owned()),
            EventView::Segment(_) if !self.srcpad.has_current_caps() => {
                self.state().output_caps.hold_segment(event);
            }
            EventView::FlushStop(_) => {
                self.state().fastest_path = FastestPath::default();
                self.srcpad.push_event(event);
            }
            _ => _ = self.srcpad.push_event(event),
        }
        true
    }

    pub(super) fn rtcp_chain(&self, packet: &gst::Buffer) {
        let Some(report) = SenderReport::of(packet) else {
            return;
        };
        let rtpbin = rtpbin_of(self.obj().upcast_ref());
        let max_lead = rtpbin.map(|rtpbin| rtpbin.property::<i32>("max-rtcp-rtp-time-diff"));
        let max_lead = max_lead.and_then(|ms| ms.try_into().ok());
        let caps = self.srcpad.current_caps();
        let cname = caps.and_then(|caps| {
            caps.structure(0)?
                .get(format!("ssrc-{}-cname", report.ssrc))
                .ok()
        });

        let mut state = self.state();
        state.sender_report = Some(report);
        let sync = state.fastest_path.describe(
            &report,
            packet,
            max_lead.map(ClockTime::from_mseconds),
            cname,
        );
        drop(state);
        if let Some(sync) = sync {
            self.obj().emit_by_name::<()>("handle-sync", &[&sync]);
        }
    }
}
