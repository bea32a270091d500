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
mod handler;
pub mod installed;
mod neteqbypass;
mod neteqsrc;
mod rtp_caps;
mod rtp_header;
mod running_clock;
mod speakers;
mod topology;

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
