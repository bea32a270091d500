// SPDX-License-Identifier: MPL-2.0

//! An adaptive jitter buffer for RTP audio: the `neteqsrc` GStreamer element, and the
//! [`engine`] behind it.
//!
//! An application that links this crate needs no installed plugin:
//!
//! ```
//! gst::init()?;
//! gstneteq::plugin_register_static()?;
//! let neteq = gst::ElementFactory::make("neteqsrc").build()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![deny(unsafe_code)]

use gst::glib;

mod attach;
mod gst_codecs;
mod neteqbypass;
mod neteqsrc;
mod rtp_caps;
mod util;

/// Payload formats for the [engine], with GStreamer's installed depayloaders and decoders for the
/// encodings that are not built in.
///
/// ```
/// let mut engine = gstneteq::engine::Engine::new(Default::default());
/// match gstneteq::installed::payload_format("AMR-WB/16000;octet-align=1") {
///     Ok(format) => engine.map_payload(96, format),
///     Err(why) => eprintln!("{why}"),
/// }
/// ```
pub mod installed {
    pub use crate::gst_codecs::{numbered_format, payload_format, static_name};
}

pub use attach::attach;
pub use neteq_engine as engine;

fn plugin_init(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    neteqbypass::register(plugin)?;
    neteqsrc::register(plugin)
}

gst::plugin_define!(
    neteq,
    env!("CARGO_PKG_DESCRIPTION"),
    plugin_init,
    concat!(env!("CARGO_PKG_VERSION"), "-", env!("COMMIT_ID")),
    "MPL-2.0",
    env!("CARGO_PKG_NAME"),
    env!("CARGO_PKG_NAME"),
    "Unknown package origin",
    env!("BUILD_REL_DATE")
);
