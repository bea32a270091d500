// SPDX-License-Identifier: MPL-2.0

//! An `rtpbin` on the test clock, whose one session carries everything, as under BUNDLE.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{ClockTime, PadProbeReturn, PadProbeType};
use gst_check::Harness;

use crate::{SSRC, caps, init, packet, sequence, wait_until};

pub const PCMU: &str = "application/x-rtp,media=audio,encoding-name=PCMU,clock-rate=8000,payload=0";
pub const VIDEO: u8 = 96;
pub const EVENTS: u8 = 101;
pub const OPUS: u8 = 111;

pub struct Host {
    pub bin: gst::Bin,
    pub rtpbin: gst::Element,
    pub rtp: Harness,
    pub rtcp: Harness,
    pub bus: gst::Bus,
}

/// The sequence numbers of the packets that pass a pad.
#[derive(Clone, Default)]
pub struct Passed(Arc<Mutex<Vec<u16>>>);

impl Passed {
    pub fn at(pad: &gst::Pad) -> Self {
        let passed = Self::default();
        let numbers = passed.clone();
        pad.add_probe(PadProbeType::BUFFER, move |_, info| {
            numbers
                .0
                .lock()
                .unwrap()
                .push(sequence(info.buffer().unwrap()));
            PadProbeReturn::Ok
        });
        passed
    }

    pub fn numbers(&self) -> Vec<u16> {
        self.0.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn expect(&self, numbers: &[u16]) {
        wait_until(|| self.numbers().len() >= numbers.len());
        assert_eq!(self.numbers(), numbers);
    }
}

pub struct Branch {
    pub bin: gst::Bin,
    pub input: gst::Pad,
}

impl Branch {
    pub fn part(&self, name: &str) -> gst::Element {
        self.bin.by_name(name).unwrap()
    }

    pub fn passed(&self, name: &str) -> Passed {
        Passed::at(&self.part(name).static_pad("sink").unwrap())
    }

    /// A statistic of the element "neteq".
    pub fn count(&self, name: &str) -> u64 {
        let stats: gst::Structure = self.part("neteq").property("stats");
        stats.get(name).unwrap()
    }

    pub fn latency(&self) -> ClockTime {
        let mut query = gst::query::Latency::new();
        assert!(
            self.part("neteq")
                .static_pad("src")
                .unwrap()
                .query(&mut query)
        );
        query.result().1
    }
}

impl Host {
    /// Nothing has attached to it.
    pub fn stock(input_caps: &str) -> Self {
        init();
        let description = "identity name=rtp ! rtpbin.recv_rtp_sink_0 rtpbin name=rtpbin \
                           identity name=rtcp ! rtpbin.recv_rtcp_sink_0";
        let bin = gst::parse::bin_from_description(description, false).unwrap();
        let rtpbin = bin.by_name("rtpbin").unwrap();
        let bus = gst::Bus::new();
        bin.set_bus(Some(&bus));
        rtpbin.connect("request-pt-map", false, |arguments| {
            let fields = match arguments[2].get::<u32>().unwrap() as u8 {
                13 => "media=audio,encoding-name=CN,clock-rate=8000",
                VIDEO => "media=video,encoding-name=VP8,clock-rate=90000",
                EVENTS => "media=audio,encoding-name=TELEPHONE-EVENT,clock-rate=8000",
                OPUS => "media=audio,encoding-name=OPUS,clock-rate=48000",
                _ => return Some(None::<gst::Caps>.into()),
            };
            Some(caps(fields).into())
        });
        let input = |name, caps| {
            let target = bin.by_name(name).unwrap().static_pad("sink").unwrap();
            let pad = gst::GhostPad::builder_with_target(&target)
                .unwrap()
                .name(name)
                .build();
            pad.set_active(true).unwrap();
            bin.add_pad(&pad).unwrap();
            let mut harness = Harness::with_element(&bin, Some(name), None);
            harness.set_src_caps_str(caps);
            harness
        };
        let rtcp = input("rtcp", "application/x-rtcp");
        let mut rtp = input("rtp", input_caps);
        rtp.use_testclock();
        Self {
            bin,
            rtpbin,
            rtp,
            rtcp,
            bus,
        }
    }

    /// An attached host, which takes a new SSRC from its first packet.
    pub fn attached() -> Self {
        let host = Self::stock("application/x-rtp");
        host.session().set_property("probation", 0u32);
        gstneteq::attach(&host.bin).unwrap();
        host
    }

    pub fn session(&self) -> gst::Element {
        self.rtpbin.emit_by_name("get-session", &[&0u32])
    }

    pub fn jitterbuffers(&self) -> Vec<gst::Element> {
        let mut parts = self.rtpbin.downcast_ref::<gst::Bin>().unwrap().children();
        parts.retain(|part| part.factory().unwrap().name() == "rtpjitterbuffer");
        parts
    }

    pub fn add(&self, description: &str) -> Branch {
        let description = format!("{description} ! fakesink name=sink async=false");
        let bin = gst::parse::bin_from_description(&description, true).unwrap();
        self.bin.add(&bin).unwrap();
        bin.sync_state_with_parent().unwrap();
        let input = bin.static_pad("sink").unwrap();
        Branch { bin, input }
    }

    /// Adds a branch, which gets the first pad that it can take.
    pub fn link(&self, description: &str) -> Branch {
        let branch = self.add(description);
        let input = branch.input.downgrade();
        let handler = Arc::new(Mutex::new(None));
        let pending = Arc::clone(&handler);
        let id = self.rtpbin.connect_pad_added(move |rtpbin, pad| {
            if pad.link(&input.upgrade().unwrap()).is_ok() {
                rtpbin.disconnect(pending.lock().unwrap().take().unwrap());
            }
        });
        *handler.lock().unwrap() = Some(id);
        branch
    }

    /// Sends PCMU.
    pub fn send(&mut self, numbers: impl IntoIterator<Item = u16>) {
        for number in numbers {
            self.send_as(SSRC, 0, number);
        }
    }

    pub fn send_as(&mut self, ssrc: u32, payload_type: u8, number: u16) {
        self.rtp.push(packet(ssrc, payload_type, number)).unwrap();
    }

    /// Waits until the jitter buffers have pushed so many packets in all.
    #[track_caller]
    pub fn await_output(&self, count: u64) {
        let pushed = |part: &gst::Element| {
            let stats: gst::Structure = part.property("stats");
            stats.get::<u64>("num-pushed").unwrap()
        };
        wait_until(|| self.jitterbuffers().iter().map(pushed).sum::<u64>() >= count);
    }

    /// Returns when the jitter buffers have pushed what they were not holding back.
    pub fn drain(&self) {
        for jitterbuffer in self.jitterbuffers() {
            let sinkpad = jitterbuffer.static_pad("sink").unwrap();
            sinkpad.query(&mut gst::query::Drain::new());
        }
    }

    /// Moves the clock on, and ends the waits that are then due.
    pub fn advance(&self, milliseconds: i64) {
        let clock = self.rtp.testclock().unwrap();
        clock.advance_time(milliseconds * 1_000_000);
        while clock.process_next_clock_id().is_some() {}
    }

    pub fn has_posted(&self, kind: gst::MessageType) -> bool {
        self.bus.pop_filtered(&[kind]).is_some()
    }
}
