// SPDX-License-Identifier: MPL-2.0

//! Output files appear whole or not at all.

use std::fs;

use crate::calls::Call;
use crate::files::capture;
use crate::run::{Folder, L16};

#[test]
fn a_failed_replay_leaves_the_folder_as_it_was() {
    let folder = Folder::with(&capture(&Call::default().send()));
    folder.write("out.wav", "old audio");
    folder.write("out.json", "old statistics");
    folder.assert_refuses("--stats out.json --report out.html", "unknown");
    let flags = format!("{L16} --stats out.json --report absent/out.html");
    folder.assert_refuses(&flags, "cannot write absent/out.html");
    assert_eq!(folder.read("out.wav"), "old audio");
    assert_eq!(folder.read("out.json"), "old statistics");
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 3);
}

#[test]
fn an_input_or_another_output_is_not_overwritten() {
    let file = capture(&Call::default().send());
    let folder = Folder::with(&file);
    folder.assert_refuses(&format!("{L16} --stats ./call.pcap"), "also an input");
    folder.assert_refuses(&format!("{L16} --stats out.wav"), "another output");
    assert_eq!(fs::read(folder.path("call.pcap")).unwrap(), file);
}

#[cfg(unix)]
#[test]
fn links_and_pipes_are_written_through() {
    let folder = Folder::with(&capture(&Call::default().send()));
    folder.write("real.json", "old");
    std::os::unix::fs::symlink("real.json", folder.path("out.json")).unwrap();
    folder.play(L16);
    let piped = folder.run(&format!("{L16} --stats /dev/stdout")).stdout;
    for text in [folder.read("real.json").as_bytes(), &piped] {
        let stats: serde_json::Value = serde_json::from_slice(text).unwrap();
        assert_eq!(stats["packets-received"], 50);
    }
}

#[test]
fn a_dash_is_standard_output_for_one_result() {
    let folder = Folder::with(&capture(&Call::default().send()));
    let piped = folder.run(&format!("{L16} --stats -")).stdout;
    let stats: serde_json::Value = serde_json::from_slice(&piped).unwrap();
    assert_eq!(stats["packets-received"], 50);
    let piped = folder.run(&format!("{L16} -o -")).stdout;
    assert!(hound::WavReader::new(&piped[..]).unwrap().len() >= 8000);
    folder.assert_refuses(&format!("{L16} --stats - --list"), "standard output");
    assert!(!folder.path("-").exists());
}

#[test]
fn the_summary_counts_discarded_packets() {
    let call = Call {
        packets: 500,
        ..Call::default()
    };
    let mut packets = call.send();
    packets.iter_mut().for_each(|it| it.time = call.start);
    let played = Folder::with(&capture(&packets)).play(L16);
    let discarded = played.stats["packets-discarded"].as_u64().unwrap();
    assert!(discarded > 100);
    played.assert_says(&format!("discarded {discarded},"));
}
