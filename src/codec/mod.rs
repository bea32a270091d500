// SPDX-License-Identifier: MPL-2.0

//! Payload formats and their decoders.

mod encoding;

pub use encoding::{Encoding, OpusLayout};
