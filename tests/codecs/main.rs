// SPDX-License-Identifier: MPL-2.0

//! The formats that installed decoders play, held against the stock chain on a simulated clock.

mod bad_network;
mod clean_network;
mod encoded;
mod playback;
mod silence;
mod stray_packets;
