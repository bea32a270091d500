// SPDX-License-Identifier: MPL-2.0

//! `neteqsrc` in the gst-check harness, on its test clock.

mod arrival;
mod audio_level;
mod backpressure;
mod input_caps;
mod installed_decoders;
mod latency;
mod life_cycle;
mod manual;
mod messages;
mod nack;
mod not_live;
mod odd_senders;
mod output_caps;
mod overload;
mod packets;
mod properties;
mod recording;
mod reference_time;
mod rig;
mod rtx;
mod same_as_engine;
mod sent_ahead;
mod stereo;
mod stock_senders;
mod timestamps;
mod work_ahead;
