// SPDX-License-Identifier: MPL-2.0

//! Small GStreamer helpers, which use nothing else of the plugin.

pub mod handler;
pub mod rtp_header;
pub mod running_clock;
pub mod speakers;
pub mod topology;
