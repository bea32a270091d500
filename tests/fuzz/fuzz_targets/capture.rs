// SPDX-License-Identifier: MPL-2.0

//! Any bytes as a capture file: no panic, and the same result however the reads are split.

#![no_main]

#[allow(unused_imports)]
#[path = "../../../src/bin/neteq-replay/capture/mod.rs"]
mod capture;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let (head, tail) = file.split_at(file.len() * 2 / 3);
    assert_eq!(digest(file), digest(head.chain(tail)));
});

fn digest(file: impl Read) -> Result<(u64, capture::Flaws), String> {
    let mut hasher = DefaultHasher::new();
    let flaws = capture::read::<capture::Error>(file, |datagram| {
        (
            datagram.time,
            datagram.flow,
            datagram.payload,
            datagram.is_cut,
        )
            .hash(&mut hasher);
        Ok(())
    });
    Ok((hasher.finish(), flaws.map_err(|error| error.to_string())?))
}
