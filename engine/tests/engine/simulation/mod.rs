// SPDX-License-Identifier: MPL-2.0

//! A sender, a network and a receiver to try the engine with. The benchmarks use it too.

#![allow(dead_code, unused_imports)]

mod receiver;
mod sender;
mod signal;

pub use receiver::*;
pub use sender::*;
pub use signal::*;
