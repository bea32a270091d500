// SPDX-License-Identifier: MPL-2.0

//! Finds the format of a payload type that neither caps nor `pt-map` have named.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::NetEqSrc;
use crate::engine::FormatName;
use crate::installed::{self, Refusal};

impl NetEqSrc {
    /// Asks the host, and else goes by RFC 3551. It may load plugins, so call it without the lock.
    pub(super) fn find_format(&self, payload_type: u8) {
        let assigned = || Some(installed::resolve(&FormatName::of_static(payload_type)?));
        match self.ask_host_for(payload_type).or_else(assigned) {
            Some(Ok(format)) => self.state().engine.map_payload(payload_type, format),
            Some(Err(refusal)) => self.warn_of_missing_decoder(&refusal),
            None => {}
        }
    }

    /// For a format that is skipped while the call goes on.
    pub(super) fn warn_of_missing_decoder(&self, refusal: &Refusal) {
        if refusal.has_cure() {
            refusal.post_missing_plugin(self.obj().upcast_ref());
            gst::element_imp_warning!(
                self,
                gst::StreamError::CodecNotFound,
                ("Skipping packets: {refusal}")
            );
        }
    }
}
