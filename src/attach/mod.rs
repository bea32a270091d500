// SPDX-License-Identifier: MPL-2.0

//! Gets audio past the `rtpjitterbuffer` of an `rtpbin` (the *host*), with a [`Tap`] on each stream.

mod buffer_mode;
mod follow_ssrc;
mod forwarder;
mod host;
mod other_streams;
mod probes;
mod session;
mod tap;

use std::sync::LazyLock;

use gst::glib;
use gst::prelude::*;

pub use host::{prepare_hosts, rtpbin_of, tap_of};
pub use other_streams::must_play_in_sync;
pub use session::{caps_of, upstream_of as session_upstream_of};
pub use tap::Tap;

pub static CAT: LazyLock<gst::DebugCategory> = LazyLock::new(|| {
    gst::DebugCategory::new(
        "neteqbypass",
        gst::DebugColorFlags::empty(),
        Some("Getting audio past rtpbin's jitter buffer"),
    )
});

/// Lets `neteqsrc` see the network through `host`: an `rtpbin`, or any bin or pipeline that has or
/// will have some inside, such as `rtspsrc` and `webrtcbin`. Call it before packets flow.
///
/// Each audio stream that goes to a `neteqsrc` then leaves the host unbuffered, on one pad for all
/// its payload types. Video and other audio still wait in `rtpjitterbuffer`. The property `attach`
/// of `neteqsrc` does the same with no code.
///
/// ```
/// # gst::init()?;
/// # gstneteq::plugin_register_static()?;
/// let pipeline = gst::parse::launch(
///     "rtspsrc location=rtsp://127.0.0.1:8554/test ! neteqsrc ! autoaudiosink",
/// )?;
/// gstneteq::attach(&pipeline)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If `host` is not a bin, or the plugin is neither installed nor registered.
pub fn attach(host: &impl IsA<gst::Element>) -> Result<(), glib::BoolError> {
    let host: &gst::Element = host.as_ref();
    if !host.is::<gst::Bin>() {
        return Err(glib::bool_error!(
            "Cannot attach to {}: give an rtpbin, or a bin or pipeline around one",
            host.name()
        ));
    }
    // Through the signal, since the installed plugin and this crate may be two copies of the code.
    let bypass = gst::ElementFactory::make("neteqbypass")
        .build()
        .map_err(|_| {
            glib::bool_error!("No neteqbypass: install the plugin or call plugin_register_static()")
        })?;
    bypass.emit_by_name::<bool>("attach", &[host]);
    Ok(())
}

pub type Flow = Result<gst::FlowSuccess, gst::FlowError>;

/// One stream's branch may come and go, and that must not stop the others of its session.
pub fn keep_session_running(flow: Flow) -> Flow {
    match flow {
        Err(gst::FlowError::NotLinked | gst::FlowError::Flushing) => Ok(gst::FlowSuccess::Ok),
        other => other,
    }
}
