// SPDX-License-Identifier: MPL-2.0

//! The formats that installed decoders play, held against the stock chain on a simulated clock.

mod aac_senders;
mod amr;
mod bad_network;
mod bits;
mod broken_decoders;
mod clean_network;
mod encoded;
mod interleaving;
mod low_delay_aac;
mod other_senders;
mod playback;
mod silence;
mod speakers;
mod stray_packets;
