// SPDX-License-Identifier: MPL-2.0

//! Several callers on one session of an `rtpbin`, each with a `neteqsrc` into a mixer.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};

use gst::glib;
use gst::prelude::*;
use gst::{PadProbeReturn, PadProbeType};
use gst_check::Harness;

use crate::host::Passed;
use crate::{caps, init, next_warning, packet, wait_until};

struct Conference {
    bin: gst::Bin,
    rtpbin: gst::Element,
    input: Harness,
    bus: gst::Bus,
    players: Arc<Mutex<HashMap<u32, gst::Element>>>,
}

fn ssrc_of(pad: &gst::Pad) -> u32 {
    pad.name().split('_').nth(4).unwrap().parse().unwrap()
}

impl Conference {
    /// `on_pad` sees each caller's pad before it is linked.
    fn new(on_pad: impl Fn(&gst::Pad) + Send + Sync + 'static) -> Self {
        init();
        let description = "identity name=input ! rtpbin.recv_rtp_sink_0 rtpbin name=rtpbin \
                           audiomixer name=mixer ! fakesink sync=true async=false";
        let bin = gst::parse::bin_from_description(description, false).unwrap();
        let first_pad = bin.by_name("input").unwrap().static_pad("sink").unwrap();
        bin.add_pad(&gst::GhostPad::with_target(&first_pad).unwrap())
            .unwrap();
        let rtpbin = bin.by_name("rtpbin").unwrap();
        let bus = gst::Bus::new();
        bin.set_bus(Some(&bus));
        rtpbin.connect("request-pt-map", false, |arguments| {
            let is_known = matches!(arguments[2].get::<u32>(), Ok(0 | 13));
            Some(is_known.then(|| caps("media=audio,clock-rate=8000")).into())
        });
        gstneteq::attach(&bin).unwrap();

        let players = Arc::new(Mutex::new(HashMap::new()));
        let weak_bin = bin.downgrade();
        let joined = Arc::clone(&players);
        rtpbin.connect_pad_added(move |_, pad| {
            on_pad(pad);
            let bin = weak_bin.upgrade().unwrap();
            let neteq = gst::ElementFactory::make("neteqsrc").build().unwrap();
            bin.add(&neteq).unwrap();
            neteq.link(&bin.by_name("mixer").unwrap()).unwrap();
            neteq.sync_state_with_parent().unwrap();
            pad.link(&neteq.static_pad("sink").unwrap()).unwrap();
            joined.lock().unwrap().insert(ssrc_of(pad), neteq);
        });
        let mut input = Harness::with_element(&bin, Some("sink"), None);
        input.use_testclock();
        input.set_src_caps_str("application/x-rtp");
        let session: gst::Element = rtpbin.emit_by_name("get-session", &[&0u32]);
        session.set_property("probation", 0u32);
        Self {
            bin,
            rtpbin,
            input,
            bus,
            players,
        }
    }

    fn send(&mut self, ssrc: u32, numbers: std::ops::Range<u16>) {
        for number in numbers {
            self.input.push(packet(ssrc, 0, number)).unwrap();
        }
    }

    fn player(&self, ssrc: u32) -> Option<gst::Element> {
        self.players.lock().unwrap().get(&ssrc).cloned()
    }

    fn received(&self, ssrc: u32) -> u64 {
        let stats = self
            .player(ssrc)
            .map(|element| element.property::<gst::Structure>("stats"));
        stats.map_or(0, |stats| stats.get("packets-received").unwrap())
    }

    fn pad_of(&self, ssrc: u32) -> gst::Pad {
        self.rtpbin
            .src_pads()
            .into_iter()
            .find(|pad| ssrc_of(pad) == ssrc)
            .unwrap()
    }

    fn join(&mut self, ssrc: u32) {
        self.send(ssrc, 0..1);
        wait_until(|| self.received(ssrc) == 1);
    }
}

#[test]
fn a_slow_pad_added_holds_up_no_other_caller_and_loses_nothing() {
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    let mut conference = Conference::new(move |pad| {
        if ssrc_of(pad) == 2 {
            let _ = released.lock().unwrap().recv();
        }
    });
    conference.join(1);
    conference.send(2, 0..10);
    conference.send(1, 1..10);
    wait_until(|| conference.received(1) == 10);
    assert_eq!(conference.received(2), 0);
    drop(release);
    wait_until(|| conference.received(2) == 10);
}

#[test]
fn a_blocking_probe_holds_up_no_other_caller_and_loses_nothing() {
    let mut conference = Conference::new(|_| {});
    conference.join(1);
    conference.join(2);
    let pad = conference.pad_of(2);
    let probe = pad.add_probe(PadProbeType::BLOCK_DOWNSTREAM, |_, _| PadProbeReturn::Ok);
    conference.send(2, 1..10);
    conference.send(1, 1..10);
    wait_until(|| conference.received(1) == 10);
    assert_eq!(conference.received(2), 1);
    pad.remove_probe(probe.unwrap());
    wait_until(|| conference.received(2) == 10);
}

#[test]
fn a_pad_that_stays_blocked_drops_packets_with_a_warning() {
    let mut conference = Conference::new(|_| {});
    conference.join(1);
    conference.join(2);
    let pad = conference.pad_of(2);
    let probe = pad.add_probe(PadProbeType::BLOCK_DOWNSTREAM, |_, _| PadProbeReturn::Ok);
    conference.send(2, 1..6000);
    assert!(next_warning(&conference.bus).contains("unblock it"));
    pad.remove_probe(probe.unwrap());
    wait_until(|| conference.received(2) > 4000);
}

/// `rtpjitterbuffer` blocks its input, which is the whole session's, at half the sequence numbers.
#[test]
fn a_pad_that_stays_blocked_never_fills_the_jitter_buffer() {
    let mut conference = Conference::new(|_| {});
    conference.join(1);
    conference.join(2);
    let pad = conference.pad_of(2);
    let probe = pad.add_probe(PadProbeType::BLOCK_DOWNSTREAM, |_, _| PadProbeReturn::Ok);
    conference.send(2, 1..2);
    wait_until(|| pad.is_blocking());
    let sending = std::thread::spawn(move || {
        conference.send(2, 2..34_000);
        conference
    });
    wait_until(|| sending.is_finished());
    let mut conference = sending.join().unwrap();
    conference.send(1, 1..10);
    wait_until(|| conference.received(1) == 10);

    let passed = Passed::at(&pad);
    pad.remove_probe(probe.unwrap());
    wait_until(|| passed.numbers().last() == Some(&33_999));
    conference.send(2, 34_000..34_010);
    wait_until(|| passed.numbers().last() == Some(&34_009));
    assert!(passed.numbers().is_sorted_by(|a, b| a < b));
}

/// Blocks the pad of caller 2 with this packet, and has the application `remove` the caller.
fn remove_blocked_caller(number: u16, remove: fn(&gst::Element)) -> Conference {
    let mut conference = Conference::new(|_| {});
    conference.join(1);
    conference.join(2);
    let pad = conference.pad_of(2);
    pad.add_probe(PadProbeType::BLOCK_DOWNSTREAM, |_, _| PadProbeReturn::Ok);
    conference.send(2, number..number + 1);
    wait_until(|| pad.is_blocking());
    // If this thread kept the conference, a deadlock would hang the test's teardown.
    let removing = std::thread::spawn(move || {
        remove(&conference.rtpbin);
        conference
    });
    wait_until(|| removing.is_finished());
    assert!(pad.parent().is_none());
    removing.join().unwrap()
}

/// A packet in order blocks the jitter buffer's thread, and one after a gap the tap's.
const IN_ORDER_AND_AFTER_A_GAP: [u16; 2] = [1, 5];

#[test]
fn a_caller_can_be_cleared_while_its_pad_is_blocked() {
    for number in IN_ORDER_AND_AFTER_A_GAP {
        let clear = |rtpbin: &gst::Element| rtpbin.emit_by_name("clear-ssrc", &[&0u32, &2u32]);
        let mut conference = remove_blocked_caller(number, clear);
        conference.send(1, 1..10);
        wait_until(|| conference.received(1) == 10);
    }
}

#[test]
fn a_session_can_be_released_while_a_pad_is_blocked() {
    for number in IN_ORDER_AND_AFTER_A_GAP {
        let release = |rtpbin: &gst::Element| rtpbin.release_request_pad(&rtpbin.sink_pads()[0]);
        let conference = remove_blocked_caller(number, release);
        assert!(conference.rtpbin.src_pads().is_empty());
    }
}

#[test]
fn a_slow_probe_holds_up_no_other_caller_and_loses_nothing() {
    let mut conference = Conference::new(|_| {});
    conference.join(1);
    conference.join(2);
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    let pad = conference.pad_of(2);
    pad.add_probe(PadProbeType::BUFFER, move |_, _| {
        let _ = released.lock().unwrap().recv();
        PadProbeReturn::Ok
    });
    conference.send(2, 1..10);
    conference.send(1, 1..10);
    wait_until(|| conference.received(1) == 10);
    drop(release);
    wait_until(|| conference.received(2) == 10);
}

#[test]
fn a_caller_who_has_been_unlinked_does_not_stop_the_session() {
    let mut conference = Conference::new(|_| {});
    conference.join(1);
    conference.join(2);
    let pad = conference.pad_of(2);
    pad.unlink(&pad.peer().unwrap()).unwrap();
    conference.send(2, 1..10);
    conference.send(1, 1..10);
    wait_until(|| conference.received(1) == 10);
}

#[test]
fn no_payload_type_that_a_caller_sends_is_an_error() {
    let mut conference = Conference::new(|_| {});
    conference.input.push(packet(1, 13, 0)).unwrap();
    // From 64 to 95 they could be taken for RTCP.
    for payload_type in (19..64).chain(96..128) {
        conference
            .input
            .push(packet(1, payload_type, payload_type.into()))
            .unwrap();
    }
    let before = conference.received(1);
    conference.send(1, 128..138);
    wait_until(|| conference.received(1) >= before + 10);
    assert!(
        conference
            .bus
            .pop_filtered(&[gst::MessageType::Error])
            .is_none()
    );
}

#[test]
fn no_caller_asks_the_mixer_for_its_latency() {
    let mut conference = Conference::new(|_| {});
    (1..=5).for_each(|ssrc| conference.join(ssrc));
    conference.bin.recalculate_latency().unwrap();
    let thread = std::thread::current().id();
    let queries = Arc::new(AtomicU32::new(0));
    let count = Arc::clone(&queries);
    let output = conference
        .bin
        .by_name("mixer")
        .unwrap()
        .static_pad("src")
        .unwrap();
    output.add_probe(
        PadProbeType::QUERY_UPSTREAM | PadProbeType::PUSH,
        move |_, _| {
            count.fetch_add((std::thread::current().id() == thread).into(), SeqCst);
            PadProbeReturn::Ok
        },
    );
    for number in 1..10 {
        conference
            .input
            .testclock()
            .unwrap()
            .advance_time(600_000_000);
        (1..=5).for_each(|ssrc| conference.send(ssrc, number..number + 1));
    }
    assert_eq!(queries.load(SeqCst), 0);
}

#[test]
fn an_element_that_has_gone_leaves_no_handler_on_the_host() {
    init();
    let description = "rtpbin name=rtpbin neteqsrc name=neteq attach=true pt-map=map,96=PCMU/8000";
    let pipeline: gst::Bin = gst::parse::launch(description).unwrap().downcast().unwrap();
    let [rtpbin, neteq] = ["rtpbin", "neteq"].map(|name| pipeline.by_name(name).unwrap());
    let signal = glib::subclass::SignalId::lookup("request-pt-map", rtpbin.type_()).unwrap();
    let has_handler = || glib::signal::signal_has_handler_pending(&rtpbin, signal, None, true);
    neteq.set_state(gst::State::Ready).unwrap();
    assert!(has_handler());
    neteq.set_state(gst::State::Null).unwrap();
    assert!(!has_handler());
}
