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

#[cfg(unix)]
#[test]
fn an_interrupt_leaves_no_temporary_file() {
    use std::io::Read;
    use std::process::{Command, Stdio};

    let call = Call {
        packets: 2000,
        ..Call::default()
    };
    let folder = Folder::with(&capture(&call.send()));
    // The report is larger than a pipe, so the program waits there with its other outputs made.
    let mut command = folder.command(&format!("call.pcap {L16} -o out.wav --report -"));
    let mut replay = command.stdout(Stdio::piped()).spawn().unwrap();
    replay
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut [0])
        .unwrap();
    // A background job would ignore Ctrl-C's SIGINT.
    let interrupt = format!("kill -TERM {}", replay.id());
    assert!(
        Command::new("sh")
            .args(["-c", &interrupt])
            .status()
            .unwrap()
            .success()
    );
    assert!(!replay.wait().unwrap().success());
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 1);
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
    for packet in packets.iter_mut() {
        packet.time = call.start;
    }
    let played = Folder::with(&capture(&packets)).play(L16);
    let discarded = played.stats["packets-discarded"].as_u64().unwrap();
    assert!(discarded > 100);
    played.assert_says(&format!("discarded {discarded},"));
}

#[test]
fn a_wav_of_more_than_two_channels_names_its_speakers() {
    for (channels, mask) in [(3, 0x7_u32), (6, 0x3F), (8, 0x63F), (9, 0)] {
        let packets = Call::default().send_with(|_| vec![1; 320 * channels]);
        let folder = Folder::with(&capture(&packets));
        let played = folder.play(&format!("--pt 96=L16/8000/{channels}"));
        assert_eq!(usize::from(played.format.1), channels);
        let wav = std::fs::read(folder.path("out.wav")).unwrap();
        assert_eq!(
            (&wav[20..22], &wav[40..44]),
            (&[0xFE, 0xFF][..], &mask.to_le_bytes()[..])
        );
        assert_eq!(wav[4..8], (wav.len() as u32 - 8).to_le_bytes());
    }
}

#[test]
fn the_statistics_have_the_capture_time_of_the_first_packet() {
    let mut call = Call::default();
    call.start += std::time::Duration::from_micros(62_500);
    let played = Folder::with(&capture(&call.send())).play(L16);
    assert_eq!(played.stats["start-time"], 1_700_000_000.062_5);
}
