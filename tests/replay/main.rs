// SPDX-License-Identifier: MPL-2.0

//! `neteq-replay` as a user runs it, on captures made here.

mod bad_input;
mod both_directions;
mod calls;
mod files;
mod formats;
mod odd_senders;
mod outputs;
mod payload_types;
mod pbx;
mod reinvites;
mod report;
mod run;
mod streams;
mod timing;
mod tunnels;
mod wire;
