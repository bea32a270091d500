// SPDX-License-Identifier: MPL-2.0

//! With nothing lost or late, each codec gives the stock chain's samples.

use gstneteq::engine::Settings;

use crate::encoded::{Encoded, Packet};
use crate::playback::{arrivals, assert_is_flawless, engine_for, fixed_delay, play};

#[track_caller]
fn assert_plays(stream: &Encoded, stock: &[f32], rate: u32, channels: u32) {
    let played = assert_is_flawless(stream, stock);
    assert_eq!(
        (played.format.rate(), played.format.channels()),
        (rate, channels)
    );
    let played = play(engine_for(stream, Settings::default()), arrivals(stream));
    played.assert_has(stock, 3.0, 5.3);
}

#[track_caller]
fn assert_same(sending: &str, receiving: &str, rate: u32, channels: u32) {
    let stream = Encoded::by(sending, rate, channels as usize);
    assert_plays(&stream, &stream.stock(receiving), rate, channels);
}

const AAC: &str = "rtpmp4gdepay ! avdec_aac";

#[test]
fn aac_with_a_frame_in_each_packet() {
    assert_same("avenc_aac ! rtpmp4gpay", AAC, 48_000, 2);
    assert_same("avenc_aac ! rtpmp4gpay", AAC, 44_100, 1);
    assert_same("avenc_aac ! rtpmp4gpay", AAC, 8_000, 1);
}

#[test]
fn aac_in_surround() {
    assert_same("avenc_aac ! rtpmp4gpay mtu=4000", AAC, 48_000, 6);
}

#[test]
fn aac_with_a_frame_in_several_packets() {
    assert_same("avenc_aac ! rtpmp4gpay mtu=120", AAC, 48_000, 2);
}

#[test]
fn aac_with_several_frames_in_a_packet() {
    let mut stream = Encoded::by("avenc_aac ! rtpmp4gpay", 16_000, 1);
    let stock = stream.stock(AAC);
    let aggregate = |packets: &[Packet]| {
        let mut payload = vec![0, 16 * packets.len() as u8];
        payload.extend(packets.iter().flat_map(|packet| &packet.payload[2..4]));
        payload.extend(packets.iter().flat_map(|packet| &packet.payload[4..]));
        Packet::new(packets[0].timestamp, payload)
    };
    stream.packets = stream.packets.chunks_exact(5).map(aggregate).collect();
    assert_plays(&stream, &stock, 16_000, 1);
}

#[test]
fn aac_as_latm() {
    // rtpmp4adepay spoils the first frame, which puts the decoder's noise out of step for good.
    for (payloader, rate) in [("rtpmp4apay", 48_000), ("rtpmp4apay mtu=120", 32_000)] {
        let stock = Encoded::by("avenc_aac ! rtpmp4gpay", rate, 2).stock(AAC);
        let stream = Encoded::by(&format!("avenc_aac ! {payloader}"), rate, 2);
        assert_plays(&stream, &stock, rate, 2);
    }
}

#[test]
fn amr() {
    assert_same("amrnbenc ! rtpamrpay", "rtpamrdepay ! amrnbdec", 8_000, 1);
    assert_same(
        "voamrwbenc ! rtpamrpay",
        "rtpamrdepay ! amrwbdec",
        16_000,
        1,
    );
}

#[test]
fn g729() {
    let stream = Encoded::g729();
    assert_plays(
        &stream,
        &stream.stock("rtpg729depay ! avdec_g729"),
        8_000,
        1,
    );
}

#[test]
fn g726_in_both_bit_orders() {
    for bits in 2..=5_usize {
        let sending = format!(
            "avenc_g726 bitrate={} ! rtpg726pay max-ptime=20000000 min-ptime=20000000",
            8000 * bits
        );
        let mut stream = Encoded::by(&sending, 8_000, 1);
        let stock = stream.stock("rtpg726depay ! avdec_g726");
        // By default the payloader sends AAL2's order under RFC 3551's name.
        play(engine_for(&stream, fixed_delay(40)), arrivals(&stream)).assert_has(&stock, 3.0, 5.0);

        let mut aal2 = stream.clone();
        aal2.caps
            .make_mut()
            .set("encoding-name", format!("AAL2-G726-{}", 8 * bits));
        assert_plays(&aal2, &stock, 8_000, 1);

        for packet in &mut stream.packets {
            let bit = |at: usize| packet.payload[at / 8] >> (7 - at % 8) & 1;
            let reordered = |at: usize| bit(at / bits * bits + bits - 1 - at % bits) << (at % 8);
            let byte = |index: usize| (8 * index..8 * index + 8).map(reordered).sum();
            packet.payload = (0..packet.payload.len()).map(byte).collect();
        }
        assert_plays(&stream, &stock, 8_000, 1);
    }
}

#[test]
fn gsm() {
    assert_same("gsmenc ! rtpgsmpay", "rtpgsmdepay ! gsmdec", 8_000, 1);
}

#[test]
fn speex_with_one_or_more_frames_in_a_packet() {
    for rate in [8_000, 16_000, 32_000] {
        let stream = Encoded::by("speexenc vbr=true ! rtpspeexpay", rate, 1);
        let stock = stream.stock("rtpspeexdepay ! speexdec");
        assert_plays(&stream, &stock, rate, 1);
        let stream = Encoded::by("speexenc vbr=true nframes=3 ! rtpspeexpay", rate, 1);
        assert_plays(&stream, &stock, rate, 1);
    }
}

#[test]
fn mpeg_audio() {
    let stock = "rtpmpadepay ! decodebin";
    assert_same("lamemp3enc ! rtpmpapay", stock, 44_100, 2);
    assert_same(
        "lamemp3enc target=bitrate bitrate=32 cbr=true ! rtpmpapay max-ptime=200000000",
        stock,
        16_000,
        1,
    );
    assert_same(
        "avenc_mp2 ! mpegaudioparse ! rtpmpapay mtu=200",
        stock,
        48_000,
        2,
    );
}

#[test]
fn ac3() {
    let stock = "rtpac3depay ! a52dec";
    assert_same(
        "avenc_ac3 bitrate=96000 ! ac3parse ! rtpac3pay",
        stock,
        48_000,
        2,
    );
    assert_same(
        "avenc_ac3 bitrate=448000 ! ac3parse ! rtpac3pay",
        stock,
        48_000,
        6,
    );
}

#[test]
fn vorbis_with_its_configuration_in_the_caps_or_in_packets() {
    let mut stream = Encoded::by("vorbisenc ! rtpvorbispay config-interval=1", 44_100, 2);
    let stock = stream.stock("rtpvorbisdepay ! vorbisdec");
    assert_plays(&stream, &stock, 44_100, 2);
    stream
        .caps
        .make_mut()
        .structure_mut(0)
        .unwrap()
        .remove_field("configuration");
    assert_plays(&stream, &stock, 44_100, 2);
}

#[test]
fn siren_whose_decoder_holds_every_other_frame_back() {
    assert_same(
        "sirenenc ! rtpsirenpay",
        "rtpsirendepay ! sirendec",
        16_000,
        1,
    );
}

#[test]
fn formats_of_which_nothing_is_known() {
    let stream = Encoded::by("sbcenc ! rtpsbcpay", 48_000, 2);
    let stock = stream.stock("rtpsbcdepay ! sbcparse ! sbcdec");
    assert_plays(&stream, &stock, 48_000, 2);
    assert_same("rtpL8pay", "rtpL8depay", 16_000, 2);
}
