// SPDX-License-Identifier: MPL-2.0

//! What the application and the host do with `rtpjitterbuffer` and the session still holds.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};

use gst::prelude::*;
use gst::{PadProbeReturn, PadProbeType, ReferenceTimestampMeta, glib};

use crate::host::{Host, OPUS, PCMU, VIDEO};
use crate::{SSRC, sender_report, wait_until};

const NETEQ: &str = "neteqsrc name=neteq";

#[test]
fn each_stream_has_a_stock_jitter_buffer_and_only_audio_starts_early() {
    let mut host = Host::attached();
    host.rtpbin.connect("new-jitterbuffer", false, |arguments| {
        let jitterbuffer = arguments[1].get::<gst::Element>().unwrap();
        jitterbuffer.set_property("rtx-delay", arguments[3].get::<u32>().unwrap() as i32);
        None
    });
    host.send_as(1, VIDEO, 1);
    host.send_as(2, OPUS, 1);
    let settings = |part: &gst::Element| {
        (
            part.property::<i32>("rtx-delay"),
            part.property::<u32>("faststart-min-packets"),
        )
    };
    let mut found: Vec<_> = host.jitterbuffers().iter().map(settings).collect();
    found.sort_unstable();
    assert_eq!(found, [(1, 0), (2, 1)]);
}

fn reported_loss(numbers: &[u16], attaches: bool) -> i32 {
    let mut host = Host::stock(PCMU);
    host.link(&format!("{NETEQ} attach={attaches}"));
    host.send(numbers.iter().copied());
    let session: glib::Object = host.session().property("internal-session");
    let source: glib::Object = session.emit_by_name("get-source-by-ssrc", &[&SSRC]);
    let stats: gst::Structure = source.property("stats");
    stats.get("packets-lost").unwrap()
}

#[test]
fn receiver_reports_count_what_the_stock_session_does() {
    for numbers in [[0, 1, 2, 5], [65535, 0, 1, 2], [7, 8, 10, 11]] {
        assert_eq!(
            reported_loss(&numbers, true),
            reported_loss(&numbers, false)
        );
    }
    assert_eq!(reported_loss(&[0, 2, 1, 4], true), 1);
}

#[test]
fn a_lone_packet_makes_no_stream() {
    let mut host = Host::stock(PCMU);
    gstneteq::attach(&host.bin).unwrap();
    (1..10).for_each(|ssrc| host.send_as(ssrc, 0, 0));
    assert!(host.jitterbuffers().is_empty());
}

/// The times that a report ahead of the first packet makes the jitter buffer emit `handle-sync`.
fn syncs_by_early_report(attaches: bool) -> usize {
    let mut host = Host::stock(PCMU);
    host.link(&format!("{NETEQ} attach={attaches}"));
    host.rtcp.push(sender_report(SSRC, 160)).unwrap();
    let (synced, syncs) = mpsc::channel();
    host.jitterbuffers()[0].connect("handle-sync", false, move |_| {
        let _ = synced.send(());
        None
    });
    host.send(1..=3);
    syncs.try_iter().count()
}

#[test]
fn an_early_sender_report_is_used_as_by_the_stock_chain() {
    assert_eq!(syncs_by_early_report(true), syncs_by_early_report(false));
}

#[test]
fn a_sender_report_dates_the_audio() {
    let mut host = Host::attached();
    host.rtpbin
        .set_property("add-reference-timestamp-meta", true);
    let branch = host.link(NETEQ);
    let times = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&times);
    let output = branch.part("neteq").static_pad("src").unwrap();
    output.add_probe(PadProbeType::BUFFER, move |_, info| {
        let metas = info.buffer().unwrap().iter_meta::<ReferenceTimestampMeta>();
        let ntp = metas.filter(|meta| meta.reference().to_string().contains("x-ntp"));
        seen.lock()
            .unwrap()
            .extend(ntp.map(|meta| meta.timestamp().mseconds()));
        PadProbeReturn::Ok
    });
    host.send([1]);
    host.rtcp.push(sender_report(SSRC, 160)).unwrap();
    let mut numbers = 2..;
    wait_until(|| {
        host.send(numbers.next());
        host.advance(20);
        !times.lock().unwrap().is_empty()
    });
    let elapsed = 20 * u64::from(numbers.start);
    assert!((1_000_500..1_000_500 + elapsed).contains(&times.lock().unwrap()[0]));
}

#[test]
fn the_first_nack_raises_the_rtcp_bandwidth_unless_it_was_set() {
    for (before, after) in [(0.05, 0.9), (0.1, 0.1)] {
        let mut host = Host::attached();
        let branch = host.link(NETEQ);
        host.session().set_property("rtcp-fraction", before);
        host.send([1]);
        wait_until(|| branch.count("packets-received") == 1);
        assert_eq!(host.session().property::<f64>("rtcp-fraction"), before);
        let nack = gst::Structure::builder("GstRTPRetransmissionRequest").field("seqnum", 2u32);
        branch
            .input
            .push_event(gst::event::CustomUpstream::new(nack.build()));
        assert_eq!(host.session().property::<f64>("rtcp-fraction"), after);
    }
}

#[test]
fn the_jitter_buffer_sends_nacks_only_for_a_stream_that_is_not_tapped() {
    for (chain, sends) in [
        ("neteqsrc do-retransmission=false", false),
        ("rtppcmudepay", true),
    ] {
        let mut host = Host::attached();
        host.rtpbin.set_property("do-retransmission", true);
        host.link(chain);
        host.send([1, 2]);
        host.await_output(2);
        host.drain();
        let jitterbuffer = host.jitterbuffers().remove(0);
        let made = Arc::new(AtomicU32::new(0));
        let count = Arc::clone(&made);
        let feeder = jitterbuffer.static_pad("sink").unwrap().peer().unwrap();
        feeder.add_probe(PadProbeType::EVENT_UPSTREAM, move |_, info| {
            count.fetch_add(
                info.event()
                    .unwrap()
                    .has_name("GstRTPRetransmissionRequest")
                    .into(),
                SeqCst,
            );
            PadProbeReturn::Ok
        });
        host.send([9]);
        wait_until(|| {
            host.advance(10);
            let stats: gst::Structure = jitterbuffer.property("stats");
            stats.get::<u64>("num-lost").unwrap() >= 6
        });
        assert_eq!(made.load(SeqCst) > 0, sends, "{chain}");
    }
}

#[test]
fn clear_ssrc_leaves_no_element_behind() {
    let mut host = Host::attached();
    let branch = host.link(NETEQ);
    host.send([1, 3]);
    wait_until(|| branch.count("packets-received") == 2);
    let jitterbuffer = host.jitterbuffers().remove(0).downgrade();
    let pad = host.rtpbin.src_pads().remove(0).downgrade();
    host.rtpbin
        .emit_by_name::<()>("clear-ssrc", &[&0u32, &SSRC]);
    // The messages on the bus refer to their sources.
    host.bus.set_flushing(true);
    wait_until(|| jitterbuffer.upgrade().is_none() && pad.upgrade().is_none());
}
