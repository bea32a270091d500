// SPDX-License-Identifier: MPL-2.0

//! Any text as SDP, and its formats as far as their decoders: no panic and no crash.

#![no_main]

#[allow(dead_code)]
#[path = "../../../src/bin/neteq-replay/sdp.rs"]
mod sdp;

use sdp::Mapping;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let sections = sdp::parse(&String::from_utf8_lossy(text));
    let mappings = sections.iter().flat_map(|section| &section.mappings);
    // Each format that is not built in costs a look into the registry.
    for (&number, mapping) in mappings.take(2) {
        match mapping {
            Mapping::BuiltIn(format) => assert_eq!(format.to_string().parse().as_ref(), Ok(format)),
            Mapping::Other(text) => drop(gstneteq::installed::numbered_format(number, Some(text))),
        }
    }
});
