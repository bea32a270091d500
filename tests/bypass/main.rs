// SPDX-License-Identifier: MPL-2.0

//! `neteqbypass` alone, and `attach` on a real `rtpbin`. The other hosts are in tests/system/hosts.

mod attach;
mod conference;
mod element;
mod follow_ssrc;
mod host;
mod host_duties;

use std::sync::Once;
use std::time::{Duration, Instant};

const SSRC: u32 = 0x1234;

fn init() {
    static INIT: Once = Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        gstneteq::plugin_register_static().unwrap();
    });
}

fn caps(fields: &str) -> gst::Caps {
    format!("application/x-rtp,{fields}").parse().unwrap()
}

/// 20 ms at 8 kHz.
fn packet(ssrc: u32, payload_type: u8, sequence: u16) -> gst::Buffer {
    let packet = rtp_types::RtpPacketBuilder::new()
        .ssrc(ssrc)
        .payload_type(payload_type)
        .sequence_number(sequence)
        .timestamp(160 * u32::from(sequence))
        .payload([0x55; 160].as_slice());
    gst::Buffer::from_mut_slice(packet.write_vec().unwrap())
}

fn sequence(buffer: &gst::BufferRef) -> u16 {
    let bytes = buffer.map_readable().unwrap();
    u16::from_be_bytes([bytes[2], bytes[3]])
}

/// Says that `rtp_timestamp` is 1000.5 s on the sender's clock.
fn sender_report(ssrc: u32, rtp_timestamp: u32) -> gst::Buffer {
    let words = [0x80c8_0006, ssrc, 1000, 1 << 31, rtp_timestamp, 0, 0];
    gst::Buffer::from_slice(words.map(u32::to_be_bytes).concat())
}

fn next_warning(bus: &gst::Bus) -> String {
    let patience = gst::ClockTime::from_seconds(20);
    let message = bus.timed_pop_filtered(patience, &[gst::MessageType::Warning]);
    match message.as_ref().map(|message| message.view()) {
        Some(gst::MessageView::Warning(warning)) => warning.error().to_string(),
        _ => panic!("no warning was posted"),
    }
}

/// Only a hung stream takes too long for this.
#[track_caller]
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(
            start.elapsed() < Duration::from_secs(20),
            "it never happened"
        );
        std::thread::sleep(Duration::from_millis(2));
    }
}
