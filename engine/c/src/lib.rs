// SPDX-License-Identifier: MPL-2.0

//! The C binding of `neteq-engine`. cbindgen makes `neteq.h` from it, doc comments included.
//!
//! # Safety
//!
//! Each pointer must be null, or valid for its type and length. Strings end in a NUL. One thread at
//! a time may use an engine. "The contract" in the comments on `unsafe` is this.

mod audio;
mod engine;
mod error;
mod packets;
mod pointers;
mod reports;

pub use audio::*;
pub use engine::*;
pub use error::*;
pub use packets::*;
pub use reports::*;
