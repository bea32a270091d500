// SPDX-License-Identifier: MPL-2.0

//! Any payloads through the engine and GStreamer's own depayloaders and decoders: none may crash.

#![no_main]

mod streams;

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use gstneteq::engine::{Engine, FRAME, Origin, PayloadFormat};

thread_local! {
    /// Looking a format up takes longer than playing it.
    static FORMATS: RefCell<HashMap<&'static str, Option<PayloadFormat>>> = RefCell::default();
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((name, packets)) = streams::read(bytes) else {
        return;
    };
    let look_up = || gstneteq::installed::payload_format(name).ok();
    let Some(format) =
        FORMATS.with_borrow_mut(|formats| formats.entry(name).or_insert_with(look_up).clone())
    else {
        return;
    };
    let mut engine = Engine::new(Default::default());
    let mut now = Duration::ZERO;
    engine.map_payload(96, format);
    for (header, payload) in packets {
        engine.insert_payload(header, payload, now, Origin::Original);
        for _ in 0..3 {
            let samples = engine.pull(now).map_or(&[][..], |frame| frame.samples);
            assert!(samples.iter().all(|sample| sample.abs() <= 1.0));
            now += FRAME;
        }
    }
});
