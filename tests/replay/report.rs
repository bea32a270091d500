// SPDX-License-Identifier: MPL-2.0

//! The `--report` page.

use std::fs;
use std::time::Duration;

use base64::prelude::*;
use serde_json::Value;

use crate::calls::{Call, Packet, in_time_order};
use crate::files::capture;
use crate::run::{Folder, L16};

const LOST: usize = 3;
const LATE: usize = 4;
const CONCEALED: usize = 6;
const PAUSE: usize = 9;

fn between<'a>(page: &'a str, before: &str, after: char) -> &'a str {
    let (_, rest) = page.split_once(before).unwrap();
    rest.split_once(after).unwrap().0
}

fn slots(page: &str) -> Vec<Value> {
    let timeline: Value = serde_json::from_str(between(page, "application/json\">", '<')).unwrap();
    timeline["slots"].as_array().unwrap().clone()
}

/// The slots in which a lane is marked, with the counts.
fn marks(slots: &[Value], lane: usize) -> Vec<(usize, u64)> {
    let counts = slots.iter().map(|slot| slot[lane].as_u64().unwrap());
    counts.enumerate().filter(|(_, count)| *count > 0).collect()
}

fn with_a_delay_spike_and_a_late_packet() -> Vec<Packet> {
    let mut packets = Call {
        packets: 150,
        ..Call::default()
    }
    .send();
    packets[100].time += Duration::from_millis(205);
    packets.drain(30..45);
    in_time_order([packets])
}

#[test]
fn the_page_has_the_calls_events_audio_and_stall_rate() {
    let folder = Folder::with(&capture(&with_a_delay_spike_and_a_late_packet()));
    let played = folder.play(&format!("{L16} --report out.html"));
    let page = folder.read("out.html");

    let slots = slots(&page);
    assert_eq!(marks(&slots, LOST), [(90, 15)]);
    assert_eq!(marks(&slots, LATE), [(220, 1)]);
    assert_eq!(slots[220][0][1], 205.0, "the late packet's delay");
    assert_eq!(slots[200][1][0], 60.0, "the target");
    assert!((30..36).contains(&marks(&slots, CONCEALED).len()));

    let audio = BASE64_STANDARD.decode(between(&page, "audio/wav;base64,", '"'));
    assert_eq!(audio.unwrap(), fs::read(folder.path("out.wav")).unwrap());

    let stall_rate = 100.0 * played.stats["stall-rate"].as_f64().unwrap();
    assert!((9.0..11.0).contains(&stall_rate), "300 ms in 3 s");
    let shown = between(&page, "stall rate</dt><dd>", '%');
    assert_eq!(shown, format!("{stall_rate:.2}"));
}

#[test]
fn an_outage_is_drawn_as_concealment_and_a_pause_is_not() {
    let mut packets = Call {
        packets: 600,
        ..Call::default()
    }
    .send();
    packets.drain(100..350);
    packets.drain(200..300);
    for packet in &mut packets[200..] {
        let sequence = u16::from_be_bytes([packet.payload[2], packet.payload[3]]) - 100;
        packet.payload[2..4].copy_from_slice(&sequence.to_be_bytes());
    }
    let folder = Folder::with(&capture(&packets));
    folder.play(&format!("{L16} --report out.html"));
    let slots = slots(&folder.read("out.html"));
    assert_eq!(marks(&slots[210..700], CONCEALED).len(), 490);
    assert_eq!(marks(&slots[930..1100], PAUSE).len(), 170);
}

#[test]
fn a_long_call_has_wider_slots_and_the_start_of_its_audio() {
    let mut packets = Call {
        rate: 48_000,
        ..Call::default()
    }
    .send();
    packets.remove(10);
    for packet in &mut packets[25..] {
        packet.time += Duration::from_secs(700);
    }
    let folder = Folder::with(&capture(&packets));
    assert!(
        folder
            .run("--pt 96=L16/48000 --report out.html")
            .status
            .success()
    );
    let page = folder.read("out.html");
    assert_eq!(between(&page, "\"slotMs\":", ','), "40");
    assert_eq!(marks(&slots(&page), LOST), [(5, 1)]);
    assert!(page.contains("only the first 500 s"));
    assert!(page.len() < 66_000_000);
}

#[test]
fn text_from_the_capture_stays_text() {
    let call = Call::default();
    let mut packets = call.send();
    packets[20].payload[1] = 97;
    let invite = call.invite(
        "RTP/AVP",
        "L16/8000\r\na=rtpmap:97 <img src=x>&@@audio@@/8000",
    );
    let folder = Folder::with(&capture(&in_time_order([vec![invite], packets])));
    folder.play("--report out.html");
    let page = folder.read("out.html");
    assert!(page.contains("&lt;img src=x&gt;&amp;@@audio@@"));
    assert!(!page.contains("<img"));
}

#[test]
fn every_loss_is_marked_across_wraps_and_the_audio_can_be_left_out() {
    let call = Call {
        payload_type: 0,
        packets: 140_000,
        ..Call::default()
    };
    let mut packets = call.send_with(|_| vec![0xff; 160]);
    packets.swap(70_001, 70_002);
    packets[70_002].time = packets[70_001].time;
    let kept = (1..).zip(packets).filter(|(number, _)| number % 999 != 0);
    let folder = Folder::with(&capture(
        &kept.map(|(_, packet)| packet).collect::<Vec<_>>(),
    ));
    let output = folder.run("--report out.html --report-audio false");
    assert!(output.status.success());
    let page = folder.read("out.html");
    let marked: u64 = marks(&slots(&page), LOST).iter().map(|mark| mark.1).sum();
    assert_eq!(marked, 140);
    assert!(page.contains("holds no audio") && !page.contains("base64"));
    assert!(page.len() < 2_000_000);
}
