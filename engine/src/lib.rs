// SPDX-License-Identifier: MPL-2.0

#![doc = include_str!("../README.md")]
#![deny(unsafe_code)]
#![warn(missing_debug_implementations, missing_docs)]

// Imports go one way: engine, timeline, dtmf, depacketize, playout, delay, nack, buffer, decode,
// codec, dsp.
mod buffer;
mod codec;
mod decode;
mod delay;
mod depacketize;
mod dsp;
mod dtmf;
mod engine;
mod fitted;
mod format;
mod format_name;
mod nack;
mod playout;
mod report;
mod reporter;
mod rtp_header;
mod schedule;
mod setting_names;
mod settings;
mod stats;
mod time;
mod timeline;

use std::time::Duration;

pub use codec::external::{Decoder, Payload};
pub use codec::{AudioFormat, FormatError, Undecodable};
pub use depacketize::is_rtcp;
pub use dsp::{to_s16, write_s16le};
pub use engine::{AudioHalf, Engine, NetworkHalf};
pub use format::PayloadFormat;
pub use format_name::FormatName;
pub use report::{
    Event, Frame, FrameInfo, Insertion, Nack, Operation, Origin, Outcome, Recovery, RtpPosition,
    Warning,
};
pub use rtp_header::RtpHeader;
pub use schedule::Schedule;
pub use setting_names::{SettingError, SettingValue};
pub use settings::{Concealment, Content, DelayPolicy, Priority, Settings};
pub use stats::{StatValue, Stats};

/// The duration of each pulled frame.
pub const FRAME: Duration = Duration::from_millis(10);
const FRAME_TIME: time::Time = time::Time::ms(10);
