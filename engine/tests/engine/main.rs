// SPDX-License-Identifier: MPL-2.0

//! The engine through its public interface, on a simulated clock: a file a scenario.

mod batches;
mod callers;
mod checksums;
mod clean;
mod clock;
mod concealment;
mod content;
mod delay;
mod device;
mod drift;
mod dtx;
mod estimated_mos;
mod false_gaps;
mod formats;
mod headroom;
mod limits;
mod music;
mod nack;
mod nack_timer;
mod odd_dtmf;
mod opus_levels;
mod own_decoder;
mod parsed_packets;
mod prompts;
mod properties;
mod quality;
mod recovery;
mod relays;
mod rtx;
mod schedule;
mod senders;
mod sent_ahead;
mod short_packets;
mod simulation;
mod split;
mod stale_packets;
mod start;
mod telephone_events;
mod wrong_descriptions;
