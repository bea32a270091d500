// SPDX-License-Identifier: MPL-2.0

//! Any payloads through each framing: no panic, and no more frames than bytes.

#![no_main]

#[allow(dead_code)]
#[path = "../../../src/gst_codecs/framing/mod.rs"]
mod framing;
mod streams;

use framing::{Framing, Shape, Wholeness};
use gstneteq::engine::{self, FormatName};

libfuzzer_sys::fuzz_target!(init: gst::init().unwrap(), |bytes: &[u8]| {
    let Some((format, packets)) = streams::read(bytes) else {
        return;
    };
    let named = FormatName::parse(format).unwrap();
    let mut caps = gst::Structure::new_empty("application/x-rtp");
    caps.set("encoding-name", named.encoding);
    named.parameters.iter().for_each(|&(name, value)| caps.set(name, value));
    let mut framing = framing::for_format(&caps);

    let payloads: Vec<&[u8]> = packets.iter().map(|(_, payload)| *payload).collect();
    for (index, (header, payload)) in packets.iter().enumerate() {
        framing.note_packet(header, payload);
        for (_, part) in framing.split(header, payload) {
            assert!(framing.read(&part).is_some());
        }
        examine(&mut *framing, payload);
        if let Some(joined) = framing.join(&payloads[index.saturating_sub(2)..=index]) {
            examine(&mut *framing, &joined);
        }
    }
    if let Some(configuration) = payloads.first() {
        caps.set("configuration", gst::glib::base64_encode(configuration));
        let _ = framing.adapt_caps(&mut caps);
    }
});

fn examine(framing: &mut dyn Framing, payload: &[u8]) {
    framing.unreliable(payload);
    if framing.learn(payload) {
        assert!(framing.frame_caps().is_some());
    }
    let Some(reading) = framing.read(payload) else {
        return;
    };
    if let Shape::Frames(count) = reading.shape {
        assert!((1..=2 * payload.len()).contains(&count));
    }
    let bytes: usize = reading.parts.iter().map(|part| part.len()).sum();
    assert!(bytes <= 2 * payload.len());
    if reading.wholeness == Wholeness::Whole {
        for (_, frame) in framing.deinterleave(payload) {
            assert!(frame.len() <= payload.len() + 7);
        }
    }
}
