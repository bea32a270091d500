// SPDX-License-Identifier: MPL-2.0

//! AC-3, MPEG audio, Vorbis and iLBC as real senders have them.

use gst::glib;
use gstneteq::installed::numbered_format;

use crate::encoded::{Encoded, Packet};
use crate::playback::{arrivals, assert_is_flawless, engine_for, fixed_delay, play, power};

#[test]
fn ac3_whatever_its_payload_header_says() {
    for (rate, mtu) in [(48_000, 1400), (44_100, 1400), (32_000, 200)] {
        let sending = format!("avenc_ac3 bitrate=96000 ! ac3parse ! rtpac3pay mtu={mtu}");
        let stream = Encoded::by(&sending, rate, 2);
        let stock = stream.stock("rtpac3depay ! a52dec");
        assert_is_flawless(
            &stream.map(|_, payload| [&[payload[1], payload[0]], &payload[2..]].concat()),
            &stock,
        );
        assert_is_flawless(
            &stream.map(|_, payload| [&[0, 0], &payload[2..]].concat()),
            &stock,
        );
    }
}

const MP3: &str = "lamemp3enc target=bitrate cbr=true bitrate=64 ! rtpmpapay max-ptime=30000000";

#[test]
fn mpeg_audio_with_padding_or_a_false_offset() {
    let stream = Encoded::by(MP3, 48_000, 1);
    let stock = stream.stock("rtpmpadepay ! decodebin");
    assert_is_flawless(
        &stream.map(|_, payload| [payload, &[0; 3]].concat()),
        &stock,
    );
    assert_is_flawless(
        &stream.map(|_, payload| [&[0, 0, 1, 2], &payload[4..]].concat()),
        &stock,
    );
}

/// An MP3 stream of one frame in each packet, and the application data unit of each.
pub fn mp3_units() -> (Encoded, Vec<Vec<u8>>) {
    // The header and side information of a mono frame, which begins with what it has borrowed.
    const START: usize = 21;
    let plain = Encoded::by(MP3, 48_000, 1);
    let frames: Vec<&[u8]> = plain
        .packets
        .iter()
        .map(|packet| &packet.payload[4..])
        .collect();
    let data: Vec<u8> = frames
        .iter()
        .flat_map(|frame| &frame[START..])
        .copied()
        .collect();
    let data_start = |index: usize| match frames.get(index) {
        Some(frame) => {
            index * (frame.len() - START)
                - (usize::from(frame[4]) << 1 | usize::from(frame[5] >> 7))
        }
        None => data.len(),
    };
    let unit = |index: usize| {
        let own = &data[data_start(index)..data_start(index + 1)];
        [&frames[index][..START], own].concat()
    };
    let units = (0..frames.len()).map(unit).collect();
    (plain, units)
}

#[test]
fn mp3_as_application_data_units_whole_or_in_fragments() {
    let (plain, units) = mp3_units();
    let stock = plain.stock("rtpmpadepay ! mpegaudioparse ! avdec_mp3float");
    for most in [1400, 70] {
        let packets = |index: usize| {
            let unit = &units[index];
            let packet = |(number, part): (usize, &[u8])| {
                let descriptor = u16::from(number > 0) << 15 | 1 << 14 | unit.len() as u16;
                let payload = [&descriptor.to_be_bytes(), part].concat();
                Packet::new(plain.packets[index].timestamp, payload)
            };
            unit.chunks(most)
                .enumerate()
                .map(packet)
                .collect::<Vec<_>>()
        };
        let stream = Encoded {
            caps: plain.caps.clone(),
            packets: (0..units.len()).flat_map(packets).collect(),
        };
        for name in ["MPA-ROBUST", "X-MP3-DRAFT-03"] {
            let fields = format!("encoding-name={name},clock-rate=90000");
            assert_is_flawless(&stream.clone().named(&fields), &stock);
        }
    }
    let bare = plain.map(|index, _| units[index].clone());
    assert_is_flawless(
        &bare.named("encoding-name=X-MP3-DRAFT-00,clock-rate=90000"),
        &stock,
    );
}

#[test]
fn vorbis_without_a_comment_header_as_from_ffmpeg() {
    let mut stream = Encoded::by("vorbisenc ! rtpvorbispay", 44_100, 2);
    let stock = stream.stock("rtpvorbisdepay ! vorbisdec");
    let format = stream.caps.structure(0).unwrap();
    let mut packed = glib::base64_decode(format.get("configuration").unwrap());
    let identification = usize::from(packed[10]);
    let comment = std::mem::take(&mut packed[11]);
    packed.drain(12 + identification..12 + identification + usize::from(comment));
    let length = u16::from_be_bytes([packed[7], packed[8]]) - u16::from(comment);
    packed[7..9].copy_from_slice(&length.to_be_bytes());
    stream
        .caps
        .make_mut()
        .set("configuration", glib::base64_encode(&packed));
    assert_is_flawless(&stream, &stock);
}

#[test]
fn ilbc_in_both_modes_whichever_is_named() {
    gst::init().unwrap();
    if gst::ElementFactory::find("avdec_ilbc").is_none() {
        let refusal = numbered_format(96, Some("iLBC/8000")).unwrap_err();
        return assert!(refusal.to_string().contains("avdec_ilbc"), "{refusal}");
    }
    for (ms, bytes) in [(20, 38), (30, 50)] {
        // GStreamer has no encoder. Any bits are a frame, if its start block and last bit are valid.
        let mut random = fastrand::Rng::with_seed(1);
        let mut frame = || {
            let mut frame: Vec<u8> = (0..bytes).map(|_| random.u8(..)).collect();
            let (at, mask, start) = if ms == 20 {
                (2, 0x0C, 0x04)
            } else {
                (5, 0xE0, 0x20)
            };
            frame[at] = frame[at] & !mask | start;
            frame[bytes - 1] &= !1;
            frame
        };
        let frames: Vec<_> = (0..120).map(|_| frame()).collect();
        let played = [(1, ms), (2, ms), (2, 50 - ms)].map(|(count, named)| {
            let packet = |(frames, index): (&[Vec<u8>], u32)| {
                Packet::new(8 * ms * count as u32 * index, frames.concat())
            };
            let stream = Encoded {
                packets: frames.chunks(count).zip(0..).map(packet).collect(),
                ..Encoded::g729()
            };
            let stream = stream.named(&format!(
                "encoding-name=ILBC,clock-rate=8000,mode=(string){named}"
            ));
            let played = play(engine_for(&stream, fixed_delay(100)), arrivals(&stream));
            assert_eq!(
                played.stats.jitter_buffer_emitted_count,
                u64::from(120 * 8 * ms)
            );
            assert!(power(&played.samples) > 1e-5);
            played
        });
        played[1].assert_has(&played[0].samples, 0.5, 2.0);
        played[2].assert_has(&played[0].samples, 0.5, 2.0);
    }
}

#[test]
fn a_static_type_plays_under_a_name_that_nobody_knows() {
    let name = |number, text| Some(numbered_format(number, Some(text)).ok()?.to_string());
    assert_eq!(name(18, "G729a/8000").unwrap(), "G729/8000");
    assert_eq!(name(8, "G.711A/8000").unwrap(), "PCMA/8000");
    assert_eq!(name(18, "GSM/8000").unwrap(), "GSM/8000");
    assert_eq!([name(97, "EVS/8000"), name(18, "EVS/16000")], [None, None]);
}
