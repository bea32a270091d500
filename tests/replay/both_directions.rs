// SPDX-License-Identifier: MPL-2.0

//! `--call`.

use std::time::Duration;

use crate::calls::{Call, EPOCH, address, in_time_order};
use crate::files::capture;
use crate::run::{Folder, L16};

const LATER: Duration = Duration::from_millis(700);

fn folder(calls: &[&Call]) -> Folder {
    Folder::with(&capture(&in_time_order(
        calls.iter().map(|call| call.send()),
    )))
}

#[test]
fn each_direction_has_a_channel_on_the_captures_clock() {
    for rate in [8000, 22_050] {
        let there = Call {
            rate,
            ..Call::default()
        };
        let back = Call {
            packets: 80,
            ..there.answer(LATER + Duration::from_millis(10))
        };
        let folder = folder(&[&there, &back]);
        let played = folder.play(&format!("--pt 96=L16/{rate} --call --report out.html"));
        let left = played.channel(0);
        let right = played.channel(1);
        let lag = right.find(&back).unwrap() - left.find(&there).unwrap();
        assert!(lag.abs_diff(rate as usize * 71 / 100) <= 1, "{lag}");
        assert!((2.3..2.4).contains(&played.seconds()));

        for (side, packets, start) in [(left, 50, 0.0), (right, 80, 0.71)] {
            assert_eq!(side.stats["packets-received"], packets);
            assert_eq!(side.stats["concealed-samples"], 0);
            assert_eq!(side.stats["start-time"], EPOCH.as_secs_f64() + start);
        }
        let page = folder.read("out.html");
        assert_eq!(page.matches("<canvas").count(), 2);
        assert!(page.contains("On the right:</b> SSRC 0x5432FFFE"));
    }
}

#[test]
fn the_file_has_the_higher_of_two_rates() {
    let there = Call::default();
    let back = Call {
        payload_type: 97,
        rate: 16_000,
        ..there.answer(LATER)
    };
    let played = folder(&[&there, &back]).play(&format!("{L16} --pt 97=L16/16000 --call"));
    assert_eq!(played.format, (16_000, 2));
    played.channel(1).assert_has(&back);
    assert!(
        played.channel(0).samples[4000..12_000]
            .iter()
            .any(|&sample| sample > 11_000)
    );
}

#[test]
fn either_stream_picks_its_call_among_several_between_the_same_hosts() {
    let first = Call::default();
    let second = Call {
        from: address("192.0.2.1:40002"),
        to: address("192.0.2.2:5006"),
        ssrc: 5,
        pitch: 300.3,
        start: EPOCH + Duration::from_millis(10),
        packets: 100,
        ..first
    };
    let backs = [first.answer(LATER), second.answer(LATER)];
    let folder = folder(&[&first, &second, &backs[0], &backs[1]]);
    for (pick, there, back) in [
        ("", &second, &backs[1]),
        ("--stream 1", &first, &backs[0]),
        ("--stream 3", &first, &backs[0]),
        ("--stream 4", &second, &backs[1]),
    ] {
        let played = folder.play(&format!("{L16} --call {pick}"));
        played.channel(0).assert_has(there);
        played.channel(1).assert_has(back);
    }
}

#[test]
fn the_answer_may_come_from_other_ports_unless_it_is_another_calls() {
    let there = Call::default();
    let back = Call {
        from: address("192.0.2.2:6000"),
        to: address("192.0.2.1:6002"),
        ..there.answer(LATER)
    };
    let flags = format!("{L16} --call --stream 1");
    folder(&[&there, &back])
        .play(&flags)
        .channel(1)
        .assert_has(&back);

    let its_own = Call {
        ssrc: 9,
        ..back.answer(Duration::ZERO)
    };
    let played = folder(&[&there, &back, &its_own]).play(&flags);
    played.assert_says("the right channel is silent: no audio goes back");
    played.channel(0).assert_has(&there);
    assert!(
        played.stats["right"].is_null()
            && played.channel(1).samples.iter().all(|&sample| sample == 0)
    );
}

#[test]
fn a_direction_that_cannot_be_played_is_named() {
    let there = Call::default();
    let back = Call {
        payload_type: 97,
        ..there.answer(LATER)
    };
    let played = folder(&[&there, &back]).play(&format!("{L16} --call"));
    played.assert_says("the right channel is silent: cannot play SSRC 0x5432FFFE");
}
