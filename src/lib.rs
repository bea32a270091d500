// SPDX-License-Identifier: MPL-2.0

//! An adaptive jitter buffer for RTP audio: the `neteqsrc` GStreamer element, and the
//! [`engine`] behind it.

#![deny(unsafe_code)]

mod codec;
pub mod engine;
