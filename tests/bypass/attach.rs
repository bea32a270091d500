// SPDX-License-Identifier: MPL-2.0

//! What reaches an attached `neteqsrc`, however it is linked.

use gst::prelude::*;
use gst::{ClockTime, MessageType, PadProbeReturn, PadProbeType};
use gst_check::Harness;

use crate::host::{EVENTS, Host, PCMU};
use crate::{SSRC, caps, init, next_warning, packet, sequence, wait_until};

const NETEQ: &str = "neteqsrc name=neteq";
const OWN_LATENCY: ClockTime = ClockTime::from_mseconds(5);

#[test]
fn all_payload_types_leave_on_one_pad_and_in_their_order_of_arrival() {
    let mut host = Host::attached();
    let passed = host.link(NETEQ).passed("neteq");
    let packets = [
        (1, 0),
        (2, 0),
        (3, 13),
        (6, EVENTS),
        (4, 0),
        (7, 120),
        (9, 0),
    ];
    for (number, payload_type) in packets {
        host.send_as(SSRC, payload_type, number);
    }
    passed.expect(&packets.map(|(number, _)| number));
    host.await_output(4);
    assert_eq!(host.rtpbin.num_src_pads(), 1);
}

#[test]
fn a_fec_decoder_does_not_renumber_the_packets() {
    let mut host = Host::attached();
    host.rtpbin.connect("request-fec-decoder", false, |_| {
        let decoder = gst::ElementFactory::make("rtpulpfecdec").build();
        Some(decoder.unwrap().into())
    });
    let passed = host.link(NETEQ).passed("neteq");
    host.send([100, 103, 101]);
    passed.expect(&[100, 103, 101]);
}

#[test]
fn a_caps_filter_lets_other_payload_types_through() {
    let mut host = Host::attached();
    let branch = host.link(&format!(
        "capsfilter caps=application/x-rtp,payload=0 ! {NETEQ}"
    ));
    for (number, payload_type) in (1..).zip([0, 13, EVENTS, 0]) {
        host.send_as(SSRC, payload_type, number);
    }
    wait_until(|| branch.count("packets-received") == 4);
    assert!(!host.has_posted(MessageType::Error));
}

#[test]
fn speech_gets_its_pad_after_comfort_noise() {
    let mut host = Host::stock(PCMU);
    gstneteq::attach(&host.bin).unwrap();
    let branch = host.link(&format!(
        "capsfilter caps=application/x-rtp,payload=0 ! {NETEQ}"
    ));
    let passed = branch.passed("neteq");
    host.send_as(SSRC, 13, 1);
    host.send([2, 4]);
    passed.expect(&[2, 4]);
}

#[test]
fn no_packet_overtakes_the_segment_of_a_pad_that_is_being_added() {
    let mut host = Host::stock(PCMU);
    host.session().set_property("probation", 0u32);
    gstneteq::attach(&host.bin).unwrap();
    let parked = host.link("identity").passed("sink");
    host.send_as(SSRC, 13, 1);
    parked.expect(&[1]);

    let branch = host.link(NETEQ);
    let passed = branch.passed("neteq");
    // This handler runs after the link, and holds the pad back from its first push.
    let (sender, progress) = std::sync::mpsc::channel();
    let in_handler = passed.clone();
    host.rtpbin.connect_pad_added(move |_, _| {
        sender.send(in_handler.numbers()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(100));
        sender.send(in_handler.numbers()).unwrap();
    });
    let next = || progress.recv_timeout(std::time::Duration::from_secs(20));
    host.send([2]);
    next().unwrap();
    host.send([3]);
    let too_early = next().unwrap();
    assert!(too_early.is_empty(), "{too_early:?}");
    passed.expect(&[2, 3]);
}

#[test]
fn a_stream_plays_whose_caps_have_no_clock_rate() {
    let pcmu = "media=audio,encoding-name=PCMU,clock-rate=8000,payload=0";
    for (fields, payload_type, name) in [
        ("media=audio,payload=0", 0, "PCMU"),
        (pcmu, 8, "PCMA"),
        ("media=audio,encoding-name=OPUS", 112, "OPUS"),
    ] {
        let mut host = Host::stock(&caps(fields).to_string());
        let branch = host.link(&format!("{NETEQ} attach=true"));
        (1..=3).for_each(|number| host.send_as(SSRC, payload_type, number));
        wait_until(|| branch.count("packets-received") == 3);
        let caps = branch.input.current_caps().unwrap();
        assert_eq!(caps.structure(0).unwrap().get("encoding-name"), Ok(name));
    }
}

#[test]
fn a_valve_mutes_at_once_while_the_jitter_buffer_waits_at_a_gap() {
    let mut host = Host::attached();
    let branch = host.link(&format!("valve name=valve ! {NETEQ}"));
    let before = branch.passed("valve");
    let after = branch.passed("neteq");
    host.send([1, 3]);
    after.expect(&[1, 3]);
    branch.part("valve").set_property("drop", true);
    host.send([4, 5, 6]);
    before.expect(&[1, 3, 4, 5, 6]);
    assert_eq!(branch.count("packets-received"), 2);
}

#[test]
fn a_probe_can_rewrite_and_drop_packets() {
    let mut host = Host::attached();
    let branch = host.link(NETEQ);
    let passed = branch.passed("neteq");
    branch.input.add_probe(PadProbeType::BUFFER, |_, info| {
        let number = sequence(&info.take_buffer().unwrap());
        if number == 4 {
            return PadProbeReturn::Handled;
        }
        info.data = Some(gst::PadProbeData::Buffer(packet(SSRC, 0, number + 100)));
        PadProbeReturn::Ok
    });
    host.send([1, 3, 4, 5]);
    passed.expect(&[101, 103, 105]);
}

#[test]
fn attaching_follows_each_link() {
    let mut host = Host::attached();
    let parked = host.link("identity name=parked").passed("parked");
    host.send([1, 3, 2]);
    parked.expect(&[1, 2, 3]);
    let pad = host.rtpbin.src_pads().remove(0);
    let relink = |input: &gst::Pad| {
        pad.unlink(&pad.peer().unwrap()).unwrap();
        pad.link(input).unwrap();
    };

    let player = host.add(NETEQ);
    let played = player.passed("neteq");
    relink(&player.input);
    host.send([5, 4]);
    played.expect(&[5, 4]);
    assert_eq!(player.latency(), OWN_LATENCY);
    host.await_output(5);
    host.drain();

    let stock = host.add("rtppcmudepay name=depay");
    let depayloaded = stock.passed("depay");
    relink(&stock.input);
    host.send([7, 6]);
    depayloaded.expect(&[6, 7]);
}

#[test]
fn an_element_that_comes_late_gets_what_the_jitter_buffer_holds_first() {
    let mut host = Host::stock("application/x-rtp,media=audio,clock-rate=8000,payload=0");
    host.session().set_property("probation", 0u32);
    let branch = host.link(NETEQ);
    let passed = branch.passed("neteq");
    host.send([1, 2, 4]);
    gstneteq::attach(&host.bin).unwrap();
    host.send([6, 5]);
    host.advance(300);
    wait_until(|| {
        host.rtp.testclock().unwrap().process_next_clock_id();
        branch.count("packets-received") == 5
    });
    passed.expect(&[1, 2, 4, 6, 5]);
}

#[test]
fn a_stock_depayloader_behind_a_tee_keeps_its_jitter_buffer() {
    let mut host = Host::attached();
    let branch = host.link(&format!(
        "tee name=tee ! rtppcmudepay name=depay ! fakesink async=false tee. ! {NETEQ} attach=true"
    ));
    let passed = branch.passed("depay");
    host.send([1, 3, 2]);
    passed.expect(&[1, 2, 3]);
    assert!(next_warning(&host.bus).contains("give this element the stream alone"));
}

#[test]
fn an_input_that_is_not_selected_adds_no_latency() {
    let mut host = Host::attached();
    let branch = host.add(&format!(
        "identity ! input-selector name=selector sync-streams=false ! {NETEQ}"
    ));
    let selector = branch.part("selector");
    let first = branch.input.clone();
    let second =
        gst::GhostPad::with_target(&selector.request_pad_simple("sink_%u").unwrap()).unwrap();
    second.set_active(true).unwrap();
    branch.bin.add_pad(&second).unwrap();
    host.rtpbin.connect_pad_added(move |_, pad| {
        pad.link(&first).or_else(|_| pad.link(&second)).unwrap();
    });
    host.send([1]);
    wait_until(|| branch.count("packets-received") == 1);
    host.send_as(7, 0, 1);
    host.await_output(2);
    wait_until(|| {
        host.rtpbin
            .src_pads()
            .iter()
            .filter(|pad| pad.is_linked())
            .count()
            == 2
    });
    assert_eq!(branch.latency(), OWN_LATENCY);
}

#[test]
fn the_end_that_downstream_gives_reaches_the_source() {
    let mut host = Host::attached();
    let branch = host.link(NETEQ);
    let output = branch.part("neteq").static_pad("src").unwrap();
    output.add_probe(PadProbeType::BUFFER, |_, info| {
        info.data = None;
        info.flow_res = Err(gst::FlowError::Eos);
        PadProbeReturn::Handled
    });
    let mut numbers = 1..;
    wait_until(|| {
        host.advance(20);
        host.rtp.push(packet(SSRC, 0, numbers.next().unwrap())) == Err(gst::FlowError::Eos)
    });
}

#[test]
fn an_eos_from_downstream_does_not_wait_at_a_gap() {
    let mut host = Host::attached();
    let branch = host.link(NETEQ);
    let passed = branch.passed("neteq");
    host.send([0]);
    host.drain();
    let input = branch.part("neteq").static_pad("sink").unwrap();
    input.add_probe(PadProbeType::BUFFER, |_, info| {
        info.data = None;
        info.flow_res = Err(gst::FlowError::Eos);
        PadProbeReturn::Handled
    });
    // The jitter buffer waits for packet 1. Once 3 has passed, the tap has the result of 2.
    host.send([2]);
    let _ = host.rtp.push(packet(SSRC, 0, 3));
    passed.expect(&[0, 2, 3]);
    assert_eq!(host.rtp.push(packet(SSRC, 0, 4)), Err(gst::FlowError::Eos));
}

#[test]
fn eos_follows_the_last_packet() {
    let mut host = Host::attached();
    let branch = host.link(NETEQ);
    host.send(1..=150);
    host.rtp.push_event(gst::event::Eos::new());
    wait_until(|| branch.input.pad_flags().contains(gst::PadFlags::EOS));
    assert_eq!(branch.count("packets-received"), 150);
}

#[test]
fn packets_pass_at_once_again_after_a_flush() {
    let mut host = Host::attached();
    let passed = host.link(NETEQ).passed("neteq");
    host.send([1, 3]);
    passed.expect(&[1, 3]);
    host.rtp.push_event(gst::event::FlushStart::new());
    host.rtp.push_event(gst::event::FlushStop::new(true));
    let segment = gst::FormattedSegment::<ClockTime>::new();
    host.rtp.push_event(gst::event::Segment::new(&segment));
    host.drain();
    host.send([10, 12]);
    passed.expect(&[1, 3, 10, 12]);
}

#[test]
fn a_payload_type_is_asked_for_again_after_clear_pt_map() {
    let mut host = Host::attached();
    let branch = host.link(NETEQ);
    host.send([1]);
    host.send_as(SSRC, 120, 2);
    assert!(next_warning(&host.bus).contains("120"));
    host.rtpbin.connect("request-pt-map", false, |arguments| {
        let is_new = arguments[2].get() == Ok(120u32);
        Some(
            is_new
                .then(|| caps("media=audio,encoding-name=PCMA,clock-rate=8000"))
                .into(),
        )
    });
    host.rtpbin.emit_by_name::<()>("clear-pt-map", &[]);
    let invalid = branch.count("packets-invalid");
    host.send_as(SSRC, 120, 3);
    wait_until(|| branch.count("packets-received") == 3);
    assert_eq!(branch.count("packets-invalid"), invalid);
}

#[test]
fn the_action_signal_attaches_and_says_whether_it_could() {
    let emit = |host: Option<&gst::Element>| {
        let bypass = gst::ElementFactory::make("neteqbypass").build().unwrap();
        bypass.emit_by_name::<bool>("attach", &[&host])
    };
    let mut host = Host::stock("application/x-rtp");
    assert!(emit(Some(&host.rtpbin)));
    let passed = host.link(NETEQ).passed("neteq");
    host.send([1, 3]);
    passed.expect(&[1, 3]);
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
    // The element waits on the clock too, for its `no-packets` message. The buffer's wait ends first.
    harness.testclock().unwrap().wait_for_pending_id_count(2);
    harness.crank_single_clock_wait().unwrap();
    assert!(next_warning(&bus).contains("Cannot attach"));
}
