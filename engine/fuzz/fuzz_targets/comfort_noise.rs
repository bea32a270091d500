// SPDX-License-Identifier: MPL-2.0

//! Any bytes as comfort-noise payloads in a running call.

#![no_main]

mod driver;

libfuzzer_sys::fuzz_target!(|input: &[u8]| driver::among_audio(driver::CN, input));
