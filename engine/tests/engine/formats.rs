// SPDX-License-Identifier: MPL-2.0

//! The codecs, rates, channel counts and headers.

use neteq_engine::{AudioFormat, Origin, Outcome, PayloadFormat};

use crate::simulation::*;

const DYNAMIC: u8 = 100;

fn call_of(format: &str, packets: Vec<Packet>) -> Call {
    let mut engine = engine(fixed(40));
    engine.map_payload(DYNAMIC, format.parse().unwrap());
    Call::new(engine, packets)
}

/// A tone of 300 Hz on the first channel, 400 on the second, and so on.
fn chord(rate: usize, channels: usize, ms: usize) -> Vec<f32> {
    let tones: Vec<Vec<f32>> = (0..channels)
        .map(|channel| tone(rate, 300.0 + 100.0 * channel as f64, ms))
        .collect();
    (0..tones[0].len())
        .flat_map(|i| tones.iter().map(move |tone| tone[i]))
        .collect()
}

fn channel(audio: &[f32], index: usize, channels: usize) -> Vec<f32> {
    audio
        .iter()
        .skip(index)
        .step_by(channels)
        .copied()
        .collect()
}

#[test]
fn linear_audio_of_any_rate_and_width_is_exact_and_does_not_drift() {
    for (bytes, rate, channels, length) in [
        (2, 8000, 2, 160),
        (2, 11_025, 1, 256),
        (3, 22_050, 3, 441),
        (2, 44_100, 2, 347),
        (3, 96_000, 8, 96),
    ] {
        let mut sent = chord(rate, channels, 4000);
        sent.truncate(sent.len() - sent.len() % (length * channels));
        let payloads = sent
            .chunks(length * channels)
            .map(|part| (part.len() / channels, linear(part, bytes)));
        let call = call_of(
            &format!("L{}/{rate}/{channels}", 8 * bytes),
            stream(DYNAMIC, rate, payloads),
        )
        .finish();
        assert_eq!(
            call.engine.output_format(),
            AudioFormat::new(rate as u32, channels as u32).ok()
        );
        assert!(find(&call.audio, &sent).is_some(), "{rate}");
        assert_eq!(call.audio.len(), rate * call.ticks.len() / 100 * channels);
    }
}

#[test]
fn multiopus_comes_out_in_wav_order() {
    let mapping = [0, 4, 1, 2, 3, 5];
    let mut encoder =
        opus::MSEncoder::new(48_000, 4, 2, &mapping, opus::Application::Audio).unwrap();
    let sent = chord(48_000, 6, 1000);
    let payloads = sent
        .chunks(960 * 6)
        .map(|part| (960, encoder.encode_vec_float(part, 4000).unwrap()));
    let packets = without(&stream(DYNAMIC, 48_000, payloads), |i| i == 40);
    let call = call_of(
        "multiopus/48000/6;num_streams=4;coupled_streams=2;channel_mapping=0,4,1,2,3,5",
        packets,
    )
    .finish();
    for (place, in_vorbis_order) in [0, 2, 1, 5, 3, 4].into_iter().enumerate() {
        let own = channel(call.between(300, 800), place, 6);
        assert!(
            amplitude(&own, 48_000, 300.0 + 100.0 * f64::from(in_vorbis_order)) > 0.3,
            "{place}"
        );
    }
    assert_eq!(call.stats().concealed_samples, 960);
}

#[test]
fn g722_plays_at_sixteen_kilohertz_on_its_clock_of_eight() {
    let mut encoder = nanoaudio_g722::G722Encoder::new();
    let sent: Vec<i16> = tone(RATE, 5000.0, 1000)
        .iter()
        .map(|sample| (sample * 32768.0) as i16)
        .collect();
    let payloads = sent.chunks(320).map(|part| {
        (
            160,
            part.chunks(2)
                .map(|pair| encoder.encode_pair(pair[0], pair[1]))
                .collect(),
        )
    });
    let call = play(stream(9, 8000, payloads));
    assert_eq!(
        call.engine.output_format(),
        AudioFormat::new(16_000, 1).ok()
    );
    assert!((amplitude(call.between(200, 900), RATE, 5000.0) - 0.4).abs() < 0.03);
    assert_eq!((call.stats().concealed_samples, call.stretched()), (0, 0));
}

#[test]
fn codecs_switch_mid_call_with_one_output_format_and_no_gap() {
    let codecs = [
        pcmu(&tone(8000, 250.0, 3000)),
        opus(&tone(48_000, 250.0, 3000)),
        l16(&tone(RATE, 250.0, 3000)),
    ];
    for first in 0..3 {
        let packets = (0..150).map(|i| codecs[(first + i / 30) % 3][i].clone());
        let call = play(packets.collect());
        let rate = [8000, 48_000, RATE][first];
        assert_eq!(
            call.engine.output_format(),
            AudioFormat::new(rate as u32, 1).ok()
        );
        for part in 0..5 {
            let played = call.between(600 * part + 200, 600 * part + 600);
            assert!(amplitude(played, rate, 250.0) > 0.33, "{first} {part}");
        }
        assert_eq!(
            (call.stats().concealed_samples, call.stats().packets_lost),
            (0, 0)
        );
        assert_eq!(call.delay_ms(2900), 10);
    }
}

#[test]
fn the_caller_may_choose_the_output_format() {
    let mut call = Call::new(engine(|_| {}), pcmu(&tone(8000, 500.0, 1000)));
    call.engine
        .set_output_format(AudioFormat::new(44_100, 2).unwrap());
    let call = call.finish();
    for index in 0..2 {
        assert!(
            (amplitude(&channel(call.between(200, 800), index, 2), 44_100, 500.0) - 0.4).abs()
                < 0.01
        );
    }
    assert_eq!(call.stats().concealed_samples, 0);
}

#[test]
fn csrcs_extensions_and_padding_are_not_audio() {
    let sent = tone(RATE, 300.0, 20);
    let mut bytes = l16(&sent)[0].bytes();
    bytes[0] = 0xB2;
    bytes.splice(
        12..12,
        [[1; 4], [2; 4], [0xBE, 0xDE, 0, 1], [0x10, 9, 0, 0]].concat(),
    );
    bytes.extend([0, 0, 3]);
    let mut call = Call::new(engine(|_| {}), Vec::new());
    assert_eq!(
        call.engine.insert(&bytes, ms(0), Origin::Original).outcome,
        Outcome::Queued
    );
    let call = call.finish();
    assert_eq!(
        (&call.audio, call.stats().header_bytes_received),
        (&sent, 31)
    );
}

#[test]
fn a_refused_format_says_what_to_use() {
    for (text, advice) in [
        ("AMR/8000", "use OPUS"),
        ("L16/192000", "8000 to 96000"),
        ("L24/48000/65", "1 to 64"),
        ("L16", "opus/48000/2"),
        ("multiopus/48000/6", "num_streams"),
    ] {
        let error = text.parse::<PayloadFormat>().unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}

#[test]
fn short_names_and_parameters_are_read() {
    let read = |text: &str| {
        text.parse::<PayloadFormat>()
            .map(|format| format.to_string())
    };
    assert_eq!(read("opus").unwrap(), "opus/48000/2");
    assert_eq!(read("pcmu").unwrap(), "PCMU/8000");
    let stereo = "opus/48000/2;sprop-stereo=1";
    assert_eq!(read("opus;stereo=1").unwrap(), stereo);
    assert_eq!(read("RTX/8000; apt=0").unwrap(), "rtx/8000;apt=0");
    for text in ["L16", "rtx/8000", "rtx/8000;apt=128"] {
        assert!(read(text).is_err(), "{text}");
    }
}

#[test]
fn linear_channels_go_to_the_speakers_that_channel_order_names() {
    // Left, right, left and right surround, and centre.
    let instant = [0.125, 0.25, 0.375, 0.5, 0.625];
    for (name, bytes) in [("L16", 2), ("L24", 3)] {
        let mut engine = engine(|_| {});
        let format = format!("{name}/8000/5;channel-order=DV.LRLsRsC");
        engine.map_payload(L16, format.parse().unwrap());
        let payloads = (0..20).map(|_| (160, linear(&instant.repeat(160), bytes)));
        let call = Call::new(engine, stream(L16, 8000, payloads)).finish();
        assert!(find(&call.audio, &[0.125, 0.25, 0.625, 0.375, 0.5].repeat(2000)).is_some());
    }
}
