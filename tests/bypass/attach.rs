// SPDX-License-Identifier: MPL-2.0

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst_check::Harness;

use crate::{SSRC, caps, init, next_warning, packet, sender_report, sequence};

const VIDEO: u8 = 96;
const AAC: u8 = 97;
const TOO_MANY_CHANNELS: u8 = 98;
const EVENTS: u8 = 101;
const OPUS: u8 = 111;

/// An `rtpbin` whose one session carries everything, as under BUNDLE.
struct Host {
    rtpbin: gst::Element,
    rtp: Harness,
    rtcp: Harness,
    /// The SSRC and the kind of each jitter buffer made.
    buffers: Arc<Mutex<Vec<(u32, String)>>>,
    /// What is linked to each of its source pads.
    outputs: Arc<Mutex<Vec<Harness>>>,
}

impl Host {
    fn new(attach: impl FnOnce(&gst::Element)) -> Self {
        init();
        let rtpbin = gst::ElementFactory::make("rtpbin").build().unwrap();
        rtpbin.connect("request-pt-map", false, |arguments| {
            let fields = match arguments[2].get::<u32>().unwrap() as u8 {
                VIDEO => "media=video,encoding-name=VP8,clock-rate=90000",
                AAC => "media=audio,encoding-name=MPEG4-GENERIC,clock-rate=48000",
                TOO_MANY_CHANNELS => "media=audio,encoding-name=L16,clock-rate=48000,channels=65",
                EVENTS => "media=audio,encoding-name=TELEPHONE-EVENT,clock-rate=8000",
                OPUS => "media=audio,encoding-name=OPUS,clock-rate=48000",
                _ => return Some(None::<gst::Caps>.into()),
            };
            Some(caps(fields).into())
        });
        let input = |pad, caps| {
            let mut harness = Harness::with_element(&rtpbin, Some(pad), None);
            harness.set_src_caps_str(caps);
            harness
        };
        let host = Self {
            rtp: input("recv_rtp_sink_0", "application/x-rtp"),
            rtcp: input("recv_rtcp_sink_0", "application/x-rtcp"),
            rtpbin,
            buffers: Arc::default(),
            outputs: Arc::default(),
        };
        host.session().set_property("probation", 0u32);
        host.watch();
        attach(&host.rtpbin);
        host
    }

    fn attached() -> Self {
        Self::new(|rtpbin| gstneteq::attach(rtpbin).unwrap())
    }

    fn watch(&self) {
        let buffers = Arc::clone(&self.buffers);
        self.rtpbin
            .connect("new-jitterbuffer", false, move |arguments| {
                let factory = arguments[1].get::<gst::Element>().unwrap().factory();
                let made = (arguments[3].get().unwrap(), factory.unwrap().name().into());
                buffers.lock().unwrap().push(made);
                None
            });
        let outputs = Arc::downgrade(&self.outputs);
        self.rtpbin.connect_pad_added(move |_, pad| {
            let output = Harness::new("identity");
            let sinkpad = output.srcpad().unwrap().peer().unwrap();
            output.srcpad().unwrap().unlink(&sinkpad).unwrap();
            pad.link(&sinkpad).unwrap();
            outputs.upgrade().unwrap().lock().unwrap().push(output);
        });
    }

    fn session(&self) -> gst::Element {
        self.rtpbin.emit_by_name("get-session", &[&0u32])
    }

    fn send(&mut self, ssrc: u32, payload_type: u8, number: u16) {
        self.rtp.push(packet(ssrc, payload_type, number)).unwrap();
    }

    fn buffer_of(&self, ssrc: u32) -> String {
        let buffers = self.buffers.lock().unwrap();
        let (_, kind) = buffers.iter().find(|(it, _)| *it == ssrc).unwrap();
        kind.clone()
    }

    /// The sequence number and the caps' payload type of the packet that has just left.
    fn received(&self) -> (u16, i32) {
        let mut outputs = self.outputs.lock().unwrap();
        assert_eq!(outputs.len(), 1, "one pad for the stream");
        let caps = outputs[0].sinkpad().unwrap().current_caps().unwrap();
        let payload_type = caps.structure(0).unwrap().get("payload").unwrap();
        (sequence(&outputs[0].try_pull().unwrap()), payload_type)
    }

    fn ask_again(&self) {
        let request = gst::Structure::builder("GstRTPRetransmissionRequest").field("seqnum", 2u32);
        let event = gst::event::CustomUpstream::new(request.build());
        self.outputs.lock().unwrap()[0].push_upstream_event(event);
    }
}

#[test]
fn only_audio_that_can_be_played_is_bypassed() {
    let mut host = Host::attached();
    let cases = [
        (VIDEO, "rtpjitterbuffer"),
        (OPUS, "neteqbypass"),
        (AAC, "rtpjitterbuffer"),
        (TOO_MANY_CHANNELS, "rtpjitterbuffer"),
        (8, "neteqbypass"),
        (EVENTS, "neteqbypass"),
    ];
    for ((payload_type, kind), ssrc) in cases.into_iter().zip(1..) {
        host.send(ssrc, payload_type, 1);
        assert_eq!(host.buffer_of(ssrc), kind, "payload type {payload_type}");
    }
}

#[test]
fn a_report_ahead_of_the_first_packet_does_not_decide() {
    let mut host = Host::attached();
    host.rtcp.push(sender_report(SSRC, 0)).unwrap();
    host.send(SSRC, OPUS, 1);
    assert_eq!(host.buffer_of(SSRC), "neteqbypass");
}

#[test]
fn all_payload_types_leave_on_one_pad_and_in_their_order_of_arrival() {
    let mut host = Host::attached();
    for (number, payload_type) in [
        (1, 0),
        (2, 0),
        (5, EVENTS),
        (3, 0),
        (6, 13),
        (7, 120),
        (8, 0),
    ] {
        host.send(SSRC, payload_type, number);
        assert_eq!(host.received(), (number, payload_type.into()));
    }
}

#[test]
fn a_fec_decoder_does_not_renumber_the_packets() {
    let mut host = Host::attached();
    host.rtpbin.connect("request-fec-decoder", false, |_| {
        let decoder = gst::ElementFactory::make("rtpulpfecdec").build();
        Some(decoder.unwrap().into())
    });
    for number in [100, 103, 101] {
        host.send(SSRC, 0, number);
        assert_eq!(host.received(), (number, 0));
    }
}

#[test]
fn the_first_request_raises_the_rtcp_bandwidth_unless_it_was_set() {
    for (before, after) in [(0.05, 0.9), (0.1, 0.1)] {
        let mut host = Host::attached();
        host.session().set_property("rtcp-fraction", before);
        host.send(SSRC, 0, 1);
        assert_eq!(host.session().property::<f64>("rtcp-fraction"), before);
        host.ask_again();
        assert_eq!(host.session().property::<f64>("rtcp-fraction"), after);
    }
}

#[test]
fn the_action_signal_attaches_and_says_whether_it_could() {
    let emit = |host: Option<&gst::Element>| {
        let bypass = gst::ElementFactory::make("neteqbypass").build().unwrap();
        bypass.emit_by_name::<bool>("attach", &[&host])
    };
    let mut host = Host::new(|rtpbin| assert!(emit(Some(rtpbin))));
    host.send(SSRC, 0, 1);
    assert_eq!(host.buffer_of(SSRC), "neteqbypass");
    assert!(!emit(Some(&host.session())));
    assert!(!emit(None));
}

#[test]
fn a_buffer_that_cannot_be_bypassed_is_warned_of() {
    init();
    let mut harness = Harness::new_parse("rtpjitterbuffer latency=10 ! neteqsrc attach=true");
    let bus = gst::Bus::new();
    harness.element().unwrap().set_bus(Some(&bus));
    harness.use_testclock();
    harness.set_src_caps(caps(
        "media=audio,encoding-name=PCMU,clock-rate=8000,payload=0",
    ));
    harness.push(packet(SSRC, 0, 1)).unwrap();
    harness.crank_single_clock_wait().unwrap();
    assert!(next_warning(&bus).contains("Cannot attach"));
}
