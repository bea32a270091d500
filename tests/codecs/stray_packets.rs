// SPDX-License-Identifier: MPL-2.0

//! Packets that no sender should send.

use std::time::Duration;

use gstneteq::engine::{Engine, Origin, Outcome, RtpHeader};

#[test]
fn no_short_qcelp_payload_ends_the_process() {
    let mut engine = Engine::new(Default::default());
    engine.map_payload(
        12,
        gstneteq::installed::payload_format("QCELP/8000").unwrap(),
    );
    for first in 0..64 {
        let header = RtpHeader::new(12, first.into(), 160 * u32::from(first), 1);
        let insertion =
            engine.insert_payload(header, &[first, 4], Duration::ZERO, Origin::Original);
        assert_eq!(insertion.outcome, Outcome::Invalid);
    }
}

#[test]
fn strays_of_any_static_type_leave_a_call_playing() {
    let mut engine = Engine::new(Default::default());
    for number in 0..35 {
        if let Ok(format) = gstneteq::installed::numbered_format(number, None) {
            engine.map_payload(number, format);
        }
    }
    let mut random = fastrand::Rng::with_seed(1);
    let mut level = 0.0;
    for index in 0..2000_u16 {
        let now = Duration::from_millis(10) * index.into();
        let mut header = RtpHeader::new(0, index, 80 * u32::from(index), 1);
        let mut payload = [0x20, 0xA0].repeat(40);
        if index % 2 == 1 && index < 1800 {
            header.payload_type = random.u8(..35);
            payload = (0..random.usize(1..40))
                .map(|_| random.u8(..) >> random.u8(..8))
                .collect();
        }
        engine.insert_payload(header, &payload, now, Origin::Original);
        level = engine.pull(now).unwrap().level;
    }
    assert!(level > 0.1, "{level}");
}

#[test]
fn no_depayloader_is_told_of_thousands_of_channels() {
    let refusal = gstneteq::installed::payload_format("L8/8000/90000").unwrap_err();
    assert!(refusal.to_string().contains("use 1 to 64"), "{refusal}");
}

#[test]
fn no_bytes_behind_an_sbc_frame_end_the_process() {
    let stream = crate::encoded::Encoded::by("sbcenc ! rtpsbcpay", 48_000, 2);
    let format = gstneteq::installed::payload_format(&stream.format()).unwrap();
    for count in 1..8 {
        let mut engine = Engine::new(Default::default());
        engine.map_payload(96, format.clone());
        let payload = [&stream.packets[0].payload[..], &[0; 8][..count]].concat();
        let header = RtpHeader::new(96, 0, 0, 1);
        let insertion = engine.insert_payload(header, &payload, Duration::ZERO, Origin::Original);
        assert_eq!(insertion.outcome, Outcome::Queued);
    }
}
